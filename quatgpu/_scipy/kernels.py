"""Where SciPy's conventions differ from ours, as fused functions. Quaternions are w first."""

from __future__ import annotations

from typing import Any

import quatgpu as qg


@qg.fuse(p=4, q=4)
def compose(p: Any, q: Any) -> Any:
    return qg.normalize(qg.multiply(p, q))


@qg.fuse(q=4)
def reordered(q: Any, order: tuple[int, ...], canonical: bool = False, unit: bool = False) -> Any:
    """Rows as they lie in memory, so it is called with scalar_first=True."""
    q = qg.canonical(q, scalar_first=False) if canonical else q
    return (qg.normalize(q) if unit else q)[list(order)]


@qg.fuse(matrix=(3, 3))
def from_matrix(matrix: Any) -> Any:
    """With the largest component positive. In a tie it is the first of x, y, z, w."""
    q = qg.from_matrix(matrix)
    largest = q[1]
    for component in (q[2], q[3], q[0]):
        larger = abs(component) > abs(largest) * (1 + 1e-14)
        largest = larger * component + (1 - larger) * largest
    return q * (1 - 2 * (largest < 0))


@qg.fuse(q=4, n=())
def power(q: Any, n: Any) -> Any:
    return qg.from_rotvec(n * qg.to_rotvec(q))


@qg.fuse(a=3, b=3)
def across(a: Any, b: Any) -> Any:
    """The part of a that is normal to b."""
    return a - b * (a @ b) / (b @ b)


@qg.fuse(q=4, a=3, b=3, weight=())
def squared_miss(q: Any, a: Any, b: Any, weight: Any) -> Any:
    miss = qg.rotate(q, b) - a
    return weight * (miss @ miss)
