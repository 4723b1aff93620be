"""The one rotation that best fits many things: a sum in float64, and its top eigenvector."""

from __future__ import annotations

import math

from ..ir.graph import Value, constant, equal, sqrt, where
from ..ir.rows import Matrix, Quaternion, Vector, dot
from ..numerics.precision import is_zero, well_scaled
from ..numerics.sums import apart, plus, scaled_sum, weight_apart
from ..tracing.operation import ROTATION, VECTOR, WEIGHT, operation, optional, wide
from .core import canonical_unit, davenport
from .eigen import symmetric, top_eigenvector, upper_triangle

NO_AVERAGE = (
    "a value is not finite, a quaternion is zero, a weight is negative, or nothing has any weight"
)


def chordal_term(q: Quaternion, weight: Value | None = None) -> Vector:
    """The upper triangle of weight q qᵀ / |q|²."""
    weighted = q * ((1 if weight is None else weight) / dot(q, q))
    return upper_triangle(Matrix.of(*(q * x for x in weighted)))


def chordal_mean(sums: Vector) -> Quaternion:
    """From a sum of `chordal_term`s, at any scale."""
    return canonical_unit(top_eigenvector(symmetric(well_scaled(sums))))


def best_turn(covariance: Matrix) -> Quaternion:
    """From a sum of target sourceᵀ, at any scale. Zero, which fits all, gives the identity."""
    b = well_scaled(covariance)
    # The shift makes the largest eigenvalue the largest in size too.
    shift = where(is_zero(b), 1, sqrt(dot(b, b)))
    return canonical_unit(top_eigenvector(davenport(b, shift)))


@operation(q=wide(ROTATION), weights=optional(WEIGHT), spreads_nan=True, undefined=NO_AVERAGE)
def mean(q: Quaternion, weights: Value | None, axis: int) -> Quaternion:
    weight, n = (None, constant(0, q.dtype)) if weights is None else weight_apart(weights)
    return chordal_mean(scaled_sum(chordal_term(q, weight), n, axis)[0])


@operation(
    source=wide(VECTOR),
    target=wide(VECTOR),
    weights=optional(WEIGHT),
    spreads_nan=True,
    undefined="a value is not finite, a weight is negative, or no pair has any length and weight",
)
def align(source: Vector, target: Vector, weights: Value | None) -> Quaternion:
    (a, m), (b, n) = apart(source), apart(target)
    # Pairs may cancel, and then any rotation is as good as another. That differs from no pairs.
    power, size = plus(m, n), dot(a, a) * dot(b, b)
    if weights is not None:
        weight, k = weight_apart(weights)
        b, power, size = b * weight, plus(power, k), size * weight
    terms = [x * y for x in b for y in a]
    *covariance, total = scaled_sum(Vector([*terms, size]), power, -1)[0]
    turn = best_turn(Matrix(covariance, 3))
    return turn.map(lambda x: where(equal(total, 0), math.nan, x))
