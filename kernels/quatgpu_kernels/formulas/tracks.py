"""The row kernels that scans and reductions along a track are made of."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..ir.graph import Value, iterate, maximum, power_of_two, sign_of, sqrt, where
from ..ir.rows import Matrix, Quaternion, Vector, dot
from ..numerics.precision import is_zero, rescaled, split_scale, well_scaled
from ..tracing.operation import (
    FACTOR,
    NUMBER,
    POSITION,
    QUATERNION,
    ROTATION,
    VECTOR,
    Kind,
    Table,
    operation,
    optional,
    table_of,
)
from .core import canonical_unit, davenport, multiply
from .eigen import symmetric, top_eigenvector, upper_triangle


@operation(q=QUATERNION)
def take_scale_apart(q: Quaternion) -> tuple[Quaternion, Value]:
    """A product of neighbours may overflow where no product from the start does."""
    return split_scale(q)


@operation(p=QUATERNION, m=NUMBER, q=QUATERNION, n=NUMBER, spreads_nan=True)
def multiply_scaled(p: Quaternion, m: Value, q: Quaternion, n: Value) -> tuple[Quaternion, Value]:
    scaled, more = split_scale(multiply(p, q))
    return scaled, m + n + more


@operation(q=QUATERNION, n=NUMBER, spreads_nan=True)
def put_scale_back(q: Quaternion, n: Value) -> Quaternion:
    return rescaled(q, n)


@operation(q=table_of(ROTATION), position=POSITION)
def sign_change(q: Table, position: Value) -> Value:
    """-1 where a row points away from the last one before it that is a rotation."""

    def is_rotation(i: Value) -> Value:
        return (dot(q[i], q[i]) > 0) & (dot(q[i], q[i]) < math.inf)

    searching = is_rotation(position)
    (previous,) = iterate(
        lambda i: [i - 1], [position - 1], lambda i: searching & (i > 0) & ~is_rotation(i)
    )
    return where(searching & is_rotation(previous), sign_of(dot(q[previous], q[position])), 1)


@operation(a=NUMBER, b=NUMBER, spreads_nan=True)
def multiply_signs(a: Value, b: Value) -> Value:
    return a * b


@operation(q=QUATERNION, sign=NUMBER)
def with_sign(q: Quaternion, sign: Value) -> Quaternion:
    return q * sign


#: A sum of symmetric 4x4 matrices: its upper triangle, then the power of two that scales it.
MOMENTS = Kind((11,))


def _moments(m: Matrix, power: Value, weights: Table | None, i: Value) -> Vector:
    upper = upper_triangle(m)
    if weights is not None:
        (weight,), n = split_scale(Vector([weights[i]]))
        upper, power = upper * where(weight < 0, math.nan, weight), power + n
    return Vector((*upper, where(is_zero(upper), -1e6, power)))


def _sum(term: Callable[[Value], Vector], first: Value, stride: Value, stop: Value) -> Vector:
    """Terms first, first + stride, ... Neighbouring rows then read neighbouring entries."""

    def step(i: Value, power: Value, *upper: Value) -> list[Value]:
        *new, new_power = term(i)
        top = maximum(power, new_power)
        old_share, new_share = (power_of_two(maximum(n - top, -120)) for n in (power, new_power))
        return [i + stride, top, *(Vector(upper) * old_share + Vector(new) * new_share)]

    nothing = term(first).like([-1e6] + [0] * 10)
    _, power, *upper = iterate(step, [first, *nothing], lambda i, *_: i < stop)
    return Vector((*upper, power))


@operation(q=table_of(ROTATION), weights=optional(table_of(FACTOR)), first=POSITION, step=POSITION)
def rotation_moments(q: Table, weights: Table | None, first: Value, step: Value) -> Vector:
    """Sums of q qᵀ / |q|², whose top eigenvector is the chordal mean."""

    def term(i: Value) -> Vector:
        row = q[i]
        outer = Matrix.of(*(row * x for x in row * (1 / dot(row, row))))
        return _moments(outer, row.like([0] * 4)[0], weights, i)

    return _sum(term, first, step, q.length)


@operation(
    source=table_of(VECTOR),
    target=table_of(VECTOR),
    weights=optional(table_of(FACTOR)),
    first=POSITION,
    step=POSITION,
)
def pair_moments(
    source: Table, target: Table, weights: Table | None, first: Value, step: Value
) -> Vector:
    """Sums of Davenport's matrices, each shifted so that no eigenvalue is negative."""

    def term(i: Value) -> Vector:
        (a, m), (b, n) = split_scale(source[i]), split_scale(target[i])
        k = davenport(Matrix.of(*(a * x for x in b)), sqrt(dot(a, a) * dot(b, b)))
        return _moments(k, m + n, weights, i)

    return _sum(term, first, step, source.length)


@operation(moments=table_of(MOMENTS), first=POSITION, step=POSITION)
def add_moments(moments: Table, first: Value, step: Value) -> Vector:
    return _sum(moments.__getitem__, first, step, moments.length)


@operation(
    moments=table_of(MOMENTS),
    undefined="a value is not finite, a quaternion is zero, a weight is negative, "
    "or nothing has any weight",
)
def best_rotation(moments: Table) -> Quaternion:
    """From a table of one entry."""
    upper = well_scaled(Vector(moments[0].components[:10]))
    return canonical_unit(top_eigenvector(symmetric(upper)))
