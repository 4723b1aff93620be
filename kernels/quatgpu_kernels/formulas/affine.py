"""Points moved by a matrix, exactly as it is given."""

from __future__ import annotations

from ..ir.rows import Matrix, Vector, undefined_where
from ..numerics.precision import is_zero
from ..tracing.operation import POINT, Kind, operation
from .geometry import affine_parts


@operation(
    matrix=Kind((4, 4)),
    points=POINT,
    undefined="the matrix does not end in 0, 0, 0, 1, or the result overflows",
)
def affine(matrix: Matrix, points: Vector) -> Vector:
    linear, translation = affine_parts(matrix)
    moved = linear @ points + translation
    for bottom in matrix.rows[3:]:
        moved = undefined_where(~is_zero(bottom - bottom.like((0, 0, 0, 1))), moved)
    return moved
