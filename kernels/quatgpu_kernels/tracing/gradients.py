"""Reverse-mode differentiation of a program, which gives one fused backward program."""

from __future__ import annotations

import operator
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

from ..ir.graph import Value, branch_parts, cast, constant, equal, is_nan, node, rarely, where
from ..ir.passes import walk
from .operation import Operand, Program
from .slopes import (
    changes_of,
    require_derivative,
    slopes,
    smooth_arguments,
    varies,
    with_fixed_points_restored,
)
from .splitting import used_inputs


class _Cotangent(NamedTuple):
    """`value` where all the `conditions` hold, and elsewhere exactly zero.

    The choice is put off for as long as possible, since zero times an infinite slope is NaN.
    """

    value: Value
    conditions: tuple[Value, ...] = ()

    def only_if(self, condition: Value) -> _Cotangent:
        known = condition in self.conditions
        return self if known else _Cotangent(self.value, (*self.conditions, condition))

    def settled(self, but_for: Collection[Value] = ()) -> Value:
        rest = [condition for condition in self.conditions if condition not in but_for]
        return where(_all(rest), self.value, 0) if rest else self.value

    def plus(self, other: _Cotangent) -> _Cotangent:
        shared = tuple(c for c in self.conditions if c in other.conditions)
        mine, theirs = ([c for c in x.conditions if c not in shared] for x in (self, other))
        if len(mine) == len(theirs) == 1 and mine[0] is ~theirs[0]:
            return _Cotangent(where(mine[0], self.value, other.value), shared)
        either = (_all(mine) | _all(theirs),) if mine and theirs else ()
        return _Cotangent(self.settled(shared) + other.settled(shared), shared + either)


def _all(conditions: Iterable[Value]) -> Value:
    return reduce(operator.and_, conditions)


class _Cotangents(dict[Value, _Cotangent]):
    def add(self, value: Value, g: _Cotangent) -> None:
        self[value] = self[value].plus(g) if value in self else g


def _pull_back(
    seeds: Iterable[tuple[Value, _Cotangent]], wanted: Collection[str], stop: Collection[Value] = ()
) -> _Cotangents:
    """The cotangents of inputs, of reads from tables, and of the nodes in `stop`."""

    def children(value: Value) -> Sequence[Value]:
        if value.op == "branch":
            return (*branch_parts(value)[2], *_entrances(value, stop))
        return smooth_arguments(value) if varies(value, wanted) and value not in stop else ()

    found, of_branches = _Cotangents(), dict[Value, dict[int, _Cotangent]]()

    def add(shares: Iterable[tuple[Value, _Cotangent]]) -> None:
        for value, g in shares:
            if value.op == "read" or varies(value, wanted):
                found.add(value, g)

    add(seeds)
    for value in reversed(list(walk(list(found), children))):
        if value in of_branches:
            add(_through_branch(value, of_branches[value], wanted, stop))
        elif value in found and value.op != "input" and value not in stop:
            g = found.pop(value)
            if value.op == "result" and value.args[0].op == "branch":
                of_branches.setdefault(value.args[0], {})[value.data] = g
            else:
                add(_shares(value, g, wanted))
    return found


def _shares(value: Value, g: _Cotangent, wanted: Collection[str]) -> list[tuple[Value, _Cotangent]]:
    if value.op == "where":
        condition, a, b = value.args
        return [(a, g.only_if(condition)), (b, g.only_if(~condition))]
    shares = [
        (arg, g._replace(value=cast(times(g.value), arg.dtype)))
        for arg, times in slopes(value)
        if varies(arg, wanted)
    ]
    if value.op == "gather" and value.data[0] in wanted:
        # The table's own share, under a node that nothing looks behind.
        shares.append((node("read", value.args, value.dtype, value.data), g))
    return shares


def _outside(branch: Value, stop: Collection[Value]) -> set[Value]:
    """What is computed whether or not the branch is taken."""
    condition, _, usual = branch_parts(branch)
    nodes = set(walk([condition, *usual]))
    results = (
        node("result", (other,), value.dtype, i)
        for other in nodes
        if other.op == "branch"
        for i, value in enumerate(branch_parts(other)[2])
    )
    return {*nodes, *results, *stop}


def _entrances(branch: Value, stop: Collection[Value]) -> list[Value]:
    """The nodes outside that its slow side starts from."""
    outside = _outside(branch, stop)
    inside = walk(branch_parts(branch)[1], lambda v: () if v in outside else v.args)
    return [value for value in inside if value in outside and value.dtype.kind == "f"]


def _through_branch(
    branch: Value, gs: Mapping[int, _Cotangent], wanted: Collection[str], stop: Collection[Value]
) -> list[tuple[Value, _Cotangent]]:
    """The slow side's backward pass is as rare as its forward pass."""
    condition, slow, usual = branch_parts(branch)
    ordinary = _Cotangents()
    for i, g in gs.items():
        ordinary.add(usual[i], g)
    rare = _pull_back([(slow[i], g) for i, g in gs.items()], wanted, _outside(branch, stop))
    shares = [(end, g.only_if(~condition)) for end, g in ordinary.items() if end not in rare]
    if not rare:
        return shares

    # Conditions that came from outside, and hold for both sides, can still be put off.
    known = {c for g in gs.values() for c in g.conditions}
    kept = {
        end: tuple(c for c in g.conditions if c in known and c in ordinary.get(end, g).conditions)
        for end, g in rare.items()
    }
    # The others leave the branch as a flag, if there are slopes to come that they must guard.
    flagged = [
        end
        for end, g in rare.items()
        if end.op not in ("input", "read")
        and not set(kept[end]).issuperset(g.conditions + ordinary.get(end, g).conditions)
    ]

    def amounts_and_flags(side: _Cotangents) -> list[Value]:
        own = {end: side.get(end, _Cotangent(constant(0, end.dtype))) for end in rare}
        amounts = [own[end].settled(kept[end]) for end in rare]
        ones = (own[end]._replace(value=constant(end in side, end.dtype)) for end in flagged)
        return amounts + [one.settled(kept[end]) for end, one in zip(flagged, ones)]

    results = rarely(condition, amounts_and_flags(rare), amounts_and_flags(ordinary))
    flags = dict(zip(flagged, results[len(rare) :]))
    for end, value in zip(rare, results):
        g = _Cotangent(value, kept[end])
        g = g.only_if(flags[end] > 0) if end in flags else g
        shares.append((end, g if end in ordinary else g.only_if(condition)))
    return shares


class Share(NamedTuple):
    """Where one output of a backward program belongs."""

    #: The position of the input whose gradient it is, once summed over broadcast rows.
    position: int
    #: For a table: a program for the indices of the entries that each row read, and for their
    #: weights if it blended them. The output adds to these components of those entries.
    finder: Program | None = None
    components: tuple[int, ...] = ()


class Backward(NamedTuple):
    #: It takes the inputs at the positions in `needs`, and then the cotangents.
    program: Program
    needs: tuple[int, ...]
    shares: tuple[Share, ...]


class _Scatter(NamedTuple):
    """Each row adds `amounts` to these components of some entries, times a weight if it has any."""

    components: tuple[int, ...]
    amounts: tuple[_Cotangent, ...]
    indices: tuple[Value, ...]
    weights: tuple[Value, ...] = ()

    def finder(self, program: Program) -> Program:
        # A row whose weights are NaN has no answer, and so a cotangent of zero.
        weights = tuple(where(is_nan(weight), 0, weight) for weight in self.weights)
        parts = [self.indices, weights] if weights else [self.indices]
        outputs = tuple(Operand(f"out{i}", (len(p),), p[0].dtype) for i, p in enumerate(parts))
        values = with_fixed_points_restored(self.indices + weights, program)
        return Program("find", used_inputs(program.inputs, values), outputs, values)

    def with_weight_apart(self) -> _Scatter | None:
        """If each amount is a cotangent times one and the same number."""
        products = [g.value for g in self.amounts]
        if any(x.op != "mul" or x.args[1] is not products[0].args[1] for x in products):
            return None
        amounts = tuple(g._replace(value=g.value.args[0]) for g in self.amounts)
        return self._replace(amounts=amounts, weights=products[0].args[1:])


def _scatters(found: _Cotangents, table: Operand) -> list[_Scatter]:
    """The entries of a weighted sum, as in skinning, share their amounts, written only once."""
    reads: dict[tuple[Value, ...], dict[int, _Cotangent]] = {}
    for end, g in found.items():
        if end.op == "read" and end.data[0] == table.name:
            reads.setdefault(end.args, {})[end.data[1]] = g
    alike: dict[object, list[tuple[_Scatter, _Scatter]]] = {}
    for index, gs in reads.items():
        whole = _Scatter(tuple(sorted(gs)), tuple(gs[i] for i in sorted(gs)), index)
        apart = whole.with_weight_apart()
        key = (apart.components, apart.amounts) if apart else index
        alike.setdefault(key, []).append((whole, apart or whole))
    return [
        pairs[0][0]
        if len(pairs) == 1
        else pairs[0][1]._replace(
            indices=tuple(apart.indices[0] for _, apart in pairs),
            weights=tuple(apart.weights[0] for _, apart in pairs),
        )
        for pairs in alike.values()
    ]


@lru_cache(maxsize=512)
def backward(program: Program, wanted: tuple[int, ...], given: tuple[int, ...]) -> Backward:
    """From the cotangents of the `given` outputs, the gradients of the `wanted` inputs, by rows.

    An input that no result changes with has no share. The program must still have its hints.
    """
    names = {program.inputs[i].name for i in wanted}
    cotangents = changes_of([program.outputs[i] for i in given], program)
    results = [value for i in given for value in program.by_output(program.values)[i]]
    require_derivative(results, names)
    gs = [g for operand in cotangents for g in operand.components()]
    found = _pull_back(zip(results, map(_Cotangent, gs)), names)

    # A row with no answer must add nothing to a shared argument if nothing depends on that row.
    unused = _all(equal(g, 0) for g in gs)

    outputs, shares, values = list[Operand](), list[Share](), list[Value]()

    def write(share: Share, shape: tuple[int, ...], amounts: Sequence[Value]) -> None:
        outputs.append(Operand(f"out{len(outputs)}", shape, amounts[0].dtype))
        shares.append(share)
        values.extend(x if x.op == "constant" else where(unused & is_nan(x), 0, x) for x in amounts)

    for i in wanted:
        ends = (operand := program.inputs[i]).components()
        if any(x in found for x in ends):
            own = [found[x].settled() if x in found else constant(0, x.dtype) for x in ends]
            write(Share(i), operand.shape, own)
        for scatter in _scatters(found, operand):
            share = Share(i, scatter.finder(program), scatter.components)
            write(share, (len(scatter.amounts),), [g.settled() for g in scatter.amounts])

    used = used_inputs(program.inputs, values)
    restored = with_fixed_points_restored(values, program)
    return Backward(
        Program(f"{program.name}_backward", used + cotangents, tuple(outputs), restored),
        tuple(map(program.inputs.index, used)),
        tuple(shares),
    )
