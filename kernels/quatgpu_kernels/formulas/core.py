"""The product, rotation, matrices and SLERP."""

from __future__ import annotations

import math

from ..ir.graph import Number, Value, copysign, equal, rarely, sign_of, sqrt, where
from ..ir.rows import Matrix, Quaternion, Row, Vector, choose_rarely, dot, undefined_where
from ..numerics import coefficients
from ..numerics.elementary import atan2, polynomial, sin_cos_of_part
from ..numerics.precision import accurate_cross, determinant, epsilon, nudged, split_length, unit
from ..tracing.operation import FACTOR, POINT, QUATERNION, ROTATION, Kind, operation
from .eigen import largest_column, top_eigenvector


@operation(p=QUATERNION, q=QUATERNION, spreads_nan=True)
def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    """The Hamilton product."""
    a, b, c, d = p
    w, x, y, z = q
    return Quaternion(
        (
            (a * w - b * x) - (c * y + d * z),
            (a * x + b * w) + (c * z - d * y),
            (a * y + c * w) + (d * x - b * z),
            (a * z + d * w) + (b * y - c * x),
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
    twice = 2 * once
    m = Matrix.of(
        (((ww + xx) - (yy + zz)) * once, (x * y - w * z) * twice, (x * z + w * y) * twice),
        ((x * y + w * z) * twice, ((ww - xx) + (yy - zz)) * once, (y * z - w * x) * twice),
        ((x * z - w * y) * twice, (y * z + w * x) * twice, ((ww - xx) - (yy - zz)) * once),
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

    def improved(k: Matrix, top: Number, guess: Vector, misfit: Number, other: Vector) -> Vector:
        # K only scales a near-rotation's eigenvector. A change of d means that m is
        # within √d of a rotation, so what error is left is under d √d.
        better = k @ guess
        change = better - top * guess
        allowed = (epsilon(m) / 4) ** (4 / 3) * dot(better, better)
        return choose_rarely(dot(change, change) + misfit * misfit > allowed, other, better)

    k, eigenvalue = fit_matrix(m)
    general = undefined_where(~_is_proper(m), top_eigenvector(k))
    # Each product with K gains as many digits as m has, so a rounded file needs two.
    # The division keeps the powers of a tiny m from underflowing.
    rounded = improved(k, eigenvalue, (k @ largest_column(k)) * (1 / eigenvalue), 0, general)
    # Most matrices have a scale of 1, and need not wait for its square root.
    plain = davenport(m, 1)
    return canonical_unit(improved(plain, 4, largest_column(plain), dot(m, m) - 3, rounded))


def relative(p: Quaternion, q: Quaternion) -> Quaternion:
    """p* q, whose vector part keeps its relative accuracy when p and q are nearly parallel."""
    along = Vector(determinant(p.scalar, q.scalar, a, b) for a, b in zip(p.vector, q.vector))
    return Quaternion.of(dot(p, q), along - accurate_cross(p.vector, q.vector))


def polar_parts(q: Quaternion) -> tuple[Vector, Value]:
    """The unit axis and the angle in [0, π] of q = |q| (cos + axis sin). A real q has axis i."""
    axis, size = split_length(nudged(q.vector))
    return axis, atan2(size, q.scalar)


@operation(q0=ROTATION, q1=ROTATION, t=FACTOR, spreads_nan=True)
def slerp(q0: Quaternion, q1: Quaternion, t: Value, shortest: bool = True) -> Quaternion:
    """The short arc's fast form where it applies, and the general one elsewhere."""
    inner = dot(q0, q1)
    beyond = (t < 0) | (t > 1) if shortest else (t < 0) | (t > 1) | (inner < 0)
    general = _along_circle(q0, sign_of(inner) * q1 if shortest else q1, t)
    return unit(choose_rarely(beyond, general, along_short_arc(q0, q1, t)))


def along_short_arc(q0: Quaternion, q1: Quaternion, t: Value) -> Quaternion:
    """sin((1 - t) θ) q0 + sin(t θ) q1 for t in [0, 1], not normalised."""
    square0, inner = dot(q0, q0), dot(q0, q1)
    lengths = sqrt(square0 * dot(q1, q1))
    sign = sign_of(inner)
    # Divided by θ, the weights are smooth in θ², and θ² is smooth in cos θ. So the angle
    # itself is never needed, and equal ends are no special case. Of the fractions in cos θ,
    # this one is furthest from the singularity at -1, and so needs the fewest terms.
    gap = (lengths - abs(inner)) / (2.5 * lengths + abs(inner))
    angle_squared = gap * polynomial(gap, coefficients.ARC_SQUARED)

    def weight(part: Value) -> Value:
        z = part * part * angle_squared
        return part + part * z * polynomial(z, coefficients.WIDE_SINE)

    return (weight(1 - t) * lengths) * q0 + (weight(t) * square0 * sign) * q1


def _along_circle(q0: Quaternion, q1: Quaternion, t: Value) -> Quaternion:
    """q0 (q0⁻¹ q1)ᵗ, not normalised, for any arc and any t."""
    step = relative(q0, q1)
    axis, angle = polar_parts(step)
    sine, cosine = sin_cos_of_part(t * (angle * (1 / math.tau)), 1)
    turned = multiply(q0, Quaternion.of(cosine, sine * axis))
    return undefined_where(equal(dot(q1, q1), 0), turned)
