"""Walks over a graph that every back end shares: replace nodes, find fixed work, order the rest."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from .graph import Value, branch_parts, loop_parts, node


class Step(NamedTuple):
    """Compute `value`. A branch or a loop runs `body` inside it."""

    value: Value
    body: Sequence[Step]


def walk(
    roots: Sequence[Value],
    children: Callable[[Value], Sequence[Value]] = lambda value: value.args,
    skip: Iterable[Value] = (),
) -> Iterator[Value]:
    """Yield each node once, after its children. Graphs are too deep for recursion."""
    seen = set(skip)
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        value, children_done = stack.pop()
        if children_done:
            yield value
        elif value not in seen:
            seen.add(value)
            stack.append((value, True))
            stack += [(child, False) for child in reversed(children(value))]


def _rebuilt(
    roots: Sequence[Value], given: Mapping[Value, Value], change: Callable[[Value], Value]
) -> list[Value]:
    new = dict(given)
    for old in walk(roots, skip=given):
        args = tuple([new[arg] for arg in old.args])
        new[old] = change(old if args == old.args else node(old.op, args, old.dtype, old.data))
    return [new[root] for root in roots]


def substitute(roots: Sequence[Value], replacements: Mapping[Value, Value]) -> list[Value]:
    return _rebuilt(roots, replacements, lambda value: value)


def rewrite(roots: Sequence[Value], change: Callable[[Value], Value]) -> list[Value]:
    """Pass each node through `change`, after its arguments."""
    return _rebuilt(roots, {}, change)


def lower(roots: Sequence[Value], formulas: Mapping[str, Callable[..., Value]]) -> list[Value]:
    """Replace the ops that a back end lacks by formulas in simpler ones."""

    def change(value: Value) -> Value:
        if value.op not in formulas:
            return value
        # The formula may need lowering in turn, but its arguments have had theirs.
        done = {arg: arg for arg in value.args}
        return _rebuilt([formulas[value.op](*value.args)], done, change)[0]

    return rewrite(roots, change)


def invariants(roots: Sequence[Value], fixed: Collection[Hashable]) -> list[Value]:
    """The largest subexpressions that depend on the `fixed` sources alone."""

    def is_fixed(value: Value) -> bool:
        return value.sources.issubset(fixed)

    reached = walk(roots, lambda value: () if is_fixed(value) else value.args)
    return [value for value in reached if value.sources and is_fixed(value)]


def schedule(roots: Sequence[Value], known: Iterable[Value] = ()) -> list[Step]:
    """Order the work for `roots`. What a body computes is forgotten when the body ends."""
    known = set(known)
    steps = []
    for value in walk(roots, _needed_before, skip=known):
        body: list[Step] = []
        if value.op == "branch":
            body = schedule(branch_parts(value)[1], known)
        elif value.op == "loop":
            carried, _, following = loop_parts(value)
            body = schedule(following, known.union(carried))
        steps.append(Step(value, body))
        known.add(value)
    return steps


def _needed_before(value: Value) -> Sequence[Value]:
    if value.op == "branch":
        condition, _, usual = branch_parts(value)
        return (*usual, condition)
    if value.op == "loop":
        _, first, following = loop_parts(value)
        return (*first, *invariants(following, value.sources))
    return value.args
