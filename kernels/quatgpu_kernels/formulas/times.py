"""Times, which arrive as float64 or int64 and are subtracted before anything is rounded."""

from __future__ import annotations

import math

from ..ir.graph import FLOAT64, INDEX, Value, cast, constant, equal, halve, iterate, where
from ..tracing.operation import EXACT, Table, operation, table_of

_NOT_A_TIME = -(2**63)


def _in_two_floats(time: Value) -> tuple[Value, Value]:
    if time.dtype == FLOAT64:
        return time, constant(0, FLOAT64)
    high = cast(halve(time), FLOAT64)  # Halved, so that it cannot round out of range.
    return 2 * high, cast(time - cast(high, INDEX) - cast(high, INDEX), FLOAT64)


def elapsed(start: Value, end: Value) -> Value:
    """end - start, as float64."""
    if start.dtype == end.dtype:
        return cast(end - start, FLOAT64)
    (a, a_rest), (b, b_rest) = _in_two_floats(start), _in_two_floats(end)
    return (b - a) + (b_rest - a_rest)


def interval(start: Value, end: Value) -> Value:
    """`elapsed`, or NaN if the times go backwards or are not finite."""
    span = elapsed(start, end)
    return where((start <= end) & (span < math.inf), span, math.nan)


def _reached(time: Value, at: Value) -> Value:
    return time <= at if time.dtype == at.dtype else elapsed(time, at) >= 0


def _last_key_before(times: Table, at: Value, first: Value, stop: Value) -> Value:
    """By bisection, the last key in [first, stop) that is not after `at`, or else the first."""

    def step(low: Value, high: Value) -> list[Value]:
        middle = halve(low + high)
        reached = _reached(times[middle], at)
        return [where(reached, middle, low), where(reached, high, middle)]

    return iterate(step, [first, stop], lambda low, high: low + 1 < high)[0]


def place_among(times: Table, at: Value, first: Value, stop: Value) -> tuple[Value, Value]:
    """The key before `at`, and how far `at` is towards the next: 0 outside the keys."""
    key = _last_key_before(times, at, first, stop)
    start, end = times[key], times[key + 1]
    inside = _reached(start, at) & (key + 1 < stop)
    missing = equal(at, _NOT_A_TIME) if at.dtype == INDEX else ~equal(at, at)
    fraction = where(inside, elapsed(start, at) / elapsed(start, end), 0)
    return key, where(missing, math.nan, fraction)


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
    return where(_reached(times[0], at) & _reached(at, times[times.length - 1]), fraction, math.nan)


@operation(a=EXACT, b=EXACT, spreads_nan=True)
def later(a: Value, b: Value) -> Value:
    """The later time, or the only one."""
    return where((a < b) | ~equal(a, a), b, a)


@operation(time=EXACT, spreads_nan=True)
def widened(time: Value) -> Value:
    return time
