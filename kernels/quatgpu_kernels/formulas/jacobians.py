"""The Jacobians of the map from a rotation vector to its rotation.

Their coefficients are smooth in the squared angle, and are summed as series in it up to beyond a
half turn. So nothing cancels at a small angle, and every derivative is right at zero.
"""

from __future__ import annotations

import math
import operator
from fractions import Fraction
from typing import NamedTuple

from ..ir.graph import Value, constant, minimum, rarely, sqrt, where
from ..ir.rows import Matrix, Quaternion, Vector, cross, dot
from ..numerics.elementary import polynomial, sin_cos
from ..numerics.precision import split_length
from ..numerics.series import stumpff_series
from ..tracing.operation import VECTOR, operation

# The series serve up to this square of half the angle, which is an angle of 4 radians.
_SERIES_REACH = 4.0
# From here up, a coefficient rounds less as a difference over the squared angle.
_NOTHING_CANCELS = 1.0


def _series(x: Value, k: int) -> Value:
    return stumpff_series(minimum(x, _SERIES_REACH), k)


def stumpff(x: Value, k: int) -> Value:
    """`stumpff_series` for any x ≥ 0: c₀(h²) = cos h, c₁(h²) = sin h / h, cₖ = 1/k! - x cₖ₊₂."""
    sine, cosine = sin_cos(sqrt(x))
    closed = sine / sqrt(x) if k % 2 else cosine
    for lower in range(k % 2, k, 2):
        closed = (1 / math.factorial(lower) - closed) / x
    return where(x > _SERIES_REACH, closed, _series(x, k))


class AxialMap(NamedTuple):
    """A linear map that commutes with turns about n: v ↦ a v + b n x v + c (n · v) n."""

    a: Value
    b: Value
    c: Value
    n: Vector

    def __matmul__(self, v: Vector) -> Vector:
        return self.a * v + (self.b * cross(self.n, v) + (self.c * dot(self.n, v)) * self.n)

    @property
    def matrix(self) -> Matrix:
        (x, y, z), (i, j, k) = self.n, self.b * self.n
        cx, cy, cz = self.c * self.n
        return Matrix.of(
            (self.a + cx * x, cx * y - k, cx * z + j),
            (cx * y + k, self.a + cy * y, cy * z - i),
            (cx * z - j, cy * z + i, self.a + cz * z),
        )


def _or_beyond_reach(x: Value, by_series: AxialMap, closed: AxialMap) -> AxialMap:
    a, b, c, *n = rarely(x > _SERIES_REACH, *([m.a, m.b, m.c, *m.n] for m in (closed, by_series)))
    return AxialMap(a, b, c, Vector(n))


def turn_and_jacobian(rotvec: Vector) -> tuple[Quaternion, AxialMap]:
    """The rotation and the left Jacobian, which share their trigonometry."""
    x = 0.25 * dot(rotvec, rotvec)
    c2, c3 = _series(x, 2), _series(x, 3)
    cosine, sinc, per_square = 1 - x * c2, 1 - x * c3, 0.25 / x
    a = cosine * sinc
    b = where(x > _NOTHING_CANCELS, 2 * per_square * (1 - cosine * cosine), 0.5 * sinc * sinc)
    c = where(x > _NOTHING_CANCELS, per_square * (1 - a), 0.25 * (c2 + cosine * c3))
    turn, by_series = Quaternion.of(cosine, (0.5 * sinc) * rotvec), AxialMap(a, b, c, rotvec)

    axis, half = split_length(0.5 * rotvec)
    sine, cosine = sin_cos(half)
    sinc = sine / half
    turn = Quaternion(rarely(x > _SERIES_REACH, [cosine, *(sine * axis)], turn.components))
    closed = AxialMap(cosine * sinc, sine * sinc, 1 - cosine * sinc, axis)
    return turn, _or_beyond_reach(x, by_series, closed)


def _cotangent_series(terms: int) -> list[float]:
    """Of (1 - h cot h) / 4h² in h², from the recurrence that cot' = -1 - cot² gives."""
    found = [Fraction(1, 3)]
    for k in range(1, terms):
        found.append(sum(map(operator.mul, found, reversed(found))) / Fraction(2 * k + 3))
    return [float(term / 4) for term in found]


_COTANGENT = {4: _cotangent_series(8), 8: _cotangent_series(17)}


def inverse_jacobian_of_turn(rotvec: Vector, turn: Quaternion) -> AxialMap:
    """`inverse_jacobian`, where the rotation gives cot h without its rotation vector's error."""
    square, u = dot(rotvec, rotvec), turn.vector
    x = 0.25 * square
    c = polynomial(minimum(x, _NOTHING_CANCELS), _COTANGENT)
    a, wide = dot(rotvec, u) * (0.5 * turn.scalar / dot(u, u)), x > _NOTHING_CANCELS
    a, c = where(wide, a, 1 - square * c), where(wide, (1 - a) * (1 / square), c)
    return AxialMap(a, constant(-0.5, x.dtype), c, rotvec)


def inverse_jacobian(rotvec: Vector) -> AxialMap:
    """The inverse of the left Jacobian. With h half the angle, its `a` is h cot h."""
    x = 0.25 * dot(rotvec, rotvec)
    c2, c3 = _series(x, 2), _series(x, 3)
    c = 0.25 * (c2 - c3) / (1 - x * c3)
    a, b = 1 - 4 * x * c, constant(-0.5, x.dtype)

    axis, half = split_length(0.5 * rotvec)
    sine, cosine = sin_cos(half)
    across = half * cosine / sine
    return _or_beyond_reach(x, AxialMap(a, b, c, rotvec), AxialMap(across, -half, 1 - across, axis))


@operation(rotvec=VECTOR, spreads_nan=True)
def left_jacobian(rotvec: Vector, inverse: bool = False) -> Matrix:
    return (inverse_jacobian(rotvec) if inverse else turn_and_jacobian(rotvec)[1]).matrix


@operation(rotvec=VECTOR, spreads_nan=True)
def right_jacobian(rotvec: Vector, inverse: bool = False) -> Matrix:
    return left_jacobian(rotvec, inverse).transposed
