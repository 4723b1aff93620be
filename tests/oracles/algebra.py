from functools import partial

import mpmath as mp
import numpy as np

from .core import conjugate, inverse, multiply, norm, normalize

BASIS = np.eye(4, dtype=int).astype(object)


def dot(p, q):
    return p @ q


def divide(p, q, side="right"):
    return multiply(p, inverse(q)) if side == "right" else multiply(inverse(q), p)


def sandwich(q, p):
    return multiply(multiply(q, p), conjugate(q))


def left_matrix(q):
    return np.array([multiply(q, e) for e in BASIS]).T


def right_matrix(q):
    return np.array([multiply(e, q) for e in BASIS]).T


def to_polar(q):
    size = norm(q[1:])
    return norm(q), q[1:] / size if size else BASIS[1, 1:], mp.atan2(size, q[0])


def from_polar(norm, axis, angle):
    return norm * np.array([mp.cos(angle), *(mp.sin(angle) * normalize(axis))])


def _complex_function(function, q):
    z = mp.mpc(function(mp.mpc(q[0], norm(q[1:]))))
    return np.array([z.real, *(z.imag * to_polar(q)[1])])


exp, log, sqrt, sin, cos, tan, sinh, cosh, tanh, coth = (
    partial(_complex_function, function)
    for function in (
        mp.exp,
        mp.log,
        mp.sqrt,
        mp.sin,
        mp.cos,
        mp.tan,
        mp.sinh,
        mp.cosh,
        mp.tanh,
        mp.coth,
    )
)


def power(q, t):
    return exp(t * log(q))


def quaternion_power(q, p):
    return exp(multiply(log(q), p))


_SQUARES = {
    "hamilton": (-1, -1),
    "split": (-1, 1),
    "degenerate": (-1, 0),
    "degenerate-split": (1, 0),
}


def generalized_multiply(p, q, algebra):
    """From the rules alone. Bit 0 of a basis element's number is its i, and bit 1 its j."""
    (ii, jj), result = _SQUARES[algebra], np.zeros(4, object)
    for a, b in np.ndindex(4, 4):
        swap = -1 if a & 2 and b & 1 else 1
        result[a ^ b] += swap * (ii if a & b & 1 else 1) * (jj if a & b & 2 else 1) * p[a] * q[b]
    return result


def generalized_modulus_squared(q, algebra):
    return generalized_multiply(q, conjugate(q), algebra)[0]


def generalized_inverse(q, algebra):
    return conjugate(q) / generalized_modulus_squared(q, algebra)
