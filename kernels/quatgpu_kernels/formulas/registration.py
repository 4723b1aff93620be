"""The pose, and the scale, that best take one set of points to another (Kabsch, Umeyama).

A first pass lays a grid about each set's centroid. The second splits each point into a part on the
grid, whose products add up without any rounding, and a small rest. So nothing cancels however far
away a set lies, and a thin set keeps the digits that fix the turn about its length.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..ir.folds import sum_along
from ..ir.graph import (
    Value,
    clamp,
    constant,
    equal,
    exponent,
    frozen,
    is_nan,
    maximum,
    power_of_two,
    product,
    product_error,
    sqrt,
    where,
)
from ..ir.rows import Matrix, Pose, Quaternion, Vector, choose, cross, dot, total, undefined_where
from ..numerics.precision import epsilon, rescaled, scale_by_power, split_scale
from ..numerics.sums import scaled_sum, weight_apart
from ..tracing.operation import VECTOR, WEIGHT, Kind, operation, optional, wide
from .core import to_matrix
from .procrustes import best_fit, on_grid, polished

_POINTS = wide(VECTOR)
#: An origin, and the step of a grid that it lies on.
_GRID = Kind((4,), precision="follows", wide=True)
# Steps of 2⁻²⁴ of the root of the sum of squares leave room for any sum of products to be exact.
_GRID_BITS = 24
# Above this scalar part, which is below 23 degrees, R p - p rounds less than R p.
_SMALL_TURN = 0.98


class _Split(NamedTuple):
    """A vector from a grid's origin. Its derivative is all in the rest."""

    coarse: Vector
    rest: Vector

    @classmethod
    def of(cls, point: Vector, grid: Vector) -> _Split:
        nearest = on_grid(point, grid[3])
        return cls(nearest - _origin(grid), point - nearest)

    def times(self, weight: Value, step: Value) -> _Split:
        rounded = self.coarse.map(lambda x: product(x, weight))
        lost, coarse = self.coarse.map(lambda x: product_error(x, weight)), on_grid(rounded, step)
        return _Split(coarse, (rounded - coarse) + (lost + self.rest * weight))


def _origin(grid: Vector) -> Vector:
    return Vector(grid.components[:3])


def _outer(b: Vector, a: Vector) -> Matrix:
    return Matrix.of(*(a * y for y in b))


def _without_holes(source: Vector, target: Vector, weight: Value) -> tuple[Vector, Vector]:
    """A pair of no weight plays no part, even if it is not finite."""
    is_hole = equal(weight, 0) & ~(abs(total([*source, *target])) < math.inf)
    return choose(is_hole, (0, 0, 0), source), choose(is_hole, (0, 0, 0), target)


def _grid(means: Vector, count: Value) -> Vector:
    """From the mean point and the mean square. The spread may be a rough guess."""
    centre, square = _origin(means), means[3]
    variance = maximum(square - dot(centre, centre), 16 * epsilon(square) * square)
    step = power_of_two(clamp(exponent(sqrt(variance * count)) - _GRID_BITS, -600, 600))
    return Vector([*on_grid(centre, step), step])


@operation(source=_POINTS, target=_POINTS, weights=optional(WEIGHT), spreads_nan=True)
def grids(source: Vector, target: Vector, weights: Value | None) -> tuple[Vector, Vector, Value]:
    """Each set's grid, and a typical weight's power of two. The fit does not depend on them."""
    weight, n = constant(1, source.dtype), constant(0, source.dtype)
    a, b = source, target
    if weights is not None:
        (weight, n), (source, target) = weight_apart(weights), _without_holes(a, b, weights)
        a, b = source * weight, target * weight
    terms = Vector([weight, weight * weight, *a, dot(a, source), *b, dot(b, target)])
    (mass, squared, *sums), power = scaled_sum(terms.map(frozen), n, -1)
    # How many points count. With weights of extreme size it is a guess, but any guess is safe.
    count = clamp(mass * (mass / squared), 1, 2**40)
    start, end = (_grid(Vector(part) * (1 / mass), count) for part in (sums[:4], sums[4:]))
    return start, end, power + exponent(mass / count)


def _rounding(points: Vector, centre: Vector, spread: Value) -> Value:
    """How far rounding to the type that they were given in may have moved the points."""
    given = points[0].args[0] if points[0].op == "cast" else points[0]
    eps = epsilon(given if given.dtype.kind == "f" else points)
    return 0.5 * eps * (sqrt(dot(centre, centre)) + spread)


def _noise(covariance: Matrix, spreads: list[Value], roundings: list[Value]) -> Value:
    """How much of the covariance may be due to the points' rounding.

    Near a line, only the spread across it carries their rounding into the turn about it. By Cauchy
    and Schwarz, its share of the whole spread is at most `across`.
    """
    (a, b), (error_a, error_b) = spreads, roundings
    correlation = covariance * (1 / (a * b))
    across = sqrt(maximum(1 - dot(correlation, correlation), 0))
    return across * (error_a * b + error_b * a) + error_a * error_b + 4 * epsilon(a) * (a * b)


def _displacement(q: Quaternion, p: Vector) -> Vector:
    """R p - p, which for a small turn keeps its relative accuracy."""
    around = cross(q.vector, p)
    return 2 * (q.scalar * around + cross(q.vector, around))


@operation(
    source=_POINTS,
    target=_POINTS,
    weights=optional(WEIGHT),
    source_grid=_GRID,
    target_grid=_GRID,
    weight_power=optional(WEIGHT),
    spreads_nan=True,
    undefined="several poses fit equally well, a value is not finite, or a weight is negative",
)
def rigid_fit(
    source: Vector,
    target: Vector,
    weights: Value | None,
    source_grid: Vector,
    target_grid: Vector,
    weight_power: Value | None,
    scale: bool,
    is_float64: bool,
) -> Pose | tuple[Pose, Value]:
    """For a float32 result, plain float64 sums have digits enough, and are faster."""
    grid_a, grid_b = source_grid.map(frozen), target_grid.map(frozen)
    pair = (source, target) if weights is None else _without_holes(source, target, weights)
    p, r = pair[0] - _origin(grid_a), pair[1] - _origin(grid_b)
    split_p, split_r = map(_Split.of, pair, (grid_a, grid_b))
    weight, weighted_p, weighted_r = constant(1, source.dtype), p, r
    if weights is not None and weight_power is not None:
        weight = where(weights < 0, math.nan, scale_by_power(weights, -frozen(weight_power)))
        weighted_p, weighted_r, split_p = p * weight, r * weight, split_p.times(weight, grid_a[3])
    moments = weight, weighted_p, weighted_r, dot(weighted_p, p), dot(weighted_r, r)
    if is_float64:
        large = _outer(split_r.coarse, split_p.coarse)
        small = _outer(r, split_p.rest) + _outer(split_r.rest, split_p.coarse)
        mass, sum_a, sum_b, aa, bb, large, small = sum_along((*moments, large, small), -1)
    else:
        mass, sum_a, sum_b, aa, bb, large = sum_along((*moments, _outer(r, weighted_p)), -1)
        small = large.like([0] * 9)

    a, b = sum_a * (1 / mass), sum_b * (1 / mass)
    small, aa, bb = small - _outer(b, sum_a), aa - dot(a, sum_a), bb - dot(b, sum_b)
    start, end, covariance = _origin(grid_a) + a, _origin(grid_b) + b, large + small
    spreads = [sqrt(maximum(square / mass, 0)) for square in (aa, bb)]
    roundings = list(map(_rounding, (source, target), (start, end), spreads))
    noise = mass * _noise(covariance * (1 / mass), spreads, roundings)
    scaled, n = split_scale(covariance, keep_infinity=False)
    q = best_fit(scaled, frozen(scale_by_power(noise, -n)))
    if is_float64:
        q = polished(q, rescaled(large, -n), rescaled(small, -n))

    turn = to_matrix(q)
    factor = dot(turn, covariance) / aa
    if scale:
        shift = end - (turn @ start) * factor
    else:
        moved = (_origin(grid_b) - _origin(grid_a)) + (b - a)
        is_small = q.scalar > _SMALL_TURN
        shift = choose(is_small, moved - _displacement(q, start), end - turn @ start)
    underflows = float(np.finfo(aa.dtype).tiny) / epsilon(aa)
    spoiled = is_nan(total(shift.components)) | (aa < underflows) | (bb < underflows)
    pose = undefined_where(spoiled, Pose.of(q, shift))
    return (pose, where(spoiled, math.nan, factor)) if scale else pose
