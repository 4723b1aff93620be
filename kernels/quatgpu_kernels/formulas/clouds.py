"""Point clouds: points as a file stores them, and lidar sweeps."""

from __future__ import annotations

import math

from ..ir.graph import FLOAT64, DType, Value, cast, is_nan, rarely
from ..ir.rows import Matrix, Pose, Quaternion, Vector, dot, total, undefined_where
from ..numerics.precision import is_zero, length, unit
from ..tracing.operation import (
    EXACT,
    FACTOR,
    POINT,
    POSITION,
    ROTATION,
    VECTOR,
    Kind,
    Table,
    operation,
    optional,
    table_of,
)
from .affine import affine
from .geometry import transform
from .motion import following, resample
from .rigid import rigid_apply, seen_from
from .screws import along_line

#: Map coordinates, which stay float64 until the reference has been subtracted.
PLACE = Kind((3,), precision="keeps")


def _stored(points: Vector, moved: Vector, stored: DType) -> Vector:
    """Rounded once to the file's type. A point that is not finite stays as it is."""
    before, after = (row.map(lambda x: cast(x, stored)) for row in (points, moved))
    not_finite = is_nan(total([0 * x for x in before]))
    return Vector(rarely(not_finite, before.components, after.components))


@operation(
    q=ROTATION,
    points=POINT,
    translation=optional(VECTOR),
    center=optional(VECTOR),
    scale=optional(FACTOR),
    spreads_nan=True,
)
def move_stored(
    q: Quaternion,
    points: Vector,
    translation: Vector | None,
    center: Vector | None,
    scale: Value | None,
    inverse: bool = False,
    stored: DType = FLOAT64,
) -> Vector:
    return _stored(points, transform(q, points, translation, center, scale, inverse), stored)


@operation(matrix=Kind((3, 4)), points=POINT, spreads_nan=True)
def affine_stored(
    matrix: Matrix, points: Vector, keeps_length: bool = False, stored: DType = FLOAT64
) -> Vector:
    moved = affine(matrix, points)
    if keeps_length:
        as_long = length(points) * unit(moved)
        moved = Vector(rarely(is_zero(moved), moved.components, as_long.components))
    return _stored(points, moved, stored)


def _place(places: Table, index: Value, dtype: DType) -> Vector:
    return Vector(cast(x, dtype) for x in places[index])


def _pose_at(rotations: Table, places: Table, key: Value, fraction: Value) -> Pose:
    """Its translation has the fraction's type."""
    start, end = (_place(places, i, fraction.dtype) for i in (key, key + 1))
    end = following(start, end, fraction, dot(end, end) < math.inf)
    rotation = resample(rotations, key, cast(fraction, rotations[key].dtype))
    return Pose.of(
        rotation.map(lambda x: cast(x, fraction.dtype)), along_line(start, end, fraction)
    )


@operation(
    rotations=table_of(ROTATION),
    translations=table_of(PLACE),
    index=POSITION,
    key=POSITION,
    fraction=EXACT,
)
def pose_from_reference(
    rotations: Table, translations: Table, index: Value, key: Value, fraction: Value
) -> tuple[Quaternion, Vector]:
    """The pose at `index`, as seen from the pose that is a fraction of the way on from `key`."""
    dtype = rotations[index].dtype
    own = Pose.of(
        rotations[index].map(lambda x: cast(x, FLOAT64)), _place(translations, index, FLOAT64)
    )
    seen = seen_from(_pose_at(rotations, translations, key, fraction), own)
    rotation, translation = unit(seen.rotation), seen.translation
    return rotation.map(lambda x: cast(x, dtype)), translation.map(lambda x: cast(x, dtype))


@operation(
    points=POINT,
    rotations=table_of(ROTATION),
    translations=table_of(VECTOR),
    key=POSITION,
    point_times=FACTOR,
    undefined="its time is outside the trajectory, or a pose beside it has no answer",
)
def deskew(
    points: Vector, rotations: Table, translations: Table, key: Value, point_times: Value
) -> Vector:
    """`point_times` is the fraction of the way from this key to the next."""
    moved = rigid_apply(_pose_at(rotations, translations, key, point_times), points)
    return undefined_where(is_nan(total(moved.components)), moved)
