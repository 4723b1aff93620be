"""Tools against overflow, underflow and cancellation."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import reduce

import numpy as np

from ..ir.graph import (
    FLOAT64,
    DType,
    Value,
    cast,
    clamp,
    constant,
    copysign,
    equal,
    exponent,
    maximum,
    power_of_two,
    product,
    product_error,
    rarely,
    rint,
    sqrt,
    where,
)
from ..ir.rows import AnyRow, Row, Vector, choose, dot

#: A length between 2⁻¹² and 2¹² leaves room for its tenth power, even in float32.
SAFE_SQUARE = 2.0**24


def epsilon(x: Value | Row) -> float:
    return float(np.finfo(x.dtype).eps)


def split_scale(row: AnyRow, keep_infinity: bool = True) -> tuple[AnyRow, Value]:
    """Return (r, n) with row = r 2ⁿ exactly and r of a safe size. Usually n is 0."""
    info, largest = np.finfo(row.dtype), reduce(maximum, map(abs, row))
    n = clamp(exponent(largest), info.minexp, -info.minexp)
    factor = (
        power_of_two(-n) if keep_infinity else where(largest < math.inf, power_of_two(-n), math.nan)
    )
    scaled = row.map(lambda x: product(x, factor))
    square = dot(row, row)
    extreme = (square < 1 / SAFE_SQUARE) | (square > SAFE_SQUARE)
    *components, square, n = rarely(
        extreme, [*scaled, dot(scaled, scaled), n], [*row, square, constant(0, n.dtype)]
    )
    result = row.like(components)
    result.known_square = square
    return result, n


def well_scaled(row: AnyRow) -> AnyRow:
    """The same direction, at a size whose powers neither overflow nor underflow, or else NaN."""
    return split_scale(row, keep_infinity=False)[0]


def scaled_as(row: AnyRow, dtype: DType, scale: Callable[[AnyRow], AnyRow] = well_scaled) -> AnyRow:
    """Scale a stored row and convert it. Narrowing comes last, so a length of 1e300 survives."""
    roomy = FLOAT64 if row.dtype == FLOAT64 else dtype
    return scale(row.map(lambda x: cast(x, roomy))).map(lambda x: cast(x, dtype))


def scale_by_power(x: Value, n: Value) -> Value:
    """x 2ⁿ for a whole n, in two steps, since 2ⁿ itself may be out of range."""
    limit = -np.finfo(x.dtype).minexp
    half = clamp(rint(0.5 * n), -limit, limit)
    return product(product(x, power_of_two(half)), power_of_two(clamp(n - half, -limit, limit)))


def rescaled(row: AnyRow, n: Value) -> AnyRow:
    return row.map(lambda x: scale_by_power(x, n))


def length(row: Row) -> Value:
    """The Euclidean length, at any magnitude."""
    scaled, n = split_scale(row)
    return sqrt(dot(scaled, scaled)) * power_of_two(n)


def split_length(v: Vector, unit_power: Value | None = None) -> tuple[Vector, Value]:
    """The direction and the length, at any magnitude. The direction of zero is the x axis.

    With `unit_power` n, the length is in units of 2ⁿ.
    """
    scaled, n = split_scale(v)
    size = sqrt(dot(scaled, scaled))
    zero = equal(size, 0)
    direction = choose(zero, (1, 0, 0), scaled * (1 / where(zero, 1, size)))
    if unit_power is None:
        return direction, size * power_of_two(n)
    return direction, scale_by_power(size, n - unit_power)


def is_zero(row: Row) -> Value:
    return reduce(operator.and_, [equal(x, 0) for x in row])


def unit(row: AnyRow) -> AnyRow:
    """A well-scaled row at length 1. Zero gives NaN."""
    return row * (1 / sqrt(dot(row, row)))


def exact_sum(a: Value, b: Value) -> tuple[Value, Value]:
    """a + b and its rounding error (Knuth). A product that goes in must be a `product`."""
    rounded = a + b
    b_part = rounded - a
    return rounded, (a - (rounded - b_part)) + (b - b_part)


def determinant(a: Value, b: Value, c: Value, d: Value) -> Value:
    """a d - b c, accurate however much cancels, and exactly zero when the products are equal."""
    return (product(a, d) - product(b, c)) + (product_error(a, d) - product_error(b, c))


def accurate_cross(a: Vector, b: Vector) -> Vector:
    """The cross product, with full relative accuracy for nearly parallel vectors."""
    return Vector(determinant(a[i], a[j], b[i], b[j]) for i, j in ((1, 2), (2, 0), (0, 1)))


def split_product_error(a: Value, b: Value) -> Value:
    """`product_error` without fused multiply-add (Dekker): the halves' products are exact."""

    def halves(x: Value) -> tuple[Value, Value]:
        spread = product(x, 2.0 ** (np.finfo(x.dtype).nmant // 2 + 1) + 1)
        high = spread - (spread - x)
        return high, x - high

    (a1, a2), (b1, b2) = halves(a), halves(b)
    return (((a1 * b1 - product(a, b)) + a1 * b2) + a2 * b1) + a2 * b2


def rint_by_addition(x: Value) -> Value:
    """`rint` for processors with no instruction for it: a large sum has no fraction bits."""
    large = 1 / epsilon(x)
    return where(abs(x) < large, copysign((abs(x) + large) - large, x), x)
