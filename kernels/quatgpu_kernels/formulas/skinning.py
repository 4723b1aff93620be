"""Vertices that follow a weighted blend of joints."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable
from functools import reduce

from ..ir.graph import Value, equal, is_nan, sign_of, where
from ..ir.rows import (
    AnyRow,
    DualQuaternion,
    Matrix,
    Pose,
    Quaternion,
    Vector,
    choose,
    cross,
    dot,
    total,
    undefined_where,
)
from ..numerics.precision import split_length, well_scaled
from ..tracing.operation import POINT, POSITION, Kind, Table, operation, optional, table_of
from .core import from_matrix, rotate, to_matrix
from .geometry import affine_parts
from .rigid import dual_part, pose_of_dual, rigid_apply
from .skeletons import TRANSFORM

_VERTEX = {
    "vertices": POINT,
    "joints": Kind((4,), precision="counts"),
    "weights": Kind((4,), precision="follows"),
    "normals": optional(Kind((3,), precision="follows")),
}
_BAD_VERTEX = "its weights add up to zero, or one of its joints is out of range or not finite"
Skinned = Vector | tuple[Vector, Vector]


def _influences(count: Value, joints: Vector, weights: Vector) -> tuple[Value, list[Value], Vector]:
    """The strongest joint, all joints, and weights that sum to 1, or are NaN.

    A joint of no weight is replaced by the strongest, so that it cannot spoil the blend.
    """
    strongest, most = joints[0], weights[0]
    for joint, weight in list(zip(joints, weights))[1:]:
        strongest, most = where(weight > most, joint, strongest), where(weight > most, weight, most)
    used = [where(equal(weight, 0), strongest, joint) for joint, weight in zip(joints, weights)]
    whole = total(weights.components)
    valid = reduce(operator.and_, [whole > 0, *((i >= 0) & (i < count) for i in used)])
    return strongest, used, weights * where(valid, 1 / whole, math.nan)


@operation(count=POSITION, joints=_VERTEX["joints"], weights=_VERTEX["weights"], spreads_nan=True)
def clean_influences(count: Value, joints: Vector, weights: Vector) -> tuple[Vector, Vector]:
    """For a mesh that many frames share, so that each need not do it again."""
    _, used, weights = _influences(count, joints, weights)
    return Vector(used), weights


def _blend(weights: Iterable[Value], rows: Iterable[AnyRow]) -> AnyRow:
    return reduce(operator.add, (row * weight for weight, row in zip(weights, rows)))


def _unit_or_zero(v: Vector) -> Vector:
    direction, size = split_length(v)
    return choose(equal(size, 0), v, direction)


def _carried_normal(linear: Matrix, normal: Vector) -> Vector:
    """By the inverse transpose, so that it stays normal under any scale or mirror."""
    x, y, z = linear.rows
    cofactors = Matrix.of(cross(y, z), cross(z, x), cross(x, y))
    return _unit_or_zero(cofactors @ normal) * sign_of(dot(x, cofactors.rows[0]))


def _whole_or_nan(position: Vector, normal: Vector | None) -> Skinned:
    spoiled = is_nan(total([*position, *(normal or ())]))
    position = undefined_where(spoiled, position)
    return (
        position if normal is None else (position, undefined_where(spoiled, _unit_or_zero(normal)))
    )


@operation(matrices=table_of(TRANSFORM), **_VERTEX, spreads_nan=True, undefined=_BAD_VERTEX)
def skin(
    matrices: Table,
    vertices: Vector,
    joints: Vector,
    weights: Vector,
    normals: Vector | None,
    is_clean: bool = False,
) -> Skinned:
    """With `is_clean`, the joints and weights are those of `clean_influences`."""
    used = list(joints)
    if not is_clean:
        _, used, weights = _influences(matrices.length, joints, weights)
    blended = _blend(weights, (matrices[i] for i in used))
    linear, shift = affine_parts(blended)
    linears = [affine_parts(matrices[i])[0] for i in used]
    normal = normals and _blend(weights, (_carried_normal(m, normals) for m in linears))
    return _whole_or_nan(linear @ vertices + shift, normal)


@operation(matrices=TRANSFORM)
def dual_quaternion(matrices: Matrix) -> Vector:
    """The rigid part of a transform as 4 + 4 numbers, and then the stretch that comes before it."""
    linear, shift = affine_parts(matrices)
    x, y, z = (scaled := well_scaled(linear)).rows
    real = from_matrix(scaled * sign_of(dot(x, cross(y, z))))
    real = choose(is_nan(real.scalar), (1, 0, 0, 0), real)  # A flattened joint is all stretch.
    stretch = Matrix.of(*(to_matrix(real, True) @ column for column in linear.transposed.rows))
    return Vector((*real, *dual_part(Pose.of(real, shift)), *stretch.transposed))


@operation(duals=table_of(Kind((17,))), **_VERTEX, spreads_nan=True, undefined=_BAD_VERTEX)
def skin_dual(
    duals: Table, vertices: Vector, joints: Vector, weights: Vector, normals: Vector | None
) -> Skinned:
    """Kavan, Collins, Žára and O'Sullivan (2008): stretch linearly, and then move rigidly."""
    strongest, used, weights = _influences(duals.length, joints, weights)
    rows = [duals[i].components for i in used]
    pivot = Quaternion(duals[strongest].components[:4])
    signed = [w * sign_of(dot(pivot, Quaternion(row[:4]))) for w, row in zip(weights, rows)]
    pose = pose_of_dual(_blend(signed, (DualQuaternion(row[:8]) for row in rows)))
    stretches = [Matrix(row[8:], 3) for row in rows]

    position = rigid_apply(pose, _blend(weights, (m @ vertices for m in stretches)))
    normal = normals and rotate(
        pose.rotation, _blend(weights, (_carried_normal(m, normals) for m in stretches))
    )
    return _whole_or_nan(position, normal)
