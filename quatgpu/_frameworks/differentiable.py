"""What PyTorch and JAX share: one operation, "run this program", and the rules that transform it.

A program's tangent and its cotangent are programs too, and are run by the same operation. So there
are derivatives of any order, in either mode.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from quatgpu_kernels.ir.graph import FLOAT32, FLOAT64, DType
from quatgpu_kernels.ir.passes import walk
from quatgpu_kernels.numerics.storage import as_floats
from quatgpu_kernels.tracing import gradients, tangents
from quatgpu_kernels.tracing.operation import Kind, Program, plain, record
from quatgpu_kernels.tracing.splitting import with_host_work_done

from .._eager import run, run_program
from . import Holder, Request
from .folds import fold_by_maps
from .scatter import Scatters, table_gradient

_record = lru_cache(maxsize=512)(record)


class Framework(Scatters, Holder):
    def bind(self, program: Program, arrays: Sequence[Any], backend: str | None) -> Sequence[Any]:
        """Run a program that has its hints, as one step that the library can transform."""
        raise NotImplementedError

    def adopt(self, array: Any, dtype: DType) -> Any:
        """An argument, its own or NumPy's, as an array that `bind` takes."""
        raise NotImplementedError

    def detached(self, request: Request, array: Any) -> Any:
        """For a look at its numbers, with no gradient."""
        raise NotImplementedError

    def apply(self, request: Request, arrays: Sequence[Any]) -> list[Any]:
        if request.check:
            self._verify(request, arrays)
        program, call = self.program_for(request), partial(self.call, backend=request.backend)
        if program.fold:
            return fold_by_maps(self.xp, call, program, request.batch, arrays)
        return call(program, arrays)

    def program_for(self, request: Request) -> Program:
        stored = tuple(map(self._stored_as, request.stored, request.op.kinds.values()))
        how = request.dtype, request.options, request.scalar_first, self.precision(FLOAT64)
        return _record(request.op, stored, *how)

    def call(self, program: Program, arrays: Sequence[Any], backend: str | None) -> list[Any]:
        # Times are subtracted on the host if the library has no 64-bit types.
        pairs = zip(program.inputs, arrays)
        on_host = {o: a for o, a in pairs if isinstance(a, np.ndarray)}
        if any(self.precision(operand.dtype) != operand.dtype for operand in on_host):
            program, arrays = with_host_work_done(
                program, arrays, on_host, lambda work, given: _on_host(work, given, backend)
            )
        own = [self.adopt(array, operand.dtype) for operand, array in zip(program.inputs, arrays)]
        return list(self.bind(program, own, backend))

    def _stored_as(self, dtype: DType | None, kind: Kind) -> DType | None:
        """The library widens 16-bit floats itself, and has to be able to hold a table."""
        if dtype is None:
            return None
        if dtype.itemsize == 2 and dtype.kind in "fV":
            return FLOAT32
        is_exact = kind.precision in ("keeps", "counts")
        return self.precision(dtype) if kind.table and not is_exact else dtype

    def _verify(self, request: Request, arrays: Sequence[Any]) -> None:
        looks = iter([self.detached(request, array) for array in arrays])
        values = tuple(None if dtype is None else next(looks) for dtype in request.stored)
        run(request.op, values, request.options, request.keywords())

    def push_forward(
        self, program: Program, arrays: Sequence[Any], moves: Sequence[Any], backend: str | None
    ) -> list[Any]:
        """Each output's tangent from the inputs'. None stands for zero, and for an integer's."""
        moving = tuple(i for i, tangent in enumerate(moves) if tangent is not None)
        if not moving or all(output.dtype.kind != "f" for output in program.outputs):
            return [None] * len(program.outputs)
        given = [*arrays, *(moves[i] for i in moving)]
        results = iter(self.bind(tangents.forward(program, moving), given, backend))
        return [next(results) if o.dtype.kind == "f" else None for o in program.outputs]

    def pull_back(
        self,
        program: Program,
        arrays: Sequence[Any],
        wanted: tuple[int, ...],
        cotangents: Sequence[Any],
        backend: str | None,
    ) -> list[Any]:
        """Each input's gradient from the outputs'. None stands for zero, and for one not wanted."""
        results: list[Any] = [None] * len(arrays)
        given = tuple([i for i, g in enumerate(cotangents) if g is not None])
        if not given:
            return results
        backward, needs, shares = gradients.backward(program, wanted, given)
        if not shares:
            return results
        inputs = [arrays[i] for i in needs] + [cotangents[i] for i in given]
        for (i, finder, components), rows in zip(shares, self.bind(backward, inputs, backend)):
            if finder is not None:
                found = self.bind(finder, _inputs_of(finder, program, arrays), backend)
                rows = table_gradient(
                    self, program.inputs[i], arrays[i].shape, components, rows, *found
                )
            rows = self.sum_to(rows, arrays[i])
            results[i] = rows if results[i] is None else results[i] + rows
        return results

    def sum_to(self, rows: Any, array: Any) -> Any:
        """The gradient of an array, from that of each row that it was broadcast to."""
        raise NotImplementedError

    def batched(
        self,
        program: Program,
        arrays: Sequence[Any],
        axes: Sequence[int | None],
        backend: str | None,
    ) -> Sequence[Any]:
        """Under `vmap`: the mapped axis becomes the first batch axis, of the results too."""
        ranks = [
            array.ndim - operand.row_axes - (axis is not None)
            for operand, array, axis in zip(program.inputs, arrays, axes)
        ]
        aligned = [
            array
            if axis is None
            else self.xp.moveaxis(array, axis, 0)[(slice(None), *[None] * (max(ranks) - rank))]
            for array, axis, rank in zip(arrays, axes, ranks)
        ]
        return self.bind(program, aligned, backend)


def _on_host(program: Program, arrays: Sequence[Any], backend: str | None) -> list[Any]:
    typed = [as_floats(a).astype(o.dtype, copy=False) for o, a in zip(program.inputs, arrays)]
    return run_program(plain(program), typed, backend)


@lru_cache(maxsize=256)
def _tables_only_measured(program: Program) -> set[str]:
    read = {x.data[0] for x in walk(program.values) if x.op == "gather"}
    return {operand.name for operand in program.inputs if operand.table} - read


def _inputs_of(finder: Program, program: Program, arrays: Sequence[Any]) -> list[Any]:
    """A table that only gives its length must not lend its batch axes to the indices."""
    chosen = []
    for operand in finder.inputs:
        array = arrays[program.inputs.index(operand)]
        if operand.name in _tables_only_measured(finder):
            array = array[(slice(1),) * (array.ndim - operand.row_axes)]
        chosen.append(array)
    return chosen
