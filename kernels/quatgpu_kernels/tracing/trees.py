"""A scan over a tree: each joint's term, combined with those of all its ancestors.

As a formula it is a walk from each joint to its root, which suits a GPU. The walk's token tells a
CPU back end that it may take parents before their children instead, and combine once for each.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from ..ir.graph import INDEX, Number, Value, constant, equal, iterate, loop_parts, node, where
from ..ir.passes import substitute, walk
from ..ir.rows import AnyRow, Vector, choose
from .operation import Operand, Program, Table, without_hints

ROOT = -1
#: A walk over this many joints is written out, and so can be differentiated. A loop cannot.
SHORT_REACH = 4


@dataclass(frozen=True, eq=False)
class _ToTheRoot:
    combine: Callable[[Sequence[Value], Sequence[Value]], Sequence[Value]]


def _is_joint(index: Value, parents: Table) -> Value:
    return (index >= 0) & (index < parents.length)


def _climb(
    step: Callable[..., Sequence[Value]],
    state: Sequence[Value],
    parent: Value,
    parents: Table,
    most: Number,
    token: object = None,
) -> list[Value]:
    """`step(ancestor, *state)` for the nearest few. Returns the next ancestor, and the state."""
    return iterate(
        lambda count, above, *rest: [count + 1, parents[above], *step(above, *rest)],
        [constant(0, INDEX), parent, *state],
        lambda count, above, *_: _is_joint(above, parents) & (count < most),
        token,
    )[1:]


def ancestor(parent: Value, parents: Table, reach: int | None) -> Value:
    """The joint `reach` above this one, or else what its root has for a parent.

    With no reach, that is `ROOT` unless the parents form a cycle or leave the table.
    """
    most = parents.length if reach is None else reach - 1
    return _climb(lambda _: [], [], parent, parents, most)[0]


def scan_tree(
    combine: Callable[[AnyRow, AnyRow], AnyRow],
    own: AnyRow,
    term_of: Callable[[Value], AnyRow],
    parent: Value,
    parents: Table,
    reach: int | None,
) -> tuple[AnyRow, Value]:
    """The terms of `reach` joints, or of all from the root, and whether they end at a root.

    The joints lie along the last batch axis. `own` and `parent` come from this joint's row, and
    `term_of(i)` and `parents[i]` must be the same for joint i. `combine(above, below)` must be
    associative.
    """
    if reach is not None and reach <= SHORT_REACH:
        for _ in range(reach - 1):
            is_joint = _is_joint(parent, parents)
            own = choose(is_joint, combine(term_of(parent), own), own)
            parent = where(is_joint, parents[parent], parent)
        return own, equal(parent, ROOT)

    def step(above: Value, *state: Value) -> list[Value]:
        return [*combine(term_of(above), own.like(state))]

    token = _ToTheRoot(lambda above, below: [*combine(own.like(above), own.like(below))])
    limits = (parents.length, token) if reach is None else (reach - 1, None)
    above, *total = _climb(step, [*own], parent, parents, *limits)
    return own.like(total), equal(above, ROOT)


class TreeScan(NamedTuple):
    """A program with a walk to the root, as three maps. A state is one row of floats."""

    program: Program
    #: The input that holds each joint's parent.
    parent: Operand
    #: From the inputs that are no tables, a joint's own state.
    term: Program
    #: From the states `above` and `below`, their combination.
    combine: Program
    #: From the term's inputs and the state `total`, the program's results.
    finish: Program


@lru_cache(maxsize=256)
def tree_scan_of(program: Program) -> TreeScan | None:
    loops = [x for x in walk(program.values) if x.op == "loop" and isinstance(x.data, _ToTheRoot)]
    if len(loops) != 1:
        return None
    _, (_, _, parent, *own), _ = loop_parts(loop := loops[0])
    (links,) = (operand for operand in program.inputs if operand.name in parent.sources)
    rows = tuple(operand for operand in program.inputs if not operand.table and operand != links)
    out, above, below, total = (
        Operand(name, (len(own),), Vector(own).dtype) for name in ("out", "above", "below", "total")
    )
    combined = without_hints(loop.data.combine(above.components(), below.components()))
    ends = [constant(ROOT, INDEX), *total.components()]
    results = {node("result", (loop,), end.dtype, i): end for i, end in enumerate(ends, 2)}
    finish = tuple(substitute(program.values, results))
    return TreeScan(
        program,
        links,
        Program(f"{program.name}_term", rows, (out,), tuple(own)),
        Program(f"{program.name}_combine", (above, below), (out,), tuple(combined)),
        replace(program, inputs=(*rows, total), values=finish),
    )
