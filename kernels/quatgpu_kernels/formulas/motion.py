"""Angular velocity, and interpolation between keys."""

from __future__ import annotations

import math

from ..ir.graph import Value, cast, equal, is_nan, sign_of, where
from ..ir.rows import (
    AnyRow,
    Quaternion,
    QuaternionMap,
    Vector,
    choose,
    choose_rarely,
    dot,
    undefined_where,
)
from ..numerics.precision import unit, well_scaled
from ..tracing.operation import (
    EXACT,
    FACTOR,
    POSITION,
    QUATERNION,
    ROTATION,
    VECTOR,
    Table,
    operation,
    table_of,
)
from .algebra import left_matrix, right_matrix
from .angles import from_rotvec, to_rotvec
from .core import along_short_arc, conjugate, multiply, relative, slerp
from .times import elapsed, interval

_BAD_TIMES = "the times go backwards or are not finite"
_BAD_KEYS = f"a key beside it is zero or not finite, or {_BAD_TIMES}"


def _then(q: Quaternion, turn: Quaternion, frame: str) -> Quaternion:
    return multiply(q, turn) if frame == "body" else multiply(turn, q)


def _matrix_of(turn: Quaternion, frame: str) -> QuaternionMap:
    return right_matrix(turn) if frame == "body" else left_matrix(turn)


@operation(q=QUATERNION, omega=VECTOR, spreads_nan=True)
def derivative(q: Quaternion, omega: Vector, frame: str = "body") -> Quaternion:
    return _then(q, Quaternion.of(0, 0.5 * omega), frame)


@operation(omega=VECTOR)
def rate_matrix(omega: Vector, frame: str = "body") -> QuaternionMap:
    return _matrix_of(Quaternion.of(0, 0.5 * omega), frame)


@operation(omega=VECTOR, dt=FACTOR, spreads_nan=True)
def transition_matrix(omega: Vector, dt: Value, frame: str = "body") -> QuaternionMap:
    return _matrix_of(from_rotvec(omega * dt), frame)


@operation(q=ROTATION, omega=VECTOR, dt=FACTOR, spreads_nan=True)
def step(q: Quaternion, omega: Vector, dt: Value, frame: str = "body") -> Quaternion:
    return unit(_then(q, from_rotvec(omega * dt), frame))


@operation(
    q=ROTATION,
    next_q=ROTATION,
    start=EXACT,
    end=EXACT,
    tick=EXACT,
    undefined="its times do not increase",
)
def angular_velocity(
    q: Quaternion, next_q: Quaternion, start: Value, end: Value, tick: Value, frame: str = "body"
) -> Vector:
    turn = relative(q, next_q) if frame == "body" else relative(conjugate(next_q), conjugate(q))
    seconds = tick * interval(start, end)
    return to_rotvec(turn) * cast(where(seconds > 0, 1 / seconds, math.nan), q.dtype)


@operation(q0=ROTATION, q1=ROTATION, t=FACTOR, spreads_nan=True)
def nlerp(q0: Quaternion, q1: Quaternion, t: Value) -> Quaternion:
    start, end = unit(q0), unit(q1) * sign_of(dot(q0, q1))
    return unit(well_scaled(start + t * (end - start)))


def following(own: AnyRow, after: AnyRow, fraction: Value, is_sound: Value) -> AnyRow:
    """The key to go towards. Exactly at a key it gives only the slope, so it may be unsound."""
    return choose_rarely(~is_sound, choose(fraction > 0, after, own), after)


@operation(keys=table_of(ROTATION), key=POSITION, at=FACTOR, spreads_nan=True, undefined=_BAD_KEYS)
def resample(keys: Table, key: Value, at: Value, method: str = "slerp") -> Quaternion:
    """`at` is the fraction of the way from this key to the next."""
    if method == "step":
        return undefined_where(is_nan(at), unit(Quaternion(keys[key])))
    own, after = keys[key], keys[key + 1]
    return along_short_arc(own, following(own, after, at, dot(after, after) > 0), at)


@operation(keys=table_of(ROTATION), times=table_of(EXACT), key=POSITION, spreads_nan=True)
def squad_controls(keys: Table, times: Table, key: Value) -> tuple[Quaternion, Quaternion]:
    """The two inner points of the segment that starts at `key`.

    Both segments at a key take the same rate there: their two turns over their two durations.
    At an end, a jump or a key with no answer, a segment takes its own mean rate.
    """
    before, own, after = (to_rotvec(relative(keys[key + i], keys[key + i + 1])) for i in (-1, 0, 1))
    spans = [elapsed(times[key + i], times[key + i + 1]) for i in (-1, 0, 1)]

    def excess(turn: Vector, span: Value) -> Vector:
        """This segment's duration times the rate at the shared key, less its own turn."""
        share = cast(where(span > 0, spans[1] / (spans[1] + span), 0), own.dtype)
        return choose((span > 0) & ~is_nan(turn[0]), (turn + own) * share - own, own.like([0] * 3))

    start, end = unit(keys[key]), unit(keys[key + 1]) * sign_of(dot(keys[key], keys[key + 1]))
    return (
        multiply(start, from_rotvec(0.5 * excess(before, spans[0]))),
        multiply(end, from_rotvec(-0.5 * excess(after, spans[2]))),
    )


@operation(
    keys=table_of(ROTATION),
    leaving=table_of(QUATERNION),
    arriving=table_of(QUATERNION),
    key=POSITION,
    at=FACTOR,
    spreads_nan=True,
    undefined=_BAD_KEYS,
)
def squad(keys: Table, leaving: Table, arriving: Table, key: Value, at: Value) -> Quaternion:
    """Shoemake's spherical quadrangle."""
    return _quadrangle(resample(keys, key, at), leaving[key], arriving[key], at)


@operation(
    keys=table_of(ROTATION),
    key_times=table_of(EXACT),
    key=POSITION,
    at=FACTOR,
    spreads_nan=True,
    undefined=_BAD_KEYS,
)
def squad_from_keys(keys: Table, key_times: Table, key: Value, at: Value) -> Quaternion:
    """The same, where each row finds its own segment's inner points."""
    return _quadrangle(resample(keys, key, at), *squad_controls(keys, key_times, key), at)


def _quadrangle(
    chord: Quaternion, leaving: Quaternion, arriving: Quaternion, at: Value
) -> Quaternion:
    curve = slerp(chord, slerp(leaving, arriving, at, False), 2 * at * (1 - at), False)
    return choose(equal(at, 0) & is_nan(curve.scalar), chord, curve)
