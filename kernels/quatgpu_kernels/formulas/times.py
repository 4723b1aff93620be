"""Times, which arrive as float64 or int64 and are subtracted before anything is rounded."""

from __future__ import annotations

import math

from ..ir.graph import FLOAT64, INDEX, DType, Value, cast, constant, equal, halve, where
from ..ir.search import last_passed
from ..tracing.operation import EXACT, Table, operation, table_of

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
    return equal(time, _NOT_A_TIME) if _stored_as(time) == INDEX else ~equal(time, time)


def place_among(times: Table, at: Value, first: Value, stop: Value) -> tuple[Value, Value]:
    """The key before `at`, and how far `at` is towards the next: 0 outside the keys."""
    key = last_passed(lambda i: reached(times[i], at), first, stop)
    start, end = times[key], times[key + 1]
    inside = reached(start, at) & (key + 1 < stop)
    fraction = where(inside, elapsed(start, at) / elapsed(start, end), 0)
    return key, where(is_missing(at), math.nan, fraction)


@operation(times=table_of(EXACT), at=EXACT, fault=EXACT, spreads_nan=True)
def locate(times: Table, at: Value, fault: Value) -> tuple[Value, Value]:
    """`fault` is 0, or NaN if the times are not in order."""
    key, fraction = place_among(times, at, constant(0, INDEX), times.length)
    return key, fraction + fault


@operation(start=EXACT, end=EXACT, spreads_nan=True)
def order_fault(start: Value, end: Value) -> Value:
    return 0 * interval(start, end)


@operation(a=EXACT, b=EXACT, spreads_nan=True)
def add_faults(a: Value, b: Value) -> Value:
    return a + b


@operation(times=table_of(EXACT), at=EXACT, fraction=EXACT, spreads_nan=True)
def only_within(times: Table, at: Value, fraction: Value) -> Value:
    """The fraction from `locate`, or NaN outside the keys."""
    return where(reached(times[0], at) & reached(at, times[times.length - 1]), fraction, math.nan)


@operation(a=EXACT, b=EXACT, spreads_nan=True)
def later(a: Value, b: Value) -> Value:
    """The later time, or the only one."""
    return _keeping_sign(where(reached(a, b) | is_missing(a), b, a), a)


@operation(time=EXACT, spreads_nan=True)
def widened(time: Value) -> Value:
    return _keeping_sign(time, time)


def _keeping_sign(result: Value, time: Value) -> Value:
    return cast(result, _stored_as(time)) if _stored_as(time) == "uint64" else result
