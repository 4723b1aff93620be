"""Scans and reductions, which are both folds: they combine the entries along one batch axis.

A formula calls `scan` or `reduce` once. What it computes before that is each entry's term, and what
it computes afterwards is the finish. The entries along the axis are a track.
"""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

from .graph import BOOL, FLOAT32, Value, constant, node
from .passes import rewrite, substitute, walk
from .rows import Row

#: What a fold combines: a number, a row, or a tuple of those.
State = TypeVar("State", bound="Value | Row | tuple[Value | Row, ...]")
Values: TypeAlias = tuple[Value, ...]

#: The name of an input that is 1 at a track's first entry, and 0 after it.
AT_START = "at_start"
#: With this before an input's name, it is read one entry earlier.
PREVIOUS = "previous_"


class Fold(NamedTuple):
    """A fold's parts. Each has one value for each number of the state, grouped by type."""

    #: Whether there is a result at each entry, and not only one for the track.
    is_scan: bool
    #: Whether the terms may be combined in any order.
    commutes: bool
    #: Counted from the end of the batch, so that more axes may be put in front.
    axis: int
    identity: Values
    #: The state before the first entry. It is the same all along a track, and is the identity
    #: if the terms commute.
    start: Values
    term: Values
    #: In terms of `state("earlier")` and `state("later")`.
    combine: Values

    def state(self, role: str) -> Values:
        """Inputs that stand for a state. A program's finish reads `state("total")`."""
        return _inputs_like(self.identity, role)

    def combined(self, earlier: Sequence[Value], later: Sequence[Value]) -> Values:
        roles = self.state("earlier") + self.state("later")
        return tuple(substitute(self.combine, dict(zip(roles, (*earlier, *later), strict=True))))

    def finished(self, finish: Sequence[Value], total: Sequence[Value]) -> Values:
        return tuple(substitute(finish, dict(zip(self.state("total"), total, strict=True))))

    def changed(self, change: Callable[[Values], Sequence[Value]]) -> Fold:
        """The fold after a pass over its graphs."""
        start, term, combine = (tuple(change(x)) for x in (self.start, self.term, self.combine))
        return self._replace(start=start, term=term, combine=combine)


def scan(
    combine: Callable[[State, State], State],
    term: State,
    identity: Any,
    axis: int,
    start: State | None = None,
) -> State:
    """At each entry, `start` and the terms up to its own, combined in order.

    `combine(earlier, later)` must be associative. `identity` is shaped as `term` is, and holds the
    Python numbers that change nothing. `axis` is negative.
    """
    return _fold(combine, term, identity, identity if start is None else start, axis, is_scan=True)


def reduce(
    combine: Callable[[State, State], State], term: State, identity: Any, axis: int
) -> State:
    """A track's terms, combined in any order. The formula's results lose that axis.

    Afterwards the formula may use only those arguments that are the same all along a track.
    """
    return _fold(combine, term, identity, identity, axis, is_scan=False)


def sum_along(term: State, axis: int) -> State:
    def add(a: State, b: State) -> State:
        return _shaped_like(term, map(operator.add, _numbers(a), _numbers(b)))

    return reduce(add, term, [0] * len(_numbers(term)), axis)


def previous(x: State) -> State:
    """For a term: x as it is one entry earlier. At the first entry it is that entry's own."""

    def shifted(value: Value) -> Value:
        return value.reading(PREVIOUS + value.data[0]) if value.op == "input" else value

    return _shaped_like(x, iter(rewrite(_numbers(x), shifted)))


def at_start() -> Value:
    """For a term: whether this is a track's first entry."""
    return node("input", (), FLOAT32, (AT_START, 0)) > 0


def split_off_fold(results: Sequence[Value]) -> tuple[Fold | None, list[Value]]:
    """The fold that a formula's results come from, if any, and the finish."""
    found = [value for value in walk(results) if value.op == "fold"]
    if not found:
        return None, list(results)
    if len(found) > 1:
        raise TypeError("a formula may have only one scan or reduction")
    args, (is_scan, axis) = found[0].args, found[0].data
    size = len(args) // 4
    identity, start, term, combine = (args[i : i + size] for i in range(0, len(args), size))
    fold = Fold(is_scan, not is_scan, axis, identity, start, term, combine)
    return fold, substitute(results, dict(zip(_results(found[0]), fold.state("total"))))


def _fold(
    combine: Callable[[State, State], State],
    term: State,
    identity: Any,
    start: Any,
    axis: int,
    is_scan: bool,
) -> State:
    terms = _numbers(term)
    if axis >= 0 or any(x.dtype == BOOL for x in terms):
        raise TypeError("a fold takes a negative axis, and numbers but no truth values")
    earlier, later = (
        _shaped_like(term, iter(_inputs_like(terms, r))) for r in ("earlier", "later")
    )
    parts = [
        [constant(x, like.dtype) for x, like in zip(_numbers(part), terms, strict=True)]
        for part in (identity, start, term, combine(earlier, later))
    ]
    order = sorted(range(len(terms)), key=lambda i: terms[i].dtype.name)
    fold = node("fold", [part[i] for part in parts for i in order], BOOL, (is_scan, axis))
    totals = dict(zip(order, _results(fold)))
    return _shaped_like(term, (totals[i] for i in range(len(terms))))


def _results(fold: Value) -> list[Value]:
    identity = fold.args[: len(fold.args) // 4]
    return [node("result", (fold,), x.dtype, i) for i, x in enumerate(identity)]


def _inputs_like(values: Sequence[Value], role: str) -> Values:
    """The numbers of each type are the components of one row, which is named after both."""
    inputs, seen = [], Counter[str]()
    for value in values:
        name = f"{role}_{value.dtype.name}"
        inputs.append(node("input", (), value.dtype, (name, seen[name])))
        seen[name] += 1
    return tuple(inputs)


def _numbers(state: Any) -> list[Any]:
    if isinstance(state, Row | tuple | list):
        return [number for part in state for number in _numbers(part)]
    return [state]


def _shaped_like(model: State, numbers: Iterator[Value]) -> State:
    def build(part: Any) -> Any:
        if isinstance(part, tuple):
            return tuple([build(x) for x in part])
        return part.like([next(numbers) for _ in part]) if isinstance(part, Row) else next(numbers)

    shaped: State = build(model)
    return shaped
