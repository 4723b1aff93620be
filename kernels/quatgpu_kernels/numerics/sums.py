"""Sums of products that neither overflow nor underflow: a power of two travels beside them."""

from __future__ import annotations

import math

import numpy as np

from ..ir.folds import reduce, sum_along
from ..ir.graph import FLOAT64, Value, clamp, constant, equal, maximum, power_of_two, rarely, where
from ..ir.rows import AnyRow, Row, Vector, choose, dot
from .precision import is_zero, split_scale

#: A sum and the power of two that scales it.
Scaled = tuple[Vector, Value]

_BELOW_EVERY_POWER = -1e6


def is_widened(row: Row) -> bool:
    """Whether it is float64 from a narrower type, so that products of a few stay in range."""
    return row.dtype == FLOAT64 and all(x.op == "cast" for x in row)


def split_unless_zero(row: AnyRow) -> tuple[AnyRow, Value]:
    """As `split_scale`, but zero keeps the power 0. A tiny one would round its derivative away."""
    scaled, n = split_scale(row)
    return choose(is_zero(row), row, scaled), where(is_zero(row), 0, n)


def apart(row: AnyRow) -> tuple[AnyRow, Value]:
    """Return (r, n) with row = r 2ⁿ, where products of four such r are safe. Usually n is 0."""
    zero = constant(0, row.dtype)
    if is_widened(row):
        return row, zero
    square, limit = dot(row, row), 2.0 ** (np.finfo(row.dtype).maxexp // 5)
    extreme = (square < 1 / limit) | (square > limit)
    if row.shape == (1,):  # A mask of zero weights is nothing rare.
        extreme &= ~is_zero(row)
    scaled, n = split_unless_zero(row)
    *components, square, n = rarely(
        extreme, [*scaled, dot(scaled, scaled), n], [*row, square, zero]
    )
    result = row.like(components)
    result.known_square = square
    return result, n


def weight_apart(weight: Value) -> tuple[Value, Value]:
    """As `apart`, but a negative weight is NaN."""
    (scaled,), n = apart(Vector([weight]))
    return where(scaled < 0, math.nan, scaled), n


def plus(m: Value, n: Value) -> Value:
    """m + n, but free where either is known to be zero."""
    zero = constant(0, m.dtype)
    return m if n is zero else n if m is zero else m + n


def rank(terms: Vector, n: Value) -> Value:
    """The power, or for zeros one that gives way to any other."""
    return where(is_zero(terms), _BELOW_EVERY_POWER, n)


def in_units(terms: Vector, n: Value, unit: Value) -> Vector:
    """terms 2ⁿ in units of a power of two that is at least their `rank`."""
    info, shift = np.finfo(terms.dtype), n - unit
    # Only zeros can be above the unit. Their factor matters all the same, to their derivatives.
    factor = power_of_two(clamp(shift, info.minexp, -info.minexp))
    return terms * where(shift < info.minexp, 0, factor)


def add_scaled(earlier: Scaled, later: Scaled) -> Scaled:
    (a, m), (b, n) = earlier, later
    unit = maximum(rank(a, m), rank(b, n))
    slow = in_units(a, m, unit) + in_units(b, n, unit)
    *sums, power = rarely(~equal(m, n), [*slow, unit], [*(a + b), m])
    return Vector(sums), power


def scaled_sum(terms: Vector, n: Value, axis: int) -> Scaled:
    """The sum of terms 2ⁿ along an axis, as sums and their power of two."""
    if n.op == "constant":
        return sum_along(terms, axis), n
    return reduce(add_scaled, (terms, n), ([0] * len(terms.components), 0), axis)
