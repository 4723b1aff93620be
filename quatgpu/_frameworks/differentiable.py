"""What PyTorch and JAX share: a kernel becomes their indexing plus one differentiable step."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from quatgpu_kernels.backends import library as library_backend
from quatgpu_kernels.ir.graph import FLOAT32, DType
from quatgpu_kernels.numerics.storage import as_floats
from quatgpu_kernels.tracing import gradients
from quatgpu_kernels.tracing.operation import Kind, Program, plain, record
from quatgpu_kernels.tracing.splitting import split_off_lookups, with_host_work_done

from .._eager import run, run_program
from . import Holder, Request

_record = lru_cache(maxsize=512)(record)


class Framework(Holder):
    """A subclass is also a `library_backend.Library`."""

    xp: Any

    def asarray(self, x: Any, dtype: DType) -> Any:
        raise NotImplementedError

    def has_kernels_for(self, array: Any) -> bool:
        raise NotImplementedError

    def stopped(self, array: Any) -> Any:
        """With no gradient."""
        raise NotImplementedError

    def detached(self, request: Request, array: Any) -> Any:
        """For a look at its numbers, with no gradient."""
        raise NotImplementedError

    def differentiable(
        self, request: Request, program: Program, arrays: Sequence[Any]
    ) -> list[Any]:
        """`execute`, with `pull_back` as its gradient."""
        raise NotImplementedError

    def without_gradient(
        self, request: Request, compute: Callable[..., Any], arrays: Sequence[Any]
    ) -> Any:
        """`compute(*arrays)`. Asking for its gradient raises `no_gradient`."""
        raise NotImplementedError

    def _stored_as(self, dtype: DType, kind: Kind) -> DType:
        """The library widens 16-bit floats itself, and has to be able to hold a table."""
        if dtype.itemsize == 2 and dtype.kind in "fV":
            return FLOAT32
        is_exact = kind.precision in ("keeps", "counts")
        return self.precision(dtype) if kind.table and not is_exact else dtype

    def apply(self, request: Request, arrays: Sequence[Any]) -> list[Any]:
        op, stored, dtype = request.op, request.stored, request.dtype
        if request.check:
            self._verify(request, arrays)
        stored = tuple(
            None if t is None else self._stored_as(t, kind)
            for t, kind in zip(stored, op.kinds.values())
        )
        program = _record(op, stored, dtype, request.options, request.scalar_first)
        named = {
            o.name: _on_host(array, o.dtype)
            if isinstance(array, np.ndarray)
            else self.asarray(array, o.dtype)
            for o, array in zip(program.inputs, arrays)
        }
        lengths = tuple(named[o.name].shape[-o.row_axes] for o in program.inputs if o.table)
        if (parts := split_off_lookups(program, lengths)) is None or 0 in lengths:
            return list(
                self.without_gradient(
                    request, lambda *a: self.execute(request, program, a), [*named.values()]
                )
            )

        for table, finder, entry in parts[0]:
            (index,) = self.execute(
                request, finder, [self.stopped(named[o.name]) for o in finder.inputs]
            )
            source = named[table.name]
            if not (isinstance(index, np.ndarray) and isinstance(source, np.ndarray)):
                source = self.asarray(source, table.dtype)
            named[entry.name] = library_backend.take(self, source, table.row_axes, index)  # type: ignore[arg-type]
        results = self.differentiable(request, parts[1], [named[o.name] for o in parts[1].inputs])
        shapes = [request.batch + output.shape for output in program.outputs]
        return [
            x if x.shape == shape else self.xp.broadcast_to(x, shape)
            for x, shape in zip(results, shapes)
        ]

    def _verify(self, request: Request, arrays: Sequence[Any]) -> None:
        looks = iter([self.detached(request, array) for array in arrays])
        values = tuple(None if dtype is None else next(looks) for dtype in request.stored)
        run(request.op, values, request.options, request.keywords())

    def execute(self, request: Request, program: Program, arrays: Sequence[Any]) -> list[Any]:
        """On our kernels if they can reach the arrays, and otherwise through the library."""
        if all(isinstance(array, np.ndarray) or self.has_kernels_for(array) for array in arrays):
            return run_program(program, arrays, request.backend)
        program = plain(program)
        batch = np.broadcast_shapes(
            *(a.shape[: a.ndim - o.row_axes] for o, a in zip(program.inputs, arrays))
        )
        # Times are subtracted on the host, since the library may have no 64-bit types.
        pairs = zip(program.inputs, arrays)
        if wide := [o for o, a in pairs if isinstance(a, np.ndarray) and not o.table]:
            compute = partial(self.execute, request)
            program, arrays = with_host_work_done(program, arrays, wide, compute)
        return library_backend.run(self, program, batch, arrays)  # type: ignore[arg-type]

    def pull_back(
        self,
        request: Request,
        program: Program,
        wanted: Sequence[bool],
        arrays: Sequence[Any],
        grads: Sequence[Any],
    ) -> list[Any]:
        """Each input's gradient, summed over the rows that it was broadcast to, or None."""
        names = tuple(operand.name for operand, want in zip(program.inputs, wanted) if want)
        by_row = iter(self.execute(request, gradients.backward(program, names), [*arrays, *grads]))
        return [
            _summed(next(by_row), array.shape) if want else None
            for array, want in zip(arrays, wanted)
        ]


def _on_host(array: Any, dtype: DType) -> Any:
    return as_floats(array).astype(dtype, copy=False)


def _summed(grad: Any, shape: tuple[int, ...]) -> Any:
    padded = (1,) * (grad.ndim - len(shape)) + tuple(shape)
    axes = tuple(axis for axis, size in enumerate(padded) if size != grad.shape[axis])
    return (grad.sum(axes) if axes else grad).reshape(shape)


def no_gradient(request: Request, cure: str) -> TypeError:
    return TypeError(f"{request.call} has no gradient here, and will not lose one silently. {cure}")
