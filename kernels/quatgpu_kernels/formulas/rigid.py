"""Poses: their algebra, and other ways to write one."""

from __future__ import annotations

from collections.abc import Sequence

from ..ir.graph import DType, Value, cast, is_nan, power_of_two
from ..ir.rows import (
    DualQuaternion,
    Matrix,
    Pose,
    Quaternion,
    Vector,
    cross,
    dot,
    total,
    undefined_where,
)
from ..numerics.precision import scaled_as, split_scale, unit
from ..tracing.operation import POINT, QUATERNION, VECTOR, Kind, operation
from .core import conjugate, multiply, relative, rotate, to_matrix
from .geometry import from_homogeneous, to_homogeneous

NO_ROTATION = "a quaternion is zero, or the result overflows"


def _read_pose(values: Sequence[Value], dtype: DType, scalar_first: bool) -> Pose:
    pose = Pose.stored(values, values[0].dtype, scalar_first)
    return Pose.of(scaled_as(pose.rotation, dtype), pose.translation.map(lambda x: cast(x, dtype)))


def _with_well_scaled_real(d: DualQuaternion) -> DualQuaternion:
    real, n = split_scale(d.real, keep_infinity=False)
    return DualQuaternion.of(real, d.dual * power_of_two(-n))


def _read_dual(values: Sequence[Value], dtype: DType, scalar_first: bool) -> DualQuaternion:
    d = DualQuaternion.stored(values, values[0].dtype, scalar_first)
    return scaled_as(d, dtype, _with_well_scaled_real)


#: Its quaternion arrives scaled to a safe size, as a `ROTATION` does.
POSE = Kind((7,), reader=_read_pose)
#: Both parts arrive scaled by the factor that takes the real one to a safe size.
DUAL_QUATERNION = Kind((8,), reader=_read_dual)


def finished(pose: Pose) -> Pose:
    """With its quaternion at unit length, or all NaN if a part of it has no answer."""
    q, t = unit(pose.rotation), pose.translation
    return undefined_where(is_nan(total([q.scalar, *t])), Pose.of(q, t))


def chain(a: Pose, b: Pose) -> Pose:
    """b and then a. The quaternions' lengths multiply."""
    return Pose.of(multiply(a.rotation, b.rotation), rigid_apply(a, b.translation))


def seen_from(a: Pose, b: Pose) -> Pose:
    """a⁻¹ b, accurate however close they are. The quaternions' lengths multiply."""
    return Pose.of(relative(a.rotation, b.rotation), rigid_apply(a, b.translation, True))


@operation(q=QUATERNION, translation=VECTOR)
def rigid_pack(q: Quaternion, translation: Vector) -> Pose:
    return Pose.of(q, translation)


@operation(pose=Kind((7,), reader=Pose.stored))
def rigid_unpack(pose: Pose) -> tuple[Quaternion, Vector]:
    return pose.rotation, pose.translation


@operation(q=QUATERNION, spreads_nan=True)
def pure_rotation(q: Quaternion) -> Pose:
    return Pose((0, 0, 0, *q))


@operation(a=POSE, b=POSE, spreads_nan=True, undefined=NO_ROTATION)
def rigid_compose(a: Pose, b: Pose) -> Pose:
    return finished(chain(a, b))


@operation(a=POSE, spreads_nan=True, undefined=NO_ROTATION)
def rigid_inverse(a: Pose) -> Pose:
    return finished(Pose.of(conjugate(a.rotation), rotate(a.rotation, -a.translation, True)))


@operation(a=POSE, b=POSE, spreads_nan=True, undefined=NO_ROTATION)
def rigid_between(a: Pose, b: Pose) -> Pose:
    return finished(seen_from(a, b))


@operation(pose=POSE, points=POINT, spreads_nan=True, undefined=NO_ROTATION)
def rigid_apply(pose: Pose, points: Vector, inverse: bool = False) -> Vector:
    q, t = pose.rotation, pose.translation
    if inverse:
        return rotate(q, points - t, True)
    return undefined_where(is_nan(total(t.components)), rotate(q, points) + t)


@operation(pose=POSE, undefined=NO_ROTATION)
def rigid_to_matrix(pose: Pose) -> Matrix:
    return to_homogeneous(pose.rotation, pose.translation)


@operation(m=Kind((4, 4)), undefined=from_homogeneous.undefined)
def rigid_from_matrix(m: Matrix) -> Pose:
    return Pose.of(*from_homogeneous(m))


@operation(pose=POSE, spreads_nan=True, undefined=NO_ROTATION)
def rigid_adjoint(pose: Pose) -> Matrix:
    """It takes the twist (ω, v) to (R ω, t x R ω + R v)."""
    r = to_matrix(pose.rotation)
    moments = Matrix.of(*(cross(pose.translation, column) for column in r.transposed.rows))
    upper = [(*row, 0, 0, 0) for row in r.rows]
    lower = [(*left, *right) for left, right in zip(moments.transposed.rows, r.rows)]
    return undefined_where(is_nan(total(moments.rows[0].components)), Matrix.of(*upper, *lower))


def dual_part(pose: Pose) -> Quaternion:
    """½ t q, which goes with the real part q at any length."""
    return multiply(Quaternion.of(0, 0.5 * pose.translation), pose.rotation)


def pose_of_dual(d: DualQuaternion) -> Pose:
    """Its quaternion is the real part, at that length."""
    return Pose.of(d.real, multiply(d.dual, conjugate(d.real)).vector * (2 / dot(d.real, d.real)))


@operation(pose=POSE, spreads_nan=True, undefined=NO_ROTATION)
def rigid_to_dual_quaternion(pose: Pose) -> DualQuaternion:
    pose = finished(pose)
    return DualQuaternion.of(pose.rotation, dual_part(pose))


@operation(
    d=DUAL_QUATERNION,
    spreads_nan=True,
    undefined="its real part is zero, or the result overflows",
)
def rigid_from_dual_quaternion(d: DualQuaternion) -> Pose:
    return finished(pose_of_dual(d))
