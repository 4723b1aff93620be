"""Sampling clips. Channels that have the same key times share a timeline, which is searched once.

Every table has an entry for each clip, so that each row may play its own.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from ..ir.graph import (
    FLOAT64,
    INDEX,
    DType,
    Value,
    cast,
    clamp,
    constant,
    equal,
    is_nan,
    minimum,
    rint,
    where,
)
from ..ir.rows import AnyRow, Quaternion, Vector, choose_rarely, dot, undefined_where
from ..numerics.precision import unit
from ..tracing.operation import EXACT, POSITION, Kind, Table, operation, optional, table_of
from .core import along_short_arc
from .times import place_among

#: How a channel gets from key to key. A cubic key has three values: the slope before it, its own,
#: and the slope after it. What no channel moves is at rest, and has one value.
STEP, LINEAR, CUBIC, AT_REST = range(4)
Modes = frozenset[int]

_CLIP = optional(POSITION)
_TIMELINES: dict[str, Any] = {
    "key_times": table_of(EXACT),
    # Its first key, the one after its last, and whether it steps.
    "timelines": table_of(Kind((3,), precision="counts")),
    "durations": table_of(EXACT),
    "times": EXACT,
    "clip": _CLIP,
}
_PLACES = {"keys": table_of(POSITION), "times": table_of(Kind((2,))), "clip": _CLIP}
_NO_POSE = "its time is not a number, or there is no such clip"

# A file's key times are float32, and may be two roundings later than the frames that they stand
# for. Between values that hardly matters, but a step would come a whole frame late.
_KEY_ROUNDING, _MOST_ROUNDING = 2.0**-23, 1e-3
#: A cubic curve's squared length, relative to its key's, below which it has lost its direction.
_VANISHED = 1e-6


def _chosen(clip: Value | None, table: Table) -> Value:
    if clip is None:
        return constant(0, INDEX)
    return where(clip < 0, clip + table.length, clip)


def _within(time: Value, duration: Value, loop: bool) -> Value:
    if not loop:
        return time
    period = where(duration > 0, duration, 1)
    rest = time - rint(time / period) * period
    return where(duration > 0, where(rest < 0, rest + period, rest), time)


@operation(**_TIMELINES, spreads_nan=True)
def find_keys(
    key_times: Table,
    timelines: Table,
    durations: Table,
    times: Value,
    clip: Value | None,
    loop: bool,
) -> Value:
    """The number of the key before each time. It stands apart because a search has no gradient."""
    chosen, time = _chosen(clip, durations), cast(times, FLOAT64)
    first, stop, steps = timelines[chosen]
    time = where(steps > 0, time + minimum(abs(time) * _KEY_ROUNDING, _MOST_ROUNDING), time)
    key, _ = place_among(key_times, _within(time, durations[chosen], loop), first, stop)
    number: Value = key - first
    return number


@operation(**_TIMELINES, key=POSITION, spreads_nan=True)
def measure_keys(
    key_times: Table,
    timelines: Table,
    durations: Table,
    times: Value,
    clip: Value | None,
    key: Value,
    loop: bool,
    dtype: DType,
) -> Vector:
    """How far the time is from that key to the next, and the seconds between the two.

    Both are zero where the channel holds its value.
    """
    chosen = _chosen(clip, durations)
    first, stop, steps = timelines[chosen]
    time = _within(cast(times, FLOAT64), durations[chosen], loop)
    start, end = key_times[first + key], key_times[first + key + 1]
    is_between = (start <= time) & (start < end) & (first + key + 1 < stop) & equal(steps, 0)
    fraction = clamp(where(is_between, time - start, 0) / where(is_between, end - start, 1), 0, 1)
    is_lost = is_nan(time) | (chosen < 0) | (chosen >= durations.length)
    place = where(is_lost, math.nan, fraction), where(is_between, end - start, 0)
    return Vector(cast(x, dtype) for x in place)


class _Segment(NamedTuple):
    """Where one channel stands."""

    values: Table
    #: All that its table has, so that a kernel does no work for the others.
    modes: Modes
    mode: Value
    first: Value
    key: Value
    fraction: Value
    seconds: Value

    @property
    def next_key(self) -> Value:
        """It plays a part even exactly at a key, where it gives the slope."""
        return where(self.seconds > 0, self.key + 1, self.key)

    def value(self, offset: Value | int) -> Vector:
        entry = self.values[self.first + offset]
        return Vector([entry] if isinstance(entry, Value) else entry)

    def straight(self, between: Callable[[Vector, Vector, Value], Vector]) -> Vector:
        """As if no key were cubic."""
        key = self.key if self.modes - {AT_REST} else 0
        if not {LINEAR, CUBIC} & self.modes:
            return self.value(key)
        start, end = key, self.next_key
        if CUBIC in self.modes:
            start, end = (where(equal(self.mode, CUBIC), 3 * i + 1, i) for i in (self.key, end))
        return between(self.value(start), self.value(end), self.fraction)

    def hermite(self) -> Vector:
        t, s, seconds = self.fraction, 1 - self.fraction, self.seconds
        start, end = 3 * self.key + 1, 3 * self.next_key + 1
        leaving = self.value(start) * (1 + 2 * t) + self.value(start + 1) * (seconds * t)
        arriving = self.value(end) * (1 + 2 * s) - self.value(end - 1) * (seconds * s)
        return leaving * (s * s) + arriving * (t * t)

    def finished(self, row: AnyRow) -> AnyRow:
        return undefined_where(is_nan(self.fraction), row)


def _segment(
    values: Table, track: Vector, keys: Table | Value, times: Table | Vector, modes: Modes
) -> _Segment:
    """A track is a channel's first value, its timeline and its mode."""
    first, timeline, mode = track
    key = keys[timeline] if isinstance(keys, Table) else keys
    fraction, seconds = times[timeline] if isinstance(times, Table) else times
    if AT_REST in modes:
        at_rest = equal(mode, AT_REST)
        key, fraction = where(at_rest, 0, key), where(at_rest, 0 * fraction, fraction)
        seconds = where(at_rest, 0, seconds)
    return _Segment(values, modes, mode, first, key, fraction, seconds)


def _numbers(segment: _Segment) -> Vector:
    found = segment.straight(lambda a, b, t: a + t * (b - a))
    if CUBIC in segment.modes:
        found = choose_rarely(equal(segment.mode, CUBIC), segment.hermite(), found)
    return segment.finished(found)


def _rotation(segment: _Segment) -> Quaternion:
    """The values are w first, whatever the order of the result."""
    arc = segment.straight(lambda a, b, t: Vector(along_short_arc(Quaternion(a), Quaternion(b), t)))
    if CUBIC in segment.modes:
        # From q to -q the curve passes through zero. Both are one rotation, which the arc keeps.
        curve, start = segment.hermite(), segment.value(3 * segment.key + 1)
        has_direction = dot(curve, curve) > _VANISHED * dot(start, start)
        arc = unit(choose_rarely(equal(segment.mode, CUBIC) & has_direction, curve, arc))
    return segment.finished(Quaternion(arc))


@operation(
    rotations=table_of(Kind((4,))),
    vectors=table_of(Kind((3,))),
    tracks=table_of(Kind((9,), precision="counts")),
    **_PLACES,
    spreads_nan=True,
    undefined=_NO_POSE,
)
def sample_nodes(
    rotations: Table,
    vectors: Table,
    tracks: Table,
    keys: Table | Value,
    times: Table | Vector,
    clip: Value | None,
    modes: tuple[Modes, Modes, Modes],
) -> tuple[Quaternion, Vector, Vector]:
    """A node's rotation, translation and scale, each by its own track."""
    own = tracks[_chosen(clip, tracks)].components
    rotation, translation, scale = (
        _segment(values, Vector(own[3 * i : 3 * i + 3]), keys, times, modes[i])
        for i, values in enumerate((rotations, vectors, vectors))
    )
    return _rotation(rotation), _numbers(translation), _numbers(scale)


@operation(
    weights=table_of(Kind(())),
    tracks=table_of(Kind((3,), precision="counts")),
    **_PLACES,
    spreads_nan=True,
    undefined=_NO_POSE,
)
def sample_weights(
    weights: Table,
    tracks: Table,
    keys: Table | Value,
    times: Table | Vector,
    clip: Value | None,
    modes: Modes,
) -> Value:
    return _numbers(_segment(weights, tracks[_chosen(clip, tracks)], keys, times, modes))[0]


#: The same two for clips of one timeline, whose key and fraction need not be looked up.
ON_ONE_TIMELINE = tuple(
    replace(op, kinds=op.kinds | {"keys": POSITION, "times": Kind((2,))})
    for op in (sample_nodes, sample_weights)
)
