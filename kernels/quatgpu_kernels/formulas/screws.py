"""Twists, and the paths between poses."""

from __future__ import annotations

from ..ir.graph import Value, is_nan, sign_of, where
from ..ir.rows import Pose, Vector, choose, dot, undefined_where
from ..tracing.operation import FACTOR, Kind, operation
from .angles import to_rotvec
from .core import canonical, multiply, relative, rotate, slerp
from .jacobians import inverse_jacobian_of_turn, turn_and_jacobian
from .rigid import NO_ROTATION, POSE, finished


def _halves(twist: Vector) -> tuple[Vector, Vector]:
    return Vector(twist.components[:3]), Vector(twist.components[3:])


@operation(twist=Kind((6,)), spreads_nan=True)
def rigid_exp(twist: Vector) -> Pose:
    rotvec, velocity = _halves(twist)
    q, jacobian = turn_and_jacobian(rotvec)
    t = jacobian @ velocity
    return undefined_where(is_nan(t[0]), Pose.of(q, t))


@operation(pose=POSE, spreads_nan=True, undefined=NO_ROTATION)
def rigid_log(pose: Pose) -> Vector:
    rotvec = to_rotvec(pose.rotation)
    velocity = inverse_jacobian_of_turn(rotvec, pose.rotation) @ pose.translation
    return undefined_where(is_nan(velocity[0]), Vector((*rotvec, *velocity)))


def along_line(start: Vector, end: Vector, t: Value) -> Vector:
    """From the nearer end, so that it is exact at both, and where they are equal."""
    late = t > 0.5
    return choose(late, end, start) + where(late, t - 1, t) * (end - start)


def along_screw(a: Pose, b: Pose, t: Value) -> Pose:
    """a exp(t log(a⁻¹ b)), from the nearer end.

    Turning the axis into the world's frame spares turning the motion.
    """
    step, late = relative(a.rotation, b.rotation), t > 0.5
    rotvec, part = to_rotvec(step), where(late, t - 1, t)
    in_world = rotate(a.rotation, rotvec)
    # From b the same screw is run backwards, so its velocity there is by the transposed Jacobian.
    inverse = inverse_jacobian_of_turn(rotvec, step)._replace(n=choose(late, -in_world, in_world))
    velocity = inverse @ (b.translation - a.translation)
    turn, jacobian = turn_and_jacobian(part * in_world)
    end = b.rotation * sign_of(dot(step, canonical(step)))
    q, origin = choose(late, end, a.rotation), choose(late, b.translation, a.translation)
    return Pose.of(multiply(turn, q), origin + jacobian @ (part * velocity))


@operation(a=POSE, b=POSE, t=FACTOR, spreads_nan=True, undefined=NO_ROTATION)
def rigid_interpolate(a: Pose, b: Pose, t: Value, method: str = "slerp") -> Pose:
    if method == "screw":
        return finished(along_screw(a, b, t))
    q = slerp(a.rotation, b.rotation, t)
    return finished(Pose.of(q, along_line(a.translation, b.translation, t)))
