"""Turning real spherical harmonics, in the basis and order of 3D Gaussian splatting.

The harmonics of one degree add up to a polynomial in x, y and z. That is a symmetric tensor, and
turns one index at a time. So only the 3x3 matrix is shared between colours, where the matrices of
all the degrees (83 numbers up to degree 3) would not fit in a GPU's registers.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import combinations_with_replacement, product
from typing import TypeAlias

import numpy as np

from ..ir.graph import Value
from ..ir.rows import Matrix, Quaternion, total
from ..tracing.operation import ROTATION, Kind, operation
from .core import to_matrix

#: The indices of an entry of a symmetric tensor, sorted: (0, 0, 2) goes with x²z.
_Indices: TypeAlias = tuple[int, ...]


def _entries(degree: int) -> list[_Indices]:
    return list(combinations_with_replacement(range(3), degree))


def _tensor(degree: int, order: int) -> list[float]:
    """One harmonic's entries, times a factor that is the same for the whole degree."""
    m, terms = abs(order), Counter[tuple[int, int, int]]()
    # The real or imaginary part of (x + iy)ᵐ, times a Legendre polynomial in z and x² + y².
    for k in range((degree - m) // 2 + 1):
        rest = degree - m - 2 * k
        weight = (-0.25) ** k / math.prod(map(math.factorial, (k, m + k, rest)))
        for j, i in product(range(order < 0, m + 1, 2), range(k + 1)):
            count = (-1) ** (j // 2) * math.comb(m, j) * math.comb(k, i)
            terms[m - j + 2 * (k - i), j + 2 * i, rest] += weight * count
    size = math.sqrt((1 + (m > 0)) * math.factorial(degree + m) * math.factorial(degree - m))
    powers = [(at.count(0), at.count(1), at.count(2)) for at in _entries(degree)]
    scale = (-0.5) ** m * size / math.factorial(degree)
    return [scale * terms[p] * math.prod(map(math.factorial, p)) for p in powers]


@cache
def _conversions(degree: int) -> tuple[list[list[float]], list[list[float]]]:
    """From coefficients to a tensor's entries, and back."""
    there = np.transpose([_tensor(degree, order) for order in range(-degree, degree + 1)])
    there /= math.factorial(degree)
    # The tensor has no trace, so the entries with z at most once settle it.
    enough = [at.count(2) < 2 for at in _entries(degree)]
    back = np.zeros_like(there.T)
    back[:, enough] = np.linalg.inv(there[enough])
    return there.tolist(), back.tolist()


def _weighted(weights: Sequence[float], values: Iterable[Value]) -> Value:
    return total([w * x if w != 1 else x for w, x in zip(weights, values) if abs(w) > 1e-9])


def _turned(rotation: Matrix, coefficients: Sequence[Value]) -> list[Value]:
    """Those of one degree."""
    degree, rows = len(coefficients) // 2, rotation.rows
    there, back = _conversions(degree)
    old = {at: _weighted(row, coefficients) for at, row in zip(_entries(degree), there)}

    @cache
    def entry(turned: _Indices, others: _Indices) -> Value:
        if not turned:
            return old[others]
        inner = [entry(turned[:-1], tuple(sorted((*others, i)))) for i in range(3)]
        return total([a * b for a, b in zip(rows[turned[-1]], inner)])

    new = [entry(at, ()) for at in _entries(degree)]
    return [_weighted(row, new) for row in back]


@operation(q=ROTATION, coefficients=Kind((3, 15), precision="decides"))
def rotate_harmonics(q: Quaternion, coefficients: Matrix) -> Matrix:
    rotation, degrees = to_matrix(q), range(1, math.isqrt(coefficients.width + 1))
    return Matrix.of(
        *(
            [x for n in degrees for x in _turned(rotation, colour[n * n - 1 : n * (n + 2)])]
            for colour in (row.components for row in coefficients.rows)
        )
    )
