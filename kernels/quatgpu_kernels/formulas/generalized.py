"""Quaternion algebras in which i² and j² are each -1, 0 or 1, and k = ij."""

from __future__ import annotations

from ..ir.graph import Value, constant, product, product_error
from ..ir.rows import Quaternion, Vector, dot, undefined_where
from ..numerics.precision import epsilon, exact_sum, rescaled, scale_by_power, split_scale
from ..tracing.operation import QUATERNION, operation
from .core import conjugate

#: i² and j².
Squares = tuple[int, int]


@operation(p=QUATERNION, q=QUATERNION)
def generalized_multiply(p: Quaternion, q: Quaternion, squares: Squares = (-1, 1)) -> Quaternion:
    ii, jj = squares

    def plus(x: Value, sign: int, y: Value) -> Value:
        return x + sign * y if sign else x  # A term that is absent must not overflow.

    a, b, c, d = p
    w, x, y, z = q
    return Quaternion(
        (
            plus(plus(a * w, ii, b * x), jj, plus(c * y, -ii, d * z)),
            plus(a * x + b * w, -jj, c * z - d * y),
            plus(a * y + c * w, -ii, d * x - b * z),
            (a * z + d * w) + (b * y - c * x),
        )
    )


def _scaled_modulus(q: Quaternion, squares: Squares) -> tuple[Value, Value, Value]:
    """Return (m, noise, n) with q q* = m 4ⁿ. The sum is compensated, since its signs differ."""
    ii, jj = squares
    signs, counted = zip(*[(s, x) for s, x in zip((1, -ii, -jj, ii * jj), q) if s])
    scaled, n = split_scale(Vector(counted))
    high = low = constant(0, q.dtype)
    for sign, x in zip(signs, scaled):
        high, error = exact_sum(high, product(sign * x, x))
        low = low + (error + product_error(sign * x, x))
    return high + low, 4 * epsilon(q) ** 2 * dot(scaled, scaled), n


@operation(q=QUATERNION)
def generalized_modulus_squared(q: Quaternion, squares: Squares = (-1, 1)) -> Value:
    modulus, _, n = _scaled_modulus(q, squares)
    return scale_by_power(modulus, 2 * n)


@operation(q=QUATERNION, undefined="q has modulus zero")
def generalized_inverse(q: Quaternion, squares: Squares = (-1, 1)) -> Quaternion:
    modulus, noise, n = _scaled_modulus(q, squares)
    inverse = rescaled(rescaled(conjugate(q), -n) * (1 / modulus), -n)
    return undefined_where(abs(modulus) <= noise, inverse)
