"""Series for derivatives at and near a zero vector.

Direction times f(length) is smooth at zero although neither factor is. As a series in the squared
length it has every derivative there, and loses no digits nearby.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import reduce

from ..ir.graph import Value, constant, surrogate, where
from ..ir.rows import AnyRow, Quaternion, Vector, choose, dot
from .elementary import log1p

_TERMS = {4: 8, 8: 12}


def smoothed(row: AnyRow, near: Value, by_series: Iterable[Value]) -> AnyRow:
    """`row`, but where `near` holds it is differentiated as `by_series`, which equals it there."""
    return row.like(surrogate(x, where(near, y, x)) for x, y in zip(row, by_series, strict=True))


def _sum(x: Value, coefficients: Sequence[float]) -> Value:
    return reduce(
        lambda rest, c: rest * x + c, coefficients[-2::-1], constant(coefficients[-1], x.dtype)
    )


def cos_sinc(square: Value) -> tuple[Value, Value]:
    """cos x and sin x / x, for |x²| < 1. A negative square gives cosh and sinh."""
    terms = range(_TERMS[square.dtype.itemsize])
    cosine, sinc = (
        _sum(-square, [1 / math.factorial(2 * k + odd) for k in terms]) for odd in (0, 1)
    )
    return cosine, sinc


def is_short(v: Vector) -> Value:
    return dot(v, v) < 1


def exp_of_short(v: Vector) -> Quaternion:
    cosine, sinc = cos_sinc(dot(v, v))
    return Quaternion.of(cosine, sinc * v)


def slope_of(q: Quaternion) -> Vector:
    """The vector part over the scalar part. It is the same at any size, and for -q."""
    return q.vector / q.scalar


def is_nearly_real(q: Quaternion) -> Value:
    return is_short(4 * slope_of(q))


def log_of_nearly_real(q: Quaternion) -> Quaternion:
    """log(q / w), where w is the scalar part. Any other q gives zero, so nothing overflows."""
    slope = slope_of(choose(~is_nearly_real(q), (1, 0, 0, 0), q))
    square, terms = dot(slope, slope), range(3 * _TERMS[q.dtype.itemsize] // 2)
    return Quaternion.of(
        0.5 * log1p(square), slope * _sum(-square, [1 / (2 * k + 1) for k in terms])
    )


def as_power_of(q: Quaternion, t: Value, turn: Quaternion) -> Quaternion:
    """`turn`, which must be (q / |q|)ᵗ, with its derivatives at and near a positive real q."""
    half = t * log_of_nearly_real(q).vector
    return smoothed(turn, (q.scalar > 0) & is_nearly_real(q) & is_short(half), exp_of_short(half))
