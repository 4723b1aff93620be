"""The pose, and the scale, that best take one set of points to another (Kabsch, Umeyama).

The moments are summed about an origin near each set's centroid, so that nothing cancels however
far away the set lies. The result does not depend on that origin.
"""

from __future__ import annotations

import math

import numpy as np

from ..ir.folds import sum_along
from ..ir.graph import Value, constant, equal, exponent, frozen, is_nan, maximum, sqrt, where
from ..ir.rows import Matrix, Pose, Vector, choose, dot, total, undefined_where
from ..numerics.precision import epsilon, scale_by_power, split_scale
from ..numerics.sums import scaled_sum, weight_apart
from ..tracing.operation import VECTOR, WEIGHT, Kind, operation, optional, wide
from .core import to_matrix
from .procrustes import best_fit

_POINTS = wide(VECTOR)
_ORIGIN = Kind((3,), precision="follows", wide=True)


def _without_holes(source: Vector, target: Vector, weight: Value) -> tuple[Vector, Vector]:
    """A pair of no weight plays no part, even if it is not finite."""
    is_hole = equal(weight, 0) & ~(abs(total([*source, *target])) < math.inf)
    return choose(is_hole, (0, 0, 0), source), choose(is_hole, (0, 0, 0), target)


@operation(source=_POINTS, target=_POINTS, weights=optional(WEIGHT), spreads_nan=True)
def centroids(
    source: Vector, target: Vector, weights: Value | None
) -> tuple[Vector, Vector, Value]:
    """Both centroids, and the total weight's power of two. They have no derivative."""
    if weights is None:
        terms, n = Vector([1, *source, *target]), constant(0, source.dtype)
    else:
        (weight, n), (a, b) = weight_apart(weights), _without_holes(source, target, weights)
        terms = Vector([weight, *(a * weight), *(b * weight)])
    (mass, *sums), power = scaled_sum(terms.map(frozen), n, -1)
    return Vector(sums[:3]) / mass, Vector(sums[3:]) / mass, power + exponent(mass)


def _rounding(points: Vector, centre: Vector, spread: Value) -> Value:
    """How far rounding to the type that they were given in may have moved the points."""
    given = points[0].args[0] if points[0].op == "cast" else points[0]
    eps = epsilon(given if given.dtype.kind == "f" else points)
    return 0.5 * eps * (sqrt(dot(centre, centre)) + spread)


@operation(
    source=_POINTS,
    target=_POINTS,
    weights=optional(WEIGHT),
    source_origin=_ORIGIN,
    target_origin=_ORIGIN,
    weight_power=optional(WEIGHT),
    spreads_nan=True,
    undefined="several poses fit equally well, a value is not finite, or a weight is negative",
)
def rigid_fit(
    source: Vector,
    target: Vector,
    weights: Value | None,
    source_origin: Vector,
    target_origin: Vector,
    weight_power: Value | None,
    scale: bool = False,
) -> Pose | tuple[Pose, Value]:
    source_origin, target_origin = source_origin.map(frozen), target_origin.map(frozen)
    a, b, weight = source - source_origin, target - target_origin, constant(1, source.dtype)
    weighted_a, weighted_b = a, b
    if weights is not None and weight_power is not None:
        weight = where(weights < 0, math.nan, scale_by_power(weights, -frozen(weight_power)))
        a, b = _without_holes(a, b, weights)
        weighted_a, weighted_b = a * weight, b * weight
    products = Matrix.of(*(a * y for y in weighted_b))
    terms = (weighted_a, weighted_b, dot(weighted_a, a), dot(weighted_b, b), products)
    mass, (a, b, aa, bb, products) = sum_along((weight, terms), -1)

    share = 1 / mass
    a, b, aa, bb = a * share, b * share, aa * share, bb * share
    covariance = products * share - Matrix.of(*(a * y for y in b))
    start, end, variance = source_origin + a, target_origin + b, aa - dot(a, a)
    spreads = sqrt(maximum(variance, 0)), sqrt(maximum(bb - dot(b, b), 0))
    roundings = _rounding(source, start, spreads[0]), _rounding(target, end, spreads[1])

    # Near a line, only the spread across it carries the points' rounding into the turn about it.
    # By Cauchy and Schwarz, its share of the whole spread is at most `across`.
    correlation = covariance * (1 / (spreads[0] * spreads[1]))
    across = sqrt(maximum(1 - dot(correlation, correlation), 0))
    noise = across * (roundings[0] * spreads[1] + roundings[1] * spreads[0])
    noise += roundings[0] * roundings[1] + 4 * epsilon(aa) * (sqrt(aa) * sqrt(bb))
    scaled, n = split_scale(covariance, keep_infinity=False)
    q = best_fit(scaled, frozen(scale_by_power(noise, -n)))

    turn, underflows = to_matrix(q), float(np.finfo(aa.dtype).tiny) / epsilon(aa)
    factor = dot(turn, covariance) / variance
    shift = end - (turn @ start) * factor if scale else end - turn @ start
    spoiled = is_nan(total(shift.components)) | (aa < underflows) | (bb < underflows)
    pose = undefined_where(spoiled, Pose.of(q, shift))
    return (pose, where(spoiled, math.nan, factor)) if scale else pose
