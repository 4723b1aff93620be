"""The product, rotation, matrices and SLERP."""

from __future__ import annotations

import math
import operator
from functools import reduce

from ..ir.graph import (
    FLOAT32,
    Number,
    Value,
    cast,
    copysign,
    equal,
    maximum,
    rarely,
    sign_of,
    sqrt,
    surrogate,
    where,
)
from ..ir.rows import Matrix, Quaternion, Row, Vector, choose_rarely, dot, total, undefined_where
from ..numerics import coefficients
from ..numerics.elementary import atan2, polynomial, scaled_sin_cos, sin_cos_of_part
from ..numerics.precision import accurate_cross, determinant, epsilon, split_length, unit
from ..numerics.series import as_power_of
from ..tracing.operation import FACTOR, POINT, QUATERNION, ROTATION, Kind, operation
from .eigen import as_eigenvector, largest_column, top_eigenvector


@operation(p=QUATERNION, q=QUATERNION, spreads_nan=True)
def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    """The Hamilton product. The terms that are largest near the identity are added last."""
    a, b, c, d = p
    w, x, y, z = q
    return Quaternion(
        (
            a * w - (b * x + c * y + d * z),
            (c * z - d * y) + b * w + a * x,
            (d * x - b * z) + c * w + a * y,
            (b * y - c * x) + d * w + a * z,
        )
    )


@operation(q=QUATERNION)
def conjugate(q: Quaternion) -> Quaternion:
    return Quaternion.of(q.scalar, -q.vector)


@operation(q=ROTATION, spreads_nan=True)
def to_matrix(q: Quaternion, passive: bool = False) -> Matrix:
    """The homogeneous form over |q|², which rounds less than 1 - 2(y² + z²) and its kin."""
    w, x, y, z = q
    ww, xx, yy, zz = w * w, x * x, y * y, z * z
    once = 1 / dot(q, q)
    x2, y2, z2 = q.vector * (2 * once)
    m = Matrix.of(
        (((ww + xx) - (yy + zz)) * once, x2 * y - w * z2, x2 * z + w * y2),
        (x2 * y + w * z2, ((ww - xx) + (yy - zz)) * once, y2 * z - w * x2),
        (x2 * z - w * y2, y2 * z + w * x2, ((ww - xx) - (yy - zz)) * once),
    )
    return m.transposed if passive else m


@operation(q=ROTATION, v=POINT, spreads_nan=True)
def rotate(q: Quaternion, v: Vector, inverse: bool = False) -> Vector:
    """q v q⁻¹, through the matrix: it is made once for each q, and no size of v overflows."""
    return to_matrix(q, inverse) @ v


def _with_canonical_sign(q: Quaternion, factor: Number) -> Quaternion:
    leading = q[3]
    for component in q.components[2:0:-1]:
        leading = where(equal(component, 0), leading, component)
    (leading,) = rarely(equal(q[0], 0), [leading], [q[0]])
    return q.map(lambda x: x * copysign(factor, leading) + 0.0)  # Adding zero turns -0.0 into 0.0.


@operation(q=QUATERNION)
def canonical(q: Quaternion) -> Quaternion:
    """The one of q and -q whose first non-zero component is positive."""
    return _with_canonical_sign(q, 1)


def canonical_unit(q: Row) -> Quaternion:
    return _with_canonical_sign(Quaternion(q), 1 / sqrt(dot(q, q)))


def davenport(m: Matrix, shift: Number) -> Matrix:
    """The 4x4 K whose top eigenvector is the rotation nearest to m, plus `shift` times I."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = m
    return Matrix.of(
        ((shift + xx) + (yy + zz), zy - yz, xz - zx, yx - xy),
        (zy - yz, (shift + xx) - (yy + zz), xy + yx, xz + zx),
        (xz - zx, xy + yx, (shift - xx) + (yy - zz), yz + zy),
        (yx - xy, xz + zx, yz + zy, (shift - xx) - (yy - zz)),
    )


def fit_matrix(m: Matrix) -> tuple[Matrix, Value]:
    """Davenport's K, shifted so that for a scaled rotation it is exactly λ q qᵀ, and that λ."""
    scale = sqrt(dot(m, m) * (1 / 3))
    return davenport(m, scale), 4 * scale


def _is_proper(m: Matrix) -> Value:
    """No mirror, and the least singular value, about det / |cofactors|, is above rounding."""
    x, y, z = m.rows
    cofactors = Matrix.of(accurate_cross(y, z), accurate_cross(z, x), accurate_cross(x, y))
    noise = 2 * epsilon(m) * sqrt(dot(m, m)) * sqrt(dot(cofactors, cofactors))
    return dot(x, cofactors.rows[0]) > noise


@operation(
    m=Kind((3, 3), scale_free=True), spreads_nan=True, undefined="m is a mirror or is singular"
)
def from_matrix(m: Matrix, passive: bool = False) -> Quaternion:
    """The rotation nearest to m."""
    m = m.transposed if passive else m
    # K only scales a near-rotation's eigenvector. A change of d means that m is
    # within √d of a rotation, so what error is left is under d √d.
    allowed = (epsilon(m) / 4) ** (4 / 3)

    k, eigenvalue = fit_matrix(m)
    general = undefined_where(~_is_proper(m), top_eigenvector(k))
    # Each product with K gains as many digits as m has, so a rounded file needs two.
    # The division keeps the powers of a tiny m from underflowing.
    better, change = _power_step(k, eigenvalue, (k @ largest_column(k)) * (1 / eigenvalue))
    rounded = choose_rarely(dot(change, change) > allowed * dot(better, better), general, better)

    # Most matrices have a scale of 1, and need not wait for its square root. Then |better|² is
    # 64 times the largest diagonal entry, which is at least 1 and is known long before.
    plain = davenport(m, 1)
    better, change = _power_step(plain, 4, largest_column(plain))
    pivot = reduce(maximum, [row[i] for i, row in enumerate(plain.rows)])
    rough = cast(0.125 / sqrt(cast(pivot, FLOAT32)), m.dtype)
    misfit = Vector((dot(m, m) - 3, *change))
    far = _chained_dot(misfit, misfit) > 64 * allowed
    lack = 1 - _chained_dot(better, better) * (rough * rough)
    *found, scale = rarely(
        far,
        [*rounded, 1 / sqrt(dot(rounded, rounded))],
        [*better, rough + (rough * lack) * _root_slope(lack)],
    )
    smooth = canonical_unit(as_eigenvector(davenport(m, 0), Vector(found)))
    return smooth.like(map(surrogate, _with_canonical_sign(Quaternion(found), scale), smooth))


def _power_step(k: Matrix, eigenvalue: Number, guess: Vector) -> tuple[Vector, Vector]:
    """K times the guess, and how far that is from a multiple of the guess."""
    better = Vector(_chained_dot(row, guess) for row in k.rows)
    return better, better - eigenvalue * guess


def _chained_dot(a: Row, b: Row) -> Value:
    """One fused operation for each term. `dot` spends more, to round less."""
    return reduce(operator.add, [x * y for x, y in zip(a, b, strict=True)])


def _root_slope(x: Value) -> Value:
    """(1 / √(1 - x) - 1) / x, where x³ is below rounding."""
    return 0.5 + 0.375 * x


def relative(p: Quaternion, q: Quaternion) -> Quaternion:
    """p* q, whose vector part keeps its relative accuracy when p and q are nearly parallel."""
    along = Vector(determinant(p.scalar, q.scalar, a, b) for a, b in zip(p.vector, q.vector))
    return Quaternion.of(dot(p, q), along - accurate_cross(p.vector, q.vector))


def polar_parts(q: Quaternion) -> tuple[Vector, Value]:
    """The unit axis and the angle in [0, π] of q = |q| (cos + axis sin). A real q has axis i."""
    axis, size = split_length(q.vector)
    return axis, atan2(size, q.scalar)


@operation(q0=ROTATION, q1=ROTATION, t=FACTOR, spreads_nan=True)
def slerp(q0: Quaternion, q1: Quaternion, t: Value, shortest: bool = True) -> Quaternion:
    """The short arc's fast form where it applies, and the general one elsewhere."""
    inner = dot(q0, q1)
    beyond = (t < 0) | (t > 1) if shortest else (t < 0) | (t > 1) | (inner < 0)
    general = _along_circle(q0, sign_of(inner) * q1 if shortest else q1, t)
    return Quaternion(rarely(beyond, [*unit(general)], [*along_short_arc(q0, q1, t)]))


def _reciprocal_lengths(*rows: Row) -> list[Value]:
    """1 / |row| for each. Where all are near 1, a series spares the square roots and divisions."""
    squares = [dot(row, row) for row in rows]
    lacks = [1 - square for square in squares]
    series = [1 + x * _root_slope(x) for x in lacks]
    exact = [sqrt(1 / square) for square in squares]
    far = total([x * x for x in lacks]) > (epsilon(rows[0]) / 4) ** (2 / 3)
    return list(map(surrogate, rarely(far, exact, series), exact))


def along_short_arc(q0: Quaternion, q1: Quaternion, t: Value) -> Quaternion:
    """The unit quaternion at t in [0, 1] of the way from q0 to the nearer of q1 and -q1.

    From the nearer end a, it is cos(tθ) a + sin(tθ) / sin(θ) (b - cos(θ) a), with tθ <= π/4.
    θ / sin(θ) and θ² are smooth in cos(θ). So the angle itself is never needed, nothing is
    divided, and equal ends are no special case.
    """
    inner, (scale0, scale1) = dot(q0, q1), _reciprocal_lengths(q0, q1)
    versine = 1 - abs(inner) * (scale0 * scale1)
    late = t > 0.5
    part = where(late, 1 - t, t)
    over_sine = part + (part * versine) * polynomial(versine, coefficients.ARC_OVER_SINE)
    angle_squared = (over_sine * over_sine) * (versine * (2 - versine))
    far, cosine = scaled_sin_cos(over_sine, angle_squared)
    near = cosine - far * (1 - versine)
    weight0, weight1 = where(late, far, near), where(late, near, far)
    return (weight0 * scale0) * q0 + (weight1 * where(inner < 0, -scale1, scale1)) * q1


def _along_circle(q0: Quaternion, q1: Quaternion, t: Value) -> Quaternion:
    """q0 (q0⁻¹ q1)ᵗ, not normalised, for any arc and any t."""
    step = relative(q0, q1)
    axis, angle = polar_parts(step)
    sine, cosine = sin_cos_of_part(t * (angle * (1 / math.tau)), 1)
    turned = multiply(q0, as_power_of(step, t, Quaternion.of(cosine, sine * axis)))
    return undefined_where(equal(dot(q1, q1), 0), turned)
