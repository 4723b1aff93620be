"""The rotation nearest to any matrix, and whether there is only one."""

from __future__ import annotations

from dataclasses import replace

from ..ir.graph import Number, Value, sqrt
from ..ir.rows import Matrix, Quaternion, dot, undefined_where
from ..numerics.precision import epsilon
from ..tracing.operation import Kind, operation
from .core import canonical_unit, davenport, to_matrix
from .eigen import top_eigenvector


def _is_strict_best(q: Quaternion, m: Matrix, margin: Number) -> Value:
    """Whether tr(Rᵀ m) falls off about every axis, with a curvature above `margin`.

    With P = Rᵀ m the curvatures are the eigenvalues of tr(P) I - P, which are the sums of two of
    m's signed singular values. Cholesky's pivots are all positive if the least is above the margin.
    """
    p = [m.transposed @ column for column in to_matrix(q, True).rows]
    xx, yy, zz = (p[i][i] + p[j][j] - margin for i, j in ((1, 2), (2, 0), (0, 1)))
    xy, xz, yz = (-0.5 * (p[i][j] + p[j][i]) for i, j in ((0, 1), (0, 2), (1, 2)))
    yy, yz, zz = yy - xy * (xy / xx), yz - xz * (xy / xx), zz - xz * (xz / xx)
    return (xx > 0) & (yy > 0) & (yy * zz > yz * yz)


def best_fit(m: Matrix, noise: Number = 0) -> Quaternion:
    """The R that maximises tr(Rᵀ m), or NaN if rounding or an error of `noise` in m may decide it.

    m must be well scaled.
    """
    size = sqrt(dot(m, m))
    # With this shift the largest eigenvalue is also the largest in size, even for a mirror.
    q = canonical_unit(top_eigenvector(davenport(m, size)))
    return undefined_where(~_is_strict_best(q, m, 4 * epsilon(m) * size + noise), q)


@operation(
    m=Kind((3, 3), scale_free=True),
    spreads_nan=True,
    undefined="several rotations are equally near to m",
)
def nearest_rotation(m: Matrix, passive: bool = False) -> Quaternion:
    return best_fit(m.transposed if passive else m)


#: The same, under the name that its errors give.
FROM_ANY_MATRIX = replace(nearest_rotation, alias="from_matrix")
