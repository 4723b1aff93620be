"""Point clouds: points as a file stores them, lidar sweeps, and the colours of splats."""

from __future__ import annotations

import math

from ..ir.graph import FLOAT64, DType, Value, cast, is_nan, rarely
from ..ir.rows import Matrix, Pose, Quaternion, Vector, total, undefined_where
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
from .core import to_matrix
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
    start, end = (_place(places, i, fraction.dtype) for i in (key, following(key, fraction)))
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


Band = dict[tuple[int, int], Value]


def _next_band(first: Band, last: Band, degree: int) -> Band:
    """Ivanic and Ruedenberg's recurrence for turning real spherical harmonics."""

    def p(i: int, a: int, b: int) -> Value:
        edge = degree - 1
        if b == degree:
            return first[i, 1] * last[a, edge] - first[i, -1] * last[a, -edge]
        if b == -degree:
            return first[i, 1] * last[a, -edge] + first[i, -1] * last[a, edge]
        return first[i, 0] * last[a, b]

    def entry(m: int, n: int) -> Value:
        size, sign = abs(m), 1 if m > 0 else -1
        below = 2 * degree * (2 * degree - 1) if abs(n) == degree else degree**2 - n**2
        u = math.sqrt((degree**2 - m**2) / below)
        v = math.sqrt((1 + (m == 0)) * (degree + size - 1) * (degree + size) / below) / 2
        w = math.sqrt((degree - size - 1) * (degree - size) / below) / 2
        if m == 0:
            terms = [(u, 0, 0), (-v, 1, 1), (-v, -1, -1)]
        else:
            inner, outer = m - sign, m + sign
            terms = [(u, 0, m), (-w, 1, outer), (-w * sign, -1, -outer)]
            terms += [(v, 1, inner), (-v * sign, -1, -inner)] if inner else [(v * 2**0.5, sign, 0)]
        return total([weight * p(i, a, n) for weight, i, a in terms if weight])

    orders = range(-degree, degree + 1)
    return {(m, n): entry(m, n) for m in orders for n in orders}


@operation(q=ROTATION, coefficients=Kind((3, 15), precision="decides"))
def rotate_harmonics(q: Quaternion, coefficients: Matrix) -> Matrix:
    """In the basis of 3D Gaussian splatting: real harmonics, the odd orders negated."""
    rows, axis = to_matrix(q).rows, {-1: 1, 0: 2, 1: 0}
    band = first = {(m, n): rows[axis[m]][axis[n]] for m in axis for n in axis}
    channels: list[list[Value]] = [[], [], []]
    for degree in range(1, math.isqrt(coefficients.width + 1)):
        band = _next_band(first, band, degree) if degree > 1 else first
        orders, middle = range(-degree, degree + 1), degree * (degree + 1) - 1
        for old, new in zip(coefficients.rows, channels):
            for m in orders:
                signed = {n: -band[m, n] if (m + n) % 2 else band[m, n] for n in orders}
                new.append(total([signed[n] * old[middle + n] for n in orders]))
    return Matrix.of(*channels)
