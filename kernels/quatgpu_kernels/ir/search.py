"""Finding where a number belongs in a sorted table."""

from __future__ import annotations

from collections.abc import Callable

from .graph import Value, halve, iterate, loop_parts, where


class Search:
    """The token of a bisection's loop. Only its first result is used, and that is unique, so a
    back end may find it in any other way."""


def last_passed(passed: Callable[[Value], Value], first: Value, stop: Value) -> Value:
    """The last index in [first, stop) that has `passed`, or else the first.

    `passed(i)` reads entry i of one table. Once it is false, it is false for all later entries.
    """

    def step(low: Value, high: Value) -> list[Value]:
        middle = halve(low + high)
        is_passed = passed(middle)
        return [where(is_passed, middle, low), where(is_passed, high, middle)]

    return iterate(step, [first, stop], lambda low, high: low + 1 < high, Search())[0]


def whole_table_search(loop: Value) -> tuple[str, Value] | None:
    """If the loop searches all of a table: its name, and whether the middle entry has `passed`."""
    if not isinstance(loop.data, Search):
        return None
    _, (_, first, stop), (_, low, _) = loop_parts(loop)
    if first.op != "constant" or first.data or stop.op != "length":
        return None
    return stop.data[-1], low.args[0]
