"""A rotation as a twist about an axis and a swing away from it."""

from __future__ import annotations

from ..ir.graph import is_nan, sqrt
from ..ir.rows import Quaternion, Vector, choose, cross, dot, undefined_where
from ..numerics.precision import accurate_cross, epsilon, unit
from ..tracing.operation import DIRECTION, ROTATION, operation


@operation(q=ROTATION, axis=DIRECTION, spreads_nan=True)
def swing_twist(q: Quaternion, axis: Vector) -> tuple[Quaternion, Quaternion]:
    """The twist is q without the part across the axis. A small swing keeps its accuracy."""
    n, per_length = unit(axis), 1 / sqrt(dot(q, q))
    along = dot(q.vector, n)
    kept = sqrt(q.scalar * q.scalar + along * along)
    cosine, sine = q.scalar / kept, along / kept
    sideways = accurate_cross(axis, q.vector) * (1 / sqrt(dot(axis, axis)))
    swing = Quaternion.of(kept, cosine * cross(sideways, n) + sine * sideways)

    half_turn = kept * per_length <= 2 * epsilon(q)
    swing = choose(half_turn, (abs(q.scalar), *q.vector), swing) * per_length
    twist = choose(half_turn, (1, 0, 0, 0), Quaternion.of(cosine, sine * n))
    spoiled = is_nan(kept * per_length)
    return undefined_where(spoiled, swing), undefined_where(spoiled, twist)
