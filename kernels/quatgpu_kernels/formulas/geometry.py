"""Rigid motions, other ways to write a rotation, and rotations between things."""

from __future__ import annotations

import math

from ..ir.graph import Value, equal, is_nan, maximum, power_of_two, sqrt, where
from ..ir.rows import Matrix, Quaternion, Vector, choose, cross, dot, undefined_where
from ..numerics.elementary import atan2
from ..numerics.precision import (
    accurate_cross,
    epsilon,
    is_zero,
    length,
    split_length,
    split_scale,
    unit,
    well_scaled,
)
from ..tracing.operation import (
    DIRECTION,
    FACTOR,
    POINT,
    ROTATION,
    VECTOR,
    Kind,
    operation,
    optional,
)
from .core import canonical, canonical_unit, fit_matrix, from_matrix, relative, rotate, to_matrix
from .eigen import largest_column


def homogeneous(linear: Matrix, translation: Vector | None) -> Matrix:
    shifts = translation or linear.rows[0].like((0, 0, 0))
    return Matrix.of(*((*row, shift) for row, shift in zip(linear.rows, shifts)), (0, 0, 0, 1))


def affine_parts(m: Matrix) -> tuple[Matrix, Vector]:
    """The linear part and the translation of a 3x4 or 4x4 matrix."""
    rows = m.rows[:3]
    return Matrix.of(*(row.components[:3] for row in rows)), Vector(row[3] for row in rows)


@operation(q=ROTATION, translation=optional(VECTOR))
def to_homogeneous(q: Quaternion, translation: Vector | None) -> Matrix:
    return undefined_where(is_zero(q), homogeneous(to_matrix(q), translation))


@operation(m=Kind((4, 4)), undefined="m is a mirror, is singular, or does not end in 0, 0, 0, 1")
def from_homogeneous(m: Matrix) -> tuple[Quaternion, Vector]:
    linear, translation = affine_parts(m)
    q = from_matrix(well_scaled(linear))
    bad = is_nan(q.scalar)
    for bottom in m.rows[3:]:  # A transposed matrix must not pass for one with no translation.
        stray = bottom - bottom.like((0, 0, 0, 1))
        bad = bad | (dot(stray, stray) > 1e-6)
    return undefined_where(bad, q), undefined_where(bad, translation)


@operation(q=ROTATION, spreads_nan=True)
def to_6d(q: Quaternion, layout: str = "columns") -> Vector:
    return Vector(to_matrix(q, layout == "columns").components[:6])


@operation(x=Kind((6,)), spreads_nan=True, undefined="its two vectors are parallel, or one is zero")
def from_6d(x: Vector, layout: str = "columns") -> Quaternion:
    """Gram-Schmidt, by cross products, which stay accurate for nearly parallel vectors."""
    a, b = well_scaled(Vector(x.components[:3])), well_scaled(Vector(x.components[3:]))
    first, (third, area) = unit(a), split_length(accurate_cross(a, b))
    m = Matrix.of(first, cross(third, first), third)
    k, _ = fit_matrix(m.transposed if layout == "columns" else m)
    parallel = area <= epsilon(x) * sqrt(dot(a, a) * dot(b, b))
    return undefined_where(parallel, canonical_unit(k @ largest_column(k)))


@operation(q=ROTATION, spreads_nan=True)
def to_mrp(q: Quaternion) -> Vector:
    q = canonical(q)
    return q.vector * (1 / (sqrt(dot(q, q)) + q.scalar))


@operation(p=VECTOR, spreads_nan=True)
def from_mrp(p: Vector) -> Quaternion:
    """(1 - p², 2 p) / (1 + p²), with 1 and a large p scaled down together."""
    one = power_of_two(-maximum(split_scale(p)[1], 0))
    p = p * one
    return Quaternion.of(one * one - dot(p, p), 2 * one * p) * (1 / (one * one + dot(p, p)))


@operation(a=DIRECTION, b=DIRECTION, spreads_nan=True)
def from_two_vectors(a: Vector, b: Vector) -> Quaternion:
    """(1 + cos, sin axis) up to a right angle, and beyond it (sin, (1 - cos) axis)."""
    across, along, lengths = accurate_cross(a, b), dot(a, b), sqrt(dot(a, a) * dot(b, b))
    x, y, z = a
    any_normal = choose(abs(x) > abs(z), (-y, x, 0), Vector((0, -z, y)))
    axis, _ = split_length(choose(is_zero(across), any_normal, across))
    obtuse = Quaternion.of(length(across), (lengths - along) * axis)
    return unit(choose(along < 0, obtuse, Quaternion.of(lengths + along, across)))


@operation(p=ROTATION, q=ROTATION, spreads_nan=True)
def angle_between(p: Quaternion, q: Quaternion) -> Value:
    turn = relative(p, q)
    angle = 2 * atan2(length(turn.vector), abs(turn.scalar))
    return where(is_zero(p) | is_zero(q), math.nan, angle)


@operation(
    q=ROTATION,
    points=POINT,
    translation=optional(VECTOR),
    center=optional(VECTOR),
    scale=optional(FACTOR),
    undefined="a scale of zero cannot be undone, or the result overflows",
)
def transform(
    q: Quaternion,
    points: Vector,
    translation: Vector | None,
    center: Vector | None,
    scale: Value | None,
    inverse: bool = False,
) -> Vector:
    """Move from one fixed point to the other, turning and scaling on the way."""
    moved = center + translation if center and translation else center or translation
    start, end = (moved, center) if inverse else (center, moved)
    arm = points - start if start else points
    if scale is not None:
        arm = arm * (where(equal(scale, 0), math.nan, 1 / scale + 0 * scale) if inverse else scale)
    turned = rotate(q, arm, inverse)
    return turned + end if end else turned
