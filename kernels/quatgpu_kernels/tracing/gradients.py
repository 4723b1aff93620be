"""Reverse-mode differentiation of a graph, which gives one fused backward kernel.

A branch that was not taken contributes exactly zero, even where its own slope is infinite.
At a kink, such as the length of a zero vector, the slope is taken to be zero or one side's.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache

from ..ir.graph import Value, branch_parts, cast, constant, equal, rarely, sign_of, where
from ..ir.passes import lower, walk
from ..numerics.elementary import sin_cos
from .operation import Operand, Program, without_hints


def _over(g: Value, divisor: Value) -> Value:
    return where(equal(g, 0) | equal(divisor, 0), 0, g / divisor)


def _atan2(g: Value, _: Value, y: Value, x: Value) -> list[Value]:
    share = _over(g, x * x + y * y)
    return [share * x, -share * y]


# From the result's adjoint g, the result r and the arguments: each argument's adjoint.
# An op that is not listed is constant between its jumps.
_RULES: dict[str, Callable[..., Sequence[Value | None]]] = {
    "add": lambda g, r, a, b: [g, g],
    "sub": lambda g, r, a, b: [g, -g],
    "mul": lambda g, r, a, b: [g * b, g * a],
    "product": lambda g, r, a, b: [g * b, g * a],
    "div": lambda g, r, a, b: [_over(g, b), where(equal(g, 0), 0, -(g / b) * r)],
    "neg": lambda g, r, a: [-g],
    "abs": lambda g, r, a: [g * sign_of(a)],
    "copysign": lambda g, r, a, b: [g * sign_of(a) * sign_of(r), None],
    "sqrt": lambda g, r, a: [_over(0.5 * g, r)],
    "where": lambda g, r, c, a, b: [None, where(c, g, 0), where(c, 0, g)],
    "cast": lambda g, r, a: [cast(g, a.dtype) if a.dtype.kind == "f" else None],
    "sin": lambda g, r, a: [g * sin_cos(a)[1]],
    "cos": lambda g, r, a: [-g * sin_cos(a)[0]],
    "atan2": _atan2,
    "exp": lambda g, r, a: [g * r],
    "expm1": lambda g, r, a: [g * (r + 1)],
    "log": lambda g, r, a: [_over(g, a)],
    "log1p": lambda g, r, a: [_over(g, 1 + a)],
}


class _Adjoints(dict[Value, Value]):
    def add(self, value: Value, g: Value) -> None:
        self[value] = self[value] + g if value in self else g


def _pull_back(
    seeds: Sequence[tuple[Value, Value]], wanted: Collection[str], stop: Collection[Value] = ()
) -> _Adjoints:
    """The adjoints of the inputs, and of the nodes in `stop`, which it does not look behind."""

    def is_end(value: Value) -> bool:
        return value in stop or value.op == "input"

    def children(value: Value) -> Sequence[Value]:
        if value.op == "branch":
            return (*branch_parts(value)[2], *_entrances(value, stop))
        return () if is_end(value) or value.op not in (*_RULES, "result") else value.args

    adjoints, of_branches = _Adjoints(), dict[Value, dict[int, Value]]()
    for value, g in seeds:
        adjoints.add(value, g)
    for value in reversed(list(walk([value for value, _ in seeds], children))):
        if value in of_branches:
            for earlier, g in _through_branch(value, of_branches[value], wanted, stop):
                adjoints.add(earlier, g)
        if value not in adjoints or is_end(value):
            continue
        g = adjoints.pop(value)
        if value.op == "result" and value.args[0].op == "branch":
            of_branches.setdefault(value.args[0], {})[value.data] = g
        elif value.op in _RULES:
            for arg, share in zip(value.args, _RULES[value.op](g, value, *value.args)):
                if share is not None and not arg.sources.isdisjoint(wanted):
                    adjoints.add(arg, share)
    return adjoints


def _outside(branch: Value, stop: Collection[Value]) -> set[Value]:
    """What is computed whether or not the branch is taken."""
    condition, _, usual = branch_parts(branch)
    return {*walk([condition, *usual]), *stop}


def _entrances(branch: Value, stop: Collection[Value]) -> list[Value]:
    """The nodes outside that its slow side starts from."""
    outside = _outside(branch, stop)
    inside = walk(branch_parts(branch)[1], lambda v: () if v in outside else v.args)
    return [value for value in inside if value in outside or value.op == "input"]


def _through_branch(
    branch: Value, gs: Mapping[int, Value], wanted: Collection[str], stop: Collection[Value]
) -> list[tuple[Value, Value]]:
    """The slow side's backward pass is as rare as its forward pass."""
    condition, slow, usual = branch_parts(branch)
    live = [i for i in gs if not (slow[i].sources | usual[i].sources).isdisjoint(wanted)]
    ordinary = _Adjoints()
    for i in live:
        ordinary.add(usual[i], gs[i])
    rare = _pull_back([(slow[i], gs[i]) for i in live], wanted, _outside(branch, stop))
    ends = [end for end in {**ordinary, **rare} if not end.sources.isdisjoint(wanted)]
    sides = ([side.get(end, constant(0, end.dtype)) for end in ends] for side in (rare, ordinary))
    return list(zip(ends, rarely(condition, *sides))) if ends else []


@lru_cache(maxsize=512)
def backward(program: Program, wanted: tuple[str, ...]) -> Program:
    """From the inputs and the outputs' gradients, the wanted inputs' gradients, row by row.

    The program must still have its hints, and no tables.
    """
    results = lower(program.values, {"surrogate": lambda _, stand_in: stand_in})
    given = tuple(o._replace(name=f"grad_{o.name}") for o in program.outputs)
    gs = [g for operand in given for g in operand.components()]
    adjoints = _pull_back([(r, g) for r, g in zip(results, gs) if r.dtype.kind == "f"], wanted)
    chosen: list[Operand] = [operand for operand in program.inputs if operand.name in wanted]
    values = [adjoints.get(x, constant(0, x.dtype)) for o in chosen for x in o.components()]
    outputs = tuple(o._replace(name=f"grad_{o.name}") for o in chosen)
    return Program(
        f"{program.name}_backward", program.inputs + given, outputs, tuple(without_hints(values))
    )
