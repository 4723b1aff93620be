"""Series for values and derivatives at and near a zero vector.

Direction times f(length) is smooth at zero although neither factor is. As a series in the squared
length it has every derivative there, and loses no digits nearby.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from ..ir.graph import Value, surrogate, where
from ..ir.rows import AnyRow, Quaternion, Vector, choose, dot
from .elementary import log1p, polynomial

_TERMS = {4: 8, 8: 12}
# Of atan x / x, in x².
_ARCTANGENT = {
    size: [(-1) ** j / (2 * j + 1) for j in range(3 * terms // 2)] for size, terms in _TERMS.items()
}


def smoothed(row: AnyRow, near: Value, by_series: Iterable[Value]) -> AnyRow:
    """`row`, but where `near` holds it is differentiated as `by_series`, which equals it there."""
    return row.like(surrogate(x, where(near, y, x)) for x, y in zip(row, by_series, strict=True))


def stumpff_series(x: Value, k: int) -> Value:
    """cₖ(x) = Σ (-x)ʲ / (k + 2j)!, for |x| ≤ 1, and from k = 2 for |x| ≤ 4."""
    table = {
        size: [(-1) ** j / math.factorial(k + 2 * j) for j in range(terms)]
        for size, terms in _TERMS.items()
    }
    return polynomial(x, table)


def cos_sinc(square: Value) -> tuple[Value, Value]:
    """cos x and sin x / x, for |x²| < 1. A negative square gives cosh and sinh."""
    return stumpff_series(square, 0), stumpff_series(square, 1)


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
    square = dot(slope, slope)
    return Quaternion.of(0.5 * log1p(square), slope * polynomial(square, _ARCTANGENT))


def as_power_of(q: Quaternion, t: Value, turn: Quaternion) -> Quaternion:
    """`turn`, which must be (q / |q|)ᵗ, with its derivatives at and near a positive real q."""
    half = t * log_of_nearly_real(q).vector
    return smoothed(turn, (q.scalar > 0) & is_nearly_real(q) & is_short(half), exp_of_short(half))
