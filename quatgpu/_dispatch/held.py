"""A call with an array that has to stay with its library: each kernel is handed over to that."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from quatgpu_kernels.backends import registry
from quatgpu_kernels.backends.cache import Bounded
from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.ir.graph import INDEX, DType
from quatgpu_kernels.tracing.operation import AnyOperation

from .. import _eager
from .._arrays import adapter_of
from .._eager.arguments import Argument, as_numbers, in_float64, naming, needs_float64, read
from .._eager.recipes import Job, Keywords, Operand, Options, Recipe, Steps, one_or_all
from .._frameworks import Held, Holder, Request, unwrapped
from .._frameworks.holding import held_signature, hold, must_hold

#: By signature: calls of one kernel that have passed their checks.
_checked: Bounded[Callable[[Sequence[Any]], Sequence[Any]]] = Bounded(1024)


def _held(call: str, name: str, given: object) -> Argument:
    try:
        view = hold(given)
    except (TypeError, ValueError) as error:
        raise naming(call, name, error) from error.__cause__
    return Argument(name, adapter_of(view.array), view)


def read_or_hold(call: str, name: str, given: object) -> Argument:
    return (_held if must_hold(given) else read)(call, name, given)


def run_held(job: Job, values: Sequence[Any], options: Options, keywords: Keywords[Any]) -> Any:
    is_usual = keywords.out is None and keywords.dtype is None and not keywords.check
    traits = held_signature(values) if is_usual and not isinstance(job, Recipe) else None
    if traits is None:
        return _check_and_run(job, values, options, keywords)[0]
    backend = registry.named(keywords.backend)
    signature = job, options, bool(keywords.scalar_first), backend, *traits
    if repeat := _checked.get(signature):
        return one_or_all(repeat([value for value in values if value is not None]))
    results, steps = _check_and_run(job, values, options, keywords)
    _checked.keep(signature, steps.repeater())
    return results


def _check_and_run(
    job: Job, values: Sequence[Any], options: Options, keywords: Keywords[Any]
) -> tuple[Any, _HeldSteps]:
    call, given = job.title, dict(zip(job.kinds, values))
    arguments = {
        name: as_numbers(call, read_or_hold(call, name, given[name]), kind)
        for name, kind in job.kinds.items()
        if given[name] is not None or not kind.optional
    }
    first = next(argument for argument in arguments.values() if isinstance(argument.view, Held))
    holder: Holder = first.view.holder
    why = f"{call}: {first.name} is {holder.description}"
    if keywords.out is not None:
        raise TypeError(f"{why}, so the result cannot go to out")
    if holder.rows_only and isinstance(job, Recipe):
        raise TypeError(f"{why}, which only row-wise functions take")

    # If one argument has to stay with its library, so do the others of that library.
    for name, argument in arguments.items():
        kind, is_on_host = job.kinds[name], isinstance(argument.view, np.ndarray)
        if argument.adapter is not first.adapter and not is_on_host:
            raise TypeError(f"{why}, so {name} must be of the same kind, or a NumPy array")
        is_exact = is_on_host and kind.precision in ("keeps", "counts")
        if argument.adapter is first.adapter and not is_exact:
            arguments[name] = _held(call, name, given[name])
        elif needs_float64(argument, kind):
            arguments[name] = argument._replace(view=in_float64(argument.view))
    holders = (a.view.holder for a in arguments.values() if isinstance(a.view, Held))
    holder = next((other for other in holders if not other.is_on_host), holder)
    steps = _HeldSteps(job, list(arguments.values()), keywords, holder)
    arrays = [arguments[name].view if name in arguments else None for name in job.kinds]
    return steps.follow(job, arrays, options), steps


def _definite(array: Operand | None) -> Operand | None:
    """A recipe's own array of symbolic lengths. Reading them ties the graph to those lengths."""
    return array.astype(INDEX) if type(array) is np.ndarray and array.dtype == object else array


class _HeldSteps(Steps):
    """Follows a recipe on the arrays themselves. Work on NumPy arrays alone is done at once."""

    def __init__(
        self, job: Job, arguments: Sequence[Argument], keywords: Keywords[Any], holder: Holder
    ) -> None:
        super().__init__(job, arguments, keywords)
        self._holder, self._backend = holder, registry.named(keywords.backend)
        self.dtype = holder.precision(self.dtype)

    def _hand_over(
        self, op: AnyOperation, arrays: Sequence[Operand | None], options: Options, check: bool
    ) -> list[Held]:
        arrays = list(map(_definite, arrays))
        program, batch, inputs = self.prepare(op, arrays, options)
        types = iter(operand.dtype for operand in program.inputs)
        stored = tuple(None if array is None else next(types) for array in arrays)
        request = self._request = Request(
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
        holder = self._holder
        results = holder.apply(request, list(map(unwrapped, inputs)))
        return [
            Held(x, holder.precision(o.dtype), holder) for x, o in zip(results, program.outputs)
        ]

    def repeater(self) -> Callable[[Sequence[Any]], Sequence[Any]]:
        """What runs the latest kernel again."""
        return self._holder.repeater(self._request)

    def is_on_host(self, array: Operand) -> bool:
        return isinstance(array, np.ndarray)

    def runs_on_host(self, array: Operand) -> bool:
        return self.is_on_host(array) or bool(array.holder.is_on_host)

    def empty(self, shape: Shape, dtype: DType) -> Operand:
        return np.empty(shape, dtype)

    def require(self, check: Callable[..., object], *arrays: Operand) -> None:
        if self.is_on_host(arrays[0]):
            check(*(array if self.is_on_host(array) else None for array in arrays))

    def run(
        self, op: AnyOperation, *arrays: Operand | None, options: Options = (), into: Any = None
    ) -> Any:
        arrays = tuple(map(_definite, arrays))
        if any(isinstance(array, Held) for array in arrays):
            return one_or_all(self._hand_over(op, arrays, options, check=False))
        keywords: Keywords[Any] = Keywords(
            out=into, dtype=self.dtype, scalar_first=self.scalar_first, backend=self._backend
        )
        return _eager.run(op, arrays, options, keywords)

    def verify(self, op: AnyOperation, *arrays: Operand | None, options: Options = ()) -> None:
        if self.check:  # A library's array may have no values yet, so this travels with a kernel.
            self._hand_over(op, arrays, options, check=True)
        else:
            self.prepare(op, arrays, options)

    def finish(self, op: AnyOperation, *arrays: Operand | None, options: Options = ()) -> Any:
        results = [held.array for held in self._hand_over(op, arrays, options, self.check)]
        if self.stored_as.itemsize < 4:
            results = [self._holder.narrowed(result, self.stored_as) for result in results]
        return one_or_all(results)
