"""A scan or a reduction as maps and the library's own slices and sums, so it has derivatives."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, TypeAlias

import numpy as np

from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.ir.folds import AT_START, PREVIOUS, Fold
from quatgpu_kernels.ir.graph import frozen
from quatgpu_kernels.ir.rows import Vector
from quatgpu_kernels.numerics import sums
from quatgpu_kernels.tracing import stages
from quatgpu_kernels.tracing.operation import Operand, Program

#: It runs a map on the library's arrays, or NumPy's.
RunMap: TypeAlias = Callable[[Program, Sequence[Any]], list[Any]]
#: A fold's state, with the entries along the first axis: one array for each type.
States: TypeAlias = list[Any]


def fold_by_maps(
    xp: Any,
    run: RunMap,
    program: Program,
    batch: Shape,
    arrays: Sequence[Any],
    scan: Callable[[Program, States], States] | None = None,
) -> list[Any]:
    """`xp` is the library's namespace. It may have its own way to `scan` with a `combine_map`."""
    fold = stages.fold_of(program)
    axis = len(batch) + fold.axis
    given = {
        operand.name: array[(None,) * (len(batch) + operand.row_axes - array.ndim) + (...,)]
        for operand, array in zip(program.inputs, arrays)
    }

    def run_on(stage: Program, named: Mapping[str, Any]) -> list[Any]:
        return run(stage, [named[operand.name] for operand in stage.inputs])

    terms = run_on(stages.term_map(program), given | _looking_back(xp, program, batch, given))
    states = [xp.moveaxis(xp.broadcast_to(x, (*batch, x.shape[-1])), axis, 0) for x in terms]
    if fold.is_scan:
        if states[0].shape[0] != 0:
            states = (scan or partial(_scan, xp, run))(stages.combine_map(program), states)
        states = [xp.moveaxis(x, 0, axis) for x in states]
    else:
        states = _reduce(xp, run, program, states)
        # What a reduction's finish reads has one row for each track, and that is its sum.
        finish = stages.read_by(program.values, program.inputs)
        given = {o.name: given[o.name][(*[slice(None)] * axis, slice(1))].sum(axis) for o in finish}
    totals = {o.name: x for o, x in zip(stages.state_operands(fold, "total"), states)}
    return run_on(stages.finish_map(program), given | totals)


def _looking_back(
    xp: Any, program: Program, batch: Shape, given: Mapping[str, Any]
) -> dict[str, Any]:
    """The arrays that stand for `previous` and `at_start`."""
    arrays, from_end = {}, stages.fold_of(program).axis
    axis = len(batch) + from_end
    for name, *_ in stages.looked_back_at(program):
        array = given[name]
        parts = [array[(*[slice(None)] * axis, slice(stop))] for stop in (1, -1)]
        library = np if isinstance(array, np.ndarray) else xp
        arrays[stages.given_name(PREVIOUS + name)] = library.concatenate(parts, axis)
    if any(AT_START in value.sources for value in stages.fold_of(program).term):
        flags = np.float32(np.arange(batch[axis]) == 0)
        arrays[stages.given_name(AT_START)] = np.reshape(flags, (-1, *[1] * (-1 - from_end)))
    return arrays


def _scan(xp: Any, run: RunMap, combine: Program, states: States) -> States:
    """Brent and Kung's tree: the odd entries come from a scan of pairs, and the even ones next."""
    if (length := states[0].shape[0]) < 2:
        return states
    pairs = run(combine, [x[:-1:2] for x in states] + [x[1::2] for x in states])
    odd, even = _scan(xp, run, combine, pairs), [x[:1] for x in states]
    if length > 2:
        rest = run(combine, [x[: (length - 1) // 2] for x in odd] + [x[2::2] for x in states])
        even = [xp.concatenate(parts) for parts in zip(even, rest)]

    def interleaved(even: Any, odd: Any) -> Any:
        half = length // 2
        both = xp.concatenate([even[:half, None], odd[:, None]], 1)
        both = both.reshape((2 * half, *odd.shape[1:]))
        return xp.concatenate([both, even[half:]]) if length % 2 else both

    return list(map(interleaved, even, odd))


def _reduce(xp: Any, run: RunMap, program: Program, states: States) -> States:
    """A sum is the library's own, which keeps the graph small and a length symbolic."""
    fold = stages.fold_of(program)
    earlier, later = fold.state("earlier"), fold.state("later")
    if fold.combine == tuple(map(operator.add, earlier, later)):
        return [x.sum(0) for x in states]
    if states[0].shape[0] == 0:
        return _identity(fold, tuple(states[0].shape[1:-1]))
    if _is_scaled_sum(fold):
        find_rank, in_units = _rescaling(program)
        unit = xp.amax(run(find_rank, states)[0], 0)
        total = run(in_units, [*states, unit])[0].sum(0)
        return [xp.concatenate([total, unit[..., None]], -1)]
    while (count := states[0].shape[0]) > 1:
        half = count // 2
        pairs = [x[:half] for x in states] + [x[half : 2 * half] for x in states]
        joined = run(stages.combine_map(program), pairs)
        states = [xp.concatenate([a, x[2 * half :]]) for a, x in zip(joined, states)]
    return [x[0] for x in states]


def _identity(fold: Fold, batch: Shape) -> list[Any]:
    numbers = iter(value.data for value in fold.identity)
    return [
        np.full((*batch, o.size), [next(numbers) for _ in range(o.size)], o.dtype)
        for o in stages.state_operands(fold, "total")
    ]


def _is_scaled_sum(fold: Fold) -> bool:
    if len(fold.identity) < 2 or len({x.dtype for x in fold.identity}) > 1:
        return False
    (*a, m), (*b, n) = fold.state("earlier"), fold.state("later")
    if m.dtype.kind != "f":
        return False
    total, power = sums.add_scaled((Vector(a), m), (Vector(b), n))
    return fold.combine == (*total, power)


@lru_cache(maxsize=64)
def _rescaling(program: Program) -> tuple[Program, Program]:
    """For a `scaled_sum`: the map that ranks each term, and the one that gives it in a unit."""
    fold = stages.fold_of(program)
    (state,), (*terms, n) = stages.state_operands(fold, "term"), fold.state("term")
    unit, rescaled = Operand("unit", (), n.dtype), Operand("out", (len(terms),), n.dtype)
    rank = frozen(sums.rank(Vector(terms), n))
    in_units = sums.in_units(Vector(terms), n, *unit.components()).components
    return (
        Program(f"{program.name}_rank", (state,), (unit._replace(name="out"),), (rank,)),
        Program(f"{program.name}_in_units", (state, unit), (rescaled,), in_units),
    )
