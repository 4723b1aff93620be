"""Quaternions as numbers: lengths, quotients and the matrices of the product."""

from __future__ import annotations

from ..ir import rows
from ..ir.graph import Value
from ..ir.rows import Quaternion, QuaternionMap
from ..numerics.precision import length, rescaled, split_scale, unit
from ..tracing.operation import QUATERNION, ROTATION, operation
from .core import conjugate, multiply


@operation(q=QUATERNION, spreads_nan=True)
def norm(q: Quaternion) -> Value:
    return length(q)


@operation(q=ROTATION, spreads_nan=True)
def normalize(q: Quaternion) -> Quaternion:
    return unit(q)


@operation(p=QUATERNION, q=QUATERNION, spreads_nan=True)
def dot(p: Quaternion, q: Quaternion) -> Value:
    return rows.dot(p, q)


@operation(q=QUATERNION, spreads_nan=True, undefined="q is zero")
def inverse(q: Quaternion) -> Quaternion:
    q, n = split_scale(q)
    return rescaled(conjugate(q) * (1 / dot(q, q)), -n)


@operation(p=QUATERNION, q=QUATERNION, spreads_nan=True, undefined="q is zero")
def divide(p: Quaternion, q: Quaternion, side: str = "right") -> Quaternion:
    (p, m), (q, n) = split_scale(p), split_scale(q)
    above = multiply(p, conjugate(q)) if side == "right" else multiply(conjugate(q), p)
    return rescaled(above * (1 / dot(q, q)), m - n)


@operation(q=QUATERNION, p=QUATERNION)
def sandwich(q: Quaternion, p: Quaternion) -> Quaternion:
    """q p q*. The scalar part commutes, and taking it apart keeps a pure p exactly pure."""
    (p, m), (q, n) = split_scale(p), split_scale(q)
    turned = multiply(multiply(q, Quaternion.of(0, p.vector)), conjugate(q))
    return rescaled(Quaternion.of(dot(q, q) * p.scalar, turned.vector), m + 2 * n)


@operation(q=QUATERNION)
def left_matrix(q: Quaternion) -> QuaternionMap:
    w, x, y, z = q
    return QuaternionMap.of((w, -x, -y, -z), (x, w, -z, y), (y, z, w, -x), (z, -y, x, w))


@operation(q=QUATERNION)
def right_matrix(q: Quaternion) -> QuaternionMap:
    w, x, y, z = q
    return QuaternionMap.of((w, -x, -y, -z), (x, w, z, -y), (y, -z, w, x), (z, y, -x, w))
