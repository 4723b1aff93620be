"""The rotation nearest to any matrix, and whether there is only one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..ir.graph import Number, Value, exponent, frozen, power_of_two, rint, sqrt
from ..ir.rows import AnyRow, Matrix, Quaternion, cross, dot, undefined_where
from ..numerics.precision import epsilon
from ..tracing.operation import Kind, operation
from .core import canonical, canonical_unit, conjugate, davenport, multiply, relative, to_matrix
from .eigen import top_eigenvector


def _curvature(q: Quaternion, m: Matrix) -> Matrix:
    """How tr(Rᵀ m) falls off as R turns away from the best: tr(P) I - P, with P = Rᵀ m.

    Its eigenvalues are the sums of two of m's signed singular values.
    """
    p = [m.transposed @ column for column in to_matrix(q, True).rows]
    xx, yy, zz = (p[i][i] + p[j][j] for i, j in ((1, 2), (2, 0), (0, 1)))
    xy, xz, yz = (-0.5 * (p[i][j] + p[j][i]) for i, j in ((0, 1), (0, 2), (1, 2)))
    return Matrix.of((xx, xy, xz), (xy, yy, yz), (xz, yz, zz))


def _is_strict_best(q: Quaternion, m: Matrix, margin: Number) -> Value:
    """Whether the least curvature is above `margin`. Then Cholesky's pivots are all positive."""
    xx, xy, xz, _, yy, yz, _, _, zz = _curvature(q, m)
    xx, yy, zz = xx - margin, yy - margin, zz - margin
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


def on_grid(row: AnyRow, step: Number) -> AnyRow:
    """The nearest multiples of a power of two. They have no derivative."""
    return row.map(lambda x: rint(x * (1 / step)) * step)


def polished(q: Quaternion, m: Matrix, rest: Matrix) -> Quaternion:
    """`best_fit` of m + rest, after a Newton step whose slope has half as many digits again.

    About an axis of little curvature, rounding in the slope is what limits the result.
    """
    whole, half = m + rest, np.finfo(m.dtype).nmant // 2
    coarse_m = on_grid(m, power_of_two(exponent(sqrt(dot(whole, whole))) - (half - 3)))
    coarse_q, k = on_grid(q, 2.0 ** (1 - half)), davenport(coarse_m, 0)
    exact, small = k @ coarse_q, k @ (q - coarse_q) + davenport((m - coarse_m) + rest, 0) @ q
    slope = relative(q, Quaternion(exact)).vector + multiply(conjugate(q), Quaternion(small)).vector
    a, b, c = _curvature(q, whole).rows
    step = Matrix.of(cross(b, c), cross(c, a), cross(a, b)) @ slope * (0.5 / dot(a, cross(b, c)))
    return canonical(q + multiply(q, Quaternion.of(0, step)).map(frozen))


@operation(
    m=Kind((3, 3), scale_free=True),
    spreads_nan=True,
    undefined="several rotations are equally near to m",
)
def nearest_rotation(m: Matrix, passive: bool = False) -> Quaternion:
    return best_fit(m.transposed if passive else m)


#: The same, under the name that its errors give.
FROM_ANY_MATRIX = replace(nearest_rotation, alias="from_matrix")
