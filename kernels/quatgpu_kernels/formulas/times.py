"""Times, which arrive as float64 or int64 and are subtracted before anything is rounded."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache
from typing import Any

from ..ir.folds import previous, reduce, sum_along
from ..ir.graph import (
    FLOAT64,
    INDEX,
    DType,
    Value,
    cast,
    constant,
    equal,
    halve,
    is_nan,
    maximum,
    where,
)
from ..ir.search import last_passed
from ..tracing.operation import EXACT, AnyOperation, Table, operation, optional, table_of

_NOT_A_TIME = -(2**63)


def _stored_as(time: Value) -> DType:
    """Every integer arrives as int64, in which the upper half of uint64 looks negative."""
    return time.args[0].dtype if time.op == "cast" else time.dtype


def _in_fours(time: Value) -> tuple[Value, Value]:
    """An integer time as 4 n + r. No difference of two such n overflows."""
    fours, stored = halve(halve(time)), _stored_as(time)
    rest = time - 4 * fours
    if stored.kind == "u":
        fours = where(time < 0, fours + 2 ** (8 * stored.itemsize - 2), fours)
    return fours, rest


def _in_two_floats(time: Value) -> tuple[Value, Value]:
    if time.dtype == FLOAT64:
        return time, constant(0, FLOAT64)
    fours, rest = _in_fours(time)
    high = cast(fours, FLOAT64)
    return 4 * high, cast(4 * (fours - cast(high, INDEX)) + rest, FLOAT64)


def elapsed(start: Value, end: Value) -> Value:
    """end - start, as float64. Each must be an argument, or an entry of a table, as it arrived."""
    if start.dtype != end.dtype:
        (a, a_rest), (b, b_rest) = _in_two_floats(start), _in_two_floats(end)
        return (b - a) + (b_rest - a_rest)
    if start.dtype == FLOAT64:
        return end - start
    (a, a_rest), (b, b_rest) = _in_fours(start), _in_fours(end)
    return 4 * cast(b - a, FLOAT64) + cast(b_rest - a_rest, FLOAT64)


def reached(time: Value, at: Value) -> Value:
    """time <= at, exactly, whatever their types."""
    if time.dtype != at.dtype or "u" in (_stored_as(time).kind, _stored_as(at).kind):
        return elapsed(time, at) >= 0
    return time <= at


def interval(start: Value, end: Value) -> Value:
    """`elapsed`, or NaN if the times go backwards or are not finite."""
    span = elapsed(start, end)
    return where((span >= 0) & (span < math.inf), span, math.nan)


def is_missing(time: Value) -> Value:
    """NaN, or NaT."""
    return equal(time, _NOT_A_TIME) if _stored_as(time) == INDEX else is_nan(time)


def place_among(times: Table, at: Value, first: Value, stop: Value) -> tuple[Value, Value]:
    """The key before `at`, and how far `at` is towards the next: 0 outside the keys."""
    key = last_passed(lambda i: reached(times[i], at), first, stop)
    start, end = times[key], times[key + 1]
    inside = reached(start, at) & (key + 1 < stop)
    fraction = where(inside, elapsed(start, at) / elapsed(start, end), 0)
    return key, where(is_missing(at), math.nan, fraction)


@operation(times=table_of(EXACT), at=EXACT, fault=optional(table_of(EXACT)), spreads_nan=True)
def locate(times: Table, at: Value, fault: Table | None) -> tuple[Value, Value]:
    """`fault` has the one result of `order_fault`, for times that have not been checked."""
    key, fraction = place_among(times, at, constant(0, INDEX), times.length)
    return key, fraction if fault is None else fraction + fault[0]


@cache
def with_search(op: AnyOperation) -> AnyOperation:
    """For an operation of tables, a key and a fraction: the same with `locate` built in."""
    *tables, _key, _fraction = op.kinds.items()

    def formula(*arguments: Any) -> Any:
        own, (times, at, fault, *options) = arguments[: len(tables)], arguments[len(tables) :]
        key, fraction = locate(times, at, fault)
        return op(*own, key, cast(fraction, own[0][key].dtype), *options)

    formula.__name__ = f"{op.name}_with_search"
    return replace(op, formula=formula, kinds=dict(tables) | locate.kinds)


@operation(times=EXACT, spreads_nan=True)
def order_fault(time: Value) -> Value:
    """0, or NaN if the times along the last axis go backwards or are not finite."""
    return sum_along(0 * interval(previous(time), time), -1)


@operation(times=table_of(EXACT), at=EXACT, fraction=EXACT, spreads_nan=True)
def only_within(times: Table, at: Value, fraction: Value) -> Value:
    """The fraction from `locate`, or NaN outside the keys."""
    return where(reached(times[0], at) & reached(at, times[times.length - 1]), fraction, math.nan)


@operation(time=EXACT, spreads_nan=True)
def latest(time: Value) -> Value:
    """Along the last axis, of those that are not missing."""
    if time.dtype == FLOAT64:
        return reduce(lambda a, b: where((a < b) | is_nan(a), b, a), time, math.nan, -1)
    if _stored_as(time) != "uint64":
        return reduce(maximum, time, _NOT_A_TIME, -1)
    found = reduce(maximum, _halves_swapped(time), _NOT_A_TIME, -1)
    return cast(_halves_swapped(found), _stored_as(time))


def _halves_swapped(n: Value) -> Value:
    """Between the order of uint64 and that of int64."""
    return where(n < 0, n - _NOT_A_TIME, n + _NOT_A_TIME)
