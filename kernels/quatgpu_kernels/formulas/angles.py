"""Rotations as angles: about an axis, as a vector, and Euler's three."""

from __future__ import annotations

import math
from functools import reduce

from ..ir.graph import Value, sqrt, where
from ..ir.rows import Quaternion, Vector, choose, dot, undefined_where
from ..numerics.elementary import atan2, sin_cos, sin_cos_of_part
from ..numerics.precision import epsilon, is_zero, length, split_length, unit
from ..numerics.series import exp_of_short, is_nearly_real, is_short, log_of_nearly_real, smoothed
from ..tracing.operation import DIRECTION, NUMBER, ROTATION, VECTOR, operation
from .core import canonical, multiply


def _half_sin_cos(angle: Value, degrees: bool) -> tuple[Value, Value]:
    return sin_cos_of_part(angle, 720) if degrees else sin_cos(0.5 * angle)


def _in_unit(angle: Value, degrees: bool) -> Value:
    return angle * (180 / math.pi) if degrees else angle


@operation(axis=DIRECTION, angle=NUMBER)
def from_axis_angle(axis: Vector, angle: Value, degrees: bool = False) -> Quaternion:
    sine, cosine = _half_sin_cos(angle, degrees)
    return undefined_where(is_zero(axis), Quaternion.of(cosine, sine * unit(axis)))


@operation(q=ROTATION)
def to_axis_angle(q: Quaternion, degrees: bool = False) -> tuple[Vector, Value]:
    axis, size = split_length(canonical(q).vector)
    angle = _in_unit(2 * atan2(size, canonical(q).scalar), degrees)
    return undefined_where(is_zero(q), axis), where(is_zero(q), math.nan, angle)


@operation(v=VECTOR, spreads_nan=True)
def from_rotvec(v: Vector, degrees: bool = False) -> Quaternion:
    axis, angle = split_length(v)
    sine, cosine = _half_sin_cos(angle, degrees)
    half = v * (math.pi / 360 if degrees else 0.5)
    return smoothed(Quaternion.of(cosine, sine * axis), is_short(half), exp_of_short(half))


@operation(q=ROTATION, spreads_nan=True)
def to_rotvec(q: Quaternion, degrees: bool = False) -> Vector:
    axis, size = split_length(canonical(q).vector)
    half = atan2(size, canonical(q).scalar)
    rotvec = axis * where(is_zero(q), math.nan, _in_unit(2 * half, degrees))
    by_series = log_of_nearly_real(q).vector.map(lambda x: _in_unit(2 * x, degrees))
    return smoothed(rotvec, is_nearly_real(q), by_series)


@operation(angles=VECTOR, spreads_nan=True)
def from_euler(angles: Vector | Value, seq: str = "ZYX", degrees: bool = False) -> Quaternion:
    turns = []
    for letter, angle in zip(seq.lower(), angles if isinstance(angles, Vector) else [angles]):
        sine, cosine = _half_sin_cos(angle, degrees)
        zero = cosine - cosine  # NaN if the angle is.
        turns.append(Quaternion((cosine, *(sine if letter == x else zero for x in "xyz"))))
    return reduce(multiply, turns if seq.isupper() else turns[::-1])


@operation(q=ROTATION)
def to_euler(q: Quaternion, seq: str = "ZYX", degrees: bool = False) -> Vector:
    """After Bernardes and Viollet (2022), for extrinsic turns about axes i, j and then i or k.

    Two complex numbers made of q's components have the phases (last ± first) / 2, and the ratio
    of their lengths gives the middle angle. At gimbal lock one of them vanishes.
    """
    intrinsic = seq.isupper()
    i, j, last_axis = ("xyz".index(letter) for letter in seq.lower()[:: -1 if intrinsic else 1])
    k, handedness = 3 - i - j, 1 if (j - i) % 3 == 1 else -1
    w, a, b, c = q.scalar, q.vector[i], q.vector[j], handedness * q.vector[k]
    if last_axis == i:
        plus, minus = Vector((w, a)), Vector((b, c))
        middle = 2 * atan2(length(minus), length(plus))
    else:
        plus, minus = Vector((w - b, a + c)), Vector((w + b, c - a))
        middle = atan2(2 * (w * b - a * c), sqrt(dot(plus, plus) * dot(minus, minus)))

    # At lock, the phase that is lost is chosen so that the caller's third angle is zero.
    noise, mirror = (2 * epsilon(q)) ** 2, 1 if intrinsic else -1
    lost_plus = dot(plus, plus) <= noise * dot(minus, minus)
    lost_minus = dot(minus, minus) <= noise * dot(plus, plus)
    x1, y1 = choose(lost_plus, (minus[0], mirror * minus[1]), plus)
    x2, y2 = choose(lost_minus, (plus[0], mirror * plus[1]), minus)
    # Adding zero makes a half turn π, and never -π.
    first = atan2(y1 * x2 - x1 * y2 + 0.0, x1 * x2 + y1 * y2)
    last = atan2(
        (y1 * x2 + x1 * y2) * (1 if last_axis == i else handedness) + 0.0, x1 * x2 - y1 * y2
    )
    first, last = (last, first) if intrinsic else (first, last)
    angles = Vector((first, middle, where(lost_plus | lost_minus, 0, last)))
    return undefined_where(~(dot(q, q) > 0), angles.map(lambda x: _in_unit(x, degrees) + 0.0))
