"""The top eigenvector of a symmetric 4x4 matrix, which is the best fit of a rotation to data."""

from __future__ import annotations

import math

from ..ir.graph import Value, constant, iterate, where
from ..ir.rows import Matrix, Vector, choose, cross, dot, total
from ..numerics.precision import epsilon, unit
from ..tracing.slopes import fixed_point

_UPPER = [(i, j) for i in range(4) for j in range(i, 4)]


def upper_triangle(m: Matrix) -> Vector:
    return Vector(m.rows[i][j] for i, j in _UPPER)


def symmetric(upper: Vector) -> Matrix:
    entries = (upper[_UPPER.index((min(i, j), max(i, j)))] for i in range(4) for j in range(4))
    return Matrix(entries, 4)


def largest_column(m: Matrix) -> Vector:
    """For m close to c q qᵀ, the multiple of q that is furthest from zero."""
    best, pivot = m.rows[0], m.rows[0][0]
    for i, row in list(enumerate(m.rows))[1:]:
        larger = row[i] > pivot
        best, pivot = choose(larger, row, best), where(larger, row[i], pivot)
    return best


def top_eigenvector(m: Matrix) -> Vector:
    """For a well-scaled m whose largest eigenvalue is also the largest in size. Not normalised.

    Each squaring squares the ratios of the eigenvalues, so even a gap of one rounding error
    opens in as many steps as the type has bits. In a tie, any of the best vectors comes out.
    """
    eps = epsilon(m)

    def squared(upper: Vector) -> tuple[Vector, Value]:
        rows = symmetric(upper).rows
        square = {(i, j): dot(rows[i], rows[j]) for i, j in _UPPER}
        trace = total([square[i, i] for i in range(4)])
        return Vector(square.values()) * (1 / trace), trace

    def step(count: Value, _impurity: Value, *upper: Value) -> list[Value]:
        # With trace 1, the square's trace is 1 exactly when one eigenvalue is left.
        square, trace = squared(Vector(upper))
        return [count + 1, 1 - trace, *square]

    def unfinished(count: Value, impurity: Value, *_upper: Value) -> Value:
        return (impurity > math.sqrt(eps) / 4) & (count < 4 - math.log2(eps))

    start = [constant(0, m.dtype), constant(1, m.dtype), *squared(upper_triangle(m))[0]]
    projector = symmetric(Vector(iterate(step, start, unfinished)[2:]))
    return as_eigenvector(m, m @ largest_column(projector))


def as_eigenvector(m: Matrix, found: Vector) -> Vector:
    """`found`, a top eigenvector of m, with the derivatives that m v = λ v gives it.

    They are those of a vector of constant length, so normalise it. In a tie they are zero.
    """
    return found.like(fixed_point(found, lambda guess: _newton_step(m, Vector(guess))))


def _newton_step(m: Matrix, guess: Vector) -> Vector:
    w, x, y, z = v = unit(guess)
    across = Matrix.of((-x, w, z, -y), (-y, -z, w, x), (-z, y, -x, w))
    m = m * (1 / dot(v, m @ v))
    a, b, c = (across @ (e - m @ e) for e in across.rows)
    volume = dot(a, cross(b, c))
    step = Matrix.of(cross(b, c), cross(c, a), cross(a, b)) @ (across @ (m @ guess))
    return guess + across.transposed @ (step * where(volume > epsilon(m) ** 3, 1 / volume, 0))
