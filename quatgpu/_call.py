"""The dispatcher: from a public function's arguments to kernels, and back."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from contextlib import ExitStack
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.backends.layout import Shape, compact
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.tracing.operation import AnyOperation, Kind, Operand, Program, trace

from . import _backends
from ._arguments import Argument, batch_of, broadcast, float_type, read, read_numbers, result_type
from ._check import raise_for_first_fault
from ._frameworks import Held, Holder, Request, unwrapped
from ._libraries import NUMPY, View
from ._outputs import check_fit, read_out, would_corrupt
from ._sites import HostSite, Site, gpu_for

if TYPE_CHECKING:
    from quatgpu_kernels.backends.cuda.site import DeviceSite

Options = tuple[Hashable, ...]


class OldCall:
    """One call of a public function, which may take several kernels.

    Inside `with`, `arrays` holds a view of each argument (None for an absent optional one).
    `run` computes intermediate arrays, and `finish` the result.
    """

    def __init__(
        self,
        name: str,
        kinds: Mapping[str, Kind],
        values: Sequence[Any],
        out: Any,
        dtype: Any,
        scalar_first: bool,
        backend: str | None,
        check: bool,
        row_wise: bool = False,
    ) -> None:
        self.name, self.scalar_first, self.check = name, bool(scalar_first), check
        self._kinds, self._out = kinds, out
        self._arguments = [
            read_numbers(name, key, value, kind)
            for (key, kind), value in zip(kinds.items(), values, strict=True)
            if value is not None or not kind.optional
        ]
        for key, _, _, view in self._arguments:
            batch_of(name, key, view.shape, kinds[key])
        self.dtype = (
            result_type(self._arguments, kinds) if dtype is None else float_type(name, dtype)
        )
        self._backend = _backends.named(backend)
        self.holder = self._choose_holder(row_wise)
        self._model = max(self._arguments, key=self._claim, default=None) or read(name, "", 0)
        self._targets = [] if out is None else read_out(name, out, self._model.device)
        self._gpu: DeviceSite | None = None
        self._exit = ExitStack()

    def _choose_holder(self, row_wise: bool) -> Holder | None:
        """If one argument has to stay with its library, so do the others of that library."""
        first = next((a for a in self._arguments if isinstance(a.view, Held)), None)
        if first is None:
            return None
        holder: Holder = first.view.holder
        why = f"{self.name}: {first.name} is {holder.description}"
        if self._out is not None:
            raise TypeError(f"{why}, so the result cannot go to out")
        if holder.rows_only and not row_wise:
            raise TypeError(f"{why}, which only row-wise functions take")
        for i, (name, given, library, view) in enumerate(self._arguments):
            on_host = isinstance(view, np.ndarray)
            if library is not first.library and not on_host:
                raise TypeError(f"{why}, so {name} must be of the same kind, or a NumPy array")
            is_exact = on_host and self._kinds[name].precision in ("keeps", "counts")
            if library is first.library and not is_exact and not isinstance(view, Held):
                self._arguments[i] = self._arguments[i]._replace(view=library.hold(given))
        self.dtype = holder.precision(self.dtype)
        return holder

    def _hand_over(
        self, holder: Holder, op: AnyOperation, arrays: Sequence[Any], options: Options, check: bool
    ) -> Any:
        program, batch, inputs = self.prepare(op, arrays, options)
        types = iter(operand.dtype for operand in program.inputs)
        stored = tuple(None if array is None else next(types) for array in arrays)
        request = Request(
            self.name,
            op,
            options,
            self.dtype,
            self.scalar_first,
            self._backend,
            stored,
            batch,
            check,
        )
        results = holder.apply(request, list(map(unwrapped, inputs)))
        held = [
            Held(x, holder.precision(o.dtype), holder) for x, o in zip(results, program.outputs)
        ]
        return held[0] if len(held) == 1 else tuple(held)

    def _claim(self, argument: Argument) -> tuple[bool, ...]:
        """The argument with the best claim lends its kind, device and stream to the result."""
        is_points = self._kinds[argument.name].precision == "decides"
        return argument.device is not None, argument.library is not NUMPY, is_points

    def __enter__(self) -> Self:
        everything = self._arguments + self._targets
        with ExitStack() as stack:
            if self._model.device is not None:
                self._gpu = stack.enter_context(
                    gpu_for(self.name, self._model, everything, self._backend)
                )
            views = {argument.name: argument.view for argument in everything}
            self.site: Site
            if self._gpu and self._backend in (None, *_backends.GPU_NAMES):
                self.site = self._gpu
            else:
                self.site = HostSite(self._backend)
                if self._gpu:
                    views = {k: self._gpu.on_host(v) for k, v in views.items() if k in self._kinds}
            self.arrays: list[Any] = [views.get(key) for key in self._kinds]
            self._exit = stack.pop_all()
        return self

    def __exit__(self, *_error: object) -> None:
        self._exit.close()

    def resident(self, array: Any, copies: dict[Hashable, Any]) -> Any:
        """A host array that never changes, uploaded only once for each GPU and stream."""
        if self._gpu is None or self.site is not self._gpu:
            return array
        queue = self._gpu.queue
        key = (id(array), type(queue), queue.device, queue.stream)
        if key not in copies:
            copies[key] = self._gpu.upload(array)
        return copies[key]

    def prepare(
        self, op: AnyOperation, arrays: Sequence[View | Held | None], options: Options
    ) -> tuple[Program, Shape, list[Any]]:
        described = tuple(None if a is None else (a.shape, a.dtype) for a in arrays)
        program, batch = _program(self.name, op, described, self.dtype, options, self.scalar_first)
        return program, batch, [array for array in arrays if array is not None]

    def run(
        self, op: AnyOperation, *arrays: View | Held | None, options: Options = (), into: Any = None
    ) -> Any:
        """Compute an intermediate array, or a tuple of them. `into` must not overlap other rows."""
        if self.holder and any(isinstance(array, Held) for array in arrays):
            return self._hand_over(self.holder, op, arrays, options, check=False)
        program, batch, inputs = self.prepare(op, arrays, options)
        if into is None:
            results = [self.site.empty(batch + o.shape, o.dtype) for o in program.outputs]
        else:
            results = list(into) if isinstance(into, tuple) else [into]
        if 0 not in batch:
            self.site.run(program, batch, inputs + results)
        return results[0] if len(results) == 1 else tuple(results)

    def verify(self, op: AnyOperation, *arrays: View | Held | None, options: Options = ()) -> None:
        """With `check=True`, raise if `op` has no answer for some row."""
        if self.check and self.holder:
            # A library's array may have no values yet, so the check travels with a kernel.
            self._hand_over(self.holder, op, arrays, options, check=True)
            return
        program, batch, inputs = self.prepare(op, arrays, options)
        if self.check and 0 not in batch:
            raise_for_first_fault(self.name, self.site, op, program, batch, inputs)

    def finish(self, op: AnyOperation, *arrays: View | Held | None, options: Options = ()) -> Any:
        """Compute the result, and give it back in `out` or as the caller's kind of array."""
        if self.holder:
            held = self._hand_over(self.holder, op, arrays, options, self.check)
            return tuple(map(unwrapped, held)) if isinstance(held, tuple) else held.array
        program, batch, inputs = self.prepare(op, arrays, options)
        if self._out is not None:
            check_fit(self.name, self._targets, program.outputs, batch)
        if self.check:
            self.verify(op, *arrays, options=options)
        results: list[Any] = [target.view for target in self._targets]
        results = results or [self._new(batch + o.shape, o.dtype) for o in program.outputs]

        if self._gpu and self.site is not self._gpu:
            computed = self.run(op, *arrays, options=options)
            for result, source in zip(results, computed if len(results) > 1 else [computed]):
                self._gpu.assign(result, source)
        elif 0 not in batch:
            for i, operand in enumerate(program.inputs if self._targets else ()):
                if any(
                    would_corrupt(inputs[i], operand, *t) for t in zip(results, program.outputs)
                ):
                    inputs[i] = self.site.copy(compact(inputs[i], operand.row_axes))
            self.site.run(program, batch, inputs + results)
        return self._give_back(results)

    @property
    def is_on_simd(self) -> bool:
        """Whether the arrays are the host's, and vector code will run."""
        usable = self._backend == "simd" or (
            not self._backend and _backends.status("simd").available
        )
        return usable and not self.holder and not self._gpu

    def give(self, *results: NDArray[Any]) -> Any:
        """In place of `finish`, for results that were computed on the host in another way."""
        if self._out is not None:
            check_fit(
                self.name, self._targets, [Operand("", x.shape, x.dtype) for x in results], ()
            )
            for target, result in zip(self._targets, results):
                target.view[...] = result
        return self._give_back(results)

    def _new(self, shape: Shape, dtype: DType) -> Any:
        if self._gpu is None:
            return self.site.empty(shape, dtype)
        return self._model.library.empty(self._model.given, shape, dtype, self._gpu.queue)

    def _give_back(self, results: Sequence[View]) -> Any:
        if self._out is not None:
            for target in self._targets:
                target.library.written(target.given)
            return self._out if len(results) > 1 else self._targets[0].given
        model, queue = self._model, self._gpu.queue if self._gpu else None
        wrapped = [model.library.wrap(model.given, result, queue) for result in results]
        return wrapped[0] if len(wrapped) == 1 else tuple(wrapped)


@lru_cache(maxsize=1024)
def _program(
    call: str,
    op: AnyOperation,
    described: tuple[tuple[Shape, DType] | None, ...],
    dtype: DType,
    options: Options,
    scalar_first: bool,
) -> tuple[Program, Shape]:
    present = [(name, kind, d[0]) for (name, kind), d in zip(op.kinds.items(), described) if d]
    batch = broadcast(
        call, {name: batch_of(call, name, shape, kind) for name, kind, shape in present}
    )
    stored = tuple(d and (d[1] if d[1].isnative else d[1].newbyteorder()) for d in described)
    return trace(op, stored, dtype, options, scalar_first), batch
