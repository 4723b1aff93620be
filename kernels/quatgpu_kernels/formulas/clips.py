"""Sampling every node of a clip in one launch, each with its own times and interpolation."""

from __future__ import annotations

from collections.abc import Callable

from ..ir.graph import Value, cast, equal, is_nan, where
from ..ir.rows import AnyRow, Quaternion, Vector, choose_rarely, undefined_where
from ..numerics.precision import unit
from ..tracing.operation import EXACT, VECTOR, Kind, Table, operation, table_of
from .core import along_short_arc
from .motion import following
from .times import elapsed, place_among

STEP, LINEAR, CUBIC = range(3)
#: A node's first time, its number of keys, its first value, and one of the above.
#: A cubic key has three values: the slope before it, its own, and the slope after it.
TRACK = Kind((4,), precision="counts")


def _sample(
    times: Table,
    value: Callable[[Value], AnyRow],
    track: Vector,
    at: Value,
    straight: Callable[[AnyRow, AnyRow, Value], AnyRow],
) -> AnyRow:
    first_time, count, first_value, mode = track
    found, fraction = place_among(times, at, first_time, first_time + count)
    t = cast(where(equal(mode, STEP), 0 * fraction, fraction), value(first_value).dtype)
    key, next_key = found - first_time, following(found, t) - first_time
    usual = straight(value(first_value + key), value(first_value + next_key), t)

    span = cast(elapsed(times[found], times[first_time + next_key]), t.dtype)
    start, end, s = first_value + 3 * key + 1, first_value + 3 * next_key + 1, 1 - t
    hermite = (value(start) * (1 + 2 * t) + value(start + 1) * (span * t)) * (s * s) + (
        value(end) * (1 + 2 * s) - value(end - 1) * (span * s)
    ) * (t * t)
    return undefined_where(is_nan(t), choose_rarely(equal(mode, CUBIC), hermite, usual))


@operation(
    keys=table_of(EXACT), values=table_of(VECTOR), track=TRACK, times=EXACT, spreads_nan=True
)
def sample_vectors(keys: Table, values: Table, track: Vector, times: Value) -> Vector:
    return _sample(keys, lambda i: Vector(values[i]), track, times, lambda a, b, t: a + t * (b - a))


@operation(
    keys=table_of(EXACT), values=table_of(Kind((4,))), track=TRACK, times=EXACT, spreads_nan=True
)
def sample_rotations(keys: Table, values: Table, track: Vector, times: Value) -> Quaternion:
    """The values are w first, whatever the order of the result."""
    return unit(_sample(keys, lambda i: Quaternion(values[i]), track, times, along_short_arc))
