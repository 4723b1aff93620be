"""Many poses along an axis: sampled between keys, chained, and averaged."""

from __future__ import annotations

import math

from ..ir.folds import scan
from ..ir.graph import Value, constant, is_nan
from ..ir.rows import Pose, Vector, dot, undefined_where
from ..numerics.precision import well_scaled
from ..numerics.sums import scaled_sum, weight_apart
from ..tracing.operation import FACTOR, POSITION, WEIGHT, Table, operation, optional, table_of, wide
from .averages import NO_AVERAGE, chordal_mean, chordal_term
from .motion import following
from .rigid import NO_ROTATION, POSE, chain, finished
from .screws import rigid_interpolate


@operation(
    poses=table_of(POSE),
    key=POSITION,
    at=FACTOR,
    spreads_nan=True,
    undefined="a pose beside it is not finite or has no rotation, or the times are out of order",
)
def rigid_resample(poses: Table, key: Value, at: Value, method: str = "slerp") -> Pose:
    """`at` is the fraction of the way from this key to the next."""
    if method == "step":
        return undefined_where(is_nan(at), finished(poses[key]))
    own, after = poses[key], poses[key + 1]
    is_sound = (dot(after.rotation, after.rotation) > 0) & (dot(after, after) < math.inf)
    return rigid_interpolate(own, following(own, after, at, is_sound), at, method)


def _then(earlier: Pose, later: Pose) -> Pose:
    pose = chain(earlier, later)
    return Pose.of(well_scaled(pose.rotation), pose.translation)


@operation(poses=POSE, spreads_nan=True, undefined=f"up to there, {NO_ROTATION}")
def rigid_cumulative_product(poses: Pose, axis: int) -> Pose:
    return finished(scan(_then, poses, (0, 0, 0, 1, 0, 0, 0), axis))


@operation(poses=wide(POSE), weights=optional(WEIGHT), spreads_nan=True, undefined=NO_AVERAGE)
def rigid_mean(poses: Pose, weights: Value | None, axis: int) -> Pose:
    one, zero = constant(1, poses.dtype), constant(0, poses.dtype)
    weight, n = (one, zero) if weights is None else weight_apart(weights)
    terms = Vector([weight, *(poses.translation * weight), *chordal_term(poses.rotation, weight)])
    mass, x, y, z, *chordal = scaled_sum(terms, n, axis)[0]
    return finished(Pose.of(chordal_mean(Vector(chordal)), Vector((x, y, z)) / mass))
