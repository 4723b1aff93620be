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


@qg.fuse(q=4)
def same_quat(q: Any) -> Any:
    return q


@qg.fuse(pose=7)
def same_pose(pose: Any) -> Any:
    return pose


def _largest_positive(q: Any) -> Any:
    """The sign that SciPy takes from a matrix. In a tie the largest is the first of x, y, z, w."""
    largest = q[1]
    for component in (q[2], q[3], q[0]):
        larger = abs(component) > abs(largest) * (1 + 1e-14)
        largest = larger * component + (1 - larger) * largest
    return q * (1 - 2 * (largest < 0))


@qg.fuse(q=4)
def as_from_matrix(q: Any) -> Any:
    return _largest_positive(q)


@qg.fuse(matrix=(3, 3))
def from_matrix(matrix: Any) -> Any:
    return _largest_positive(qg.from_matrix(matrix))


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


# A pose here ends in x, y, z, w, and these take and give rows as they lie in memory.


@qg.fuse(pose=7)
def rotation_of(pose: Any) -> Any:
    return _largest_positive(qg.normalize(pose[[6, 3, 4, 5]]))[[1, 2, 3, 0]]


@qg.fuse(pose=7)
def translation_of(pose: Any) -> Any:
    return pose[:3]


@qg.fuse(q=4)
def pure_rotation(q: Any) -> Any:
    return [0, 0, 0, *q]


@qg.fuse(translation=3)
def pure_translation(translation: Any) -> Any:
    return [*translation, 0, 0, 0, 1]


@qg.fuse(matrix=(4, 4))
def pose_from_matrix(matrix: Any) -> Any:
    """NaN unless the last row is exactly 0, 0, 0, 1, which `affine` insists on."""
    return [*qg.affine(matrix, [0, 0, 0]), *qg.from_matrix(matrix[:3, :3], scalar_first=False)]


@qg.fuse(pose=7, n=())
def pose_power(pose: Any, n: Any) -> Any:
    return qg.rigid.exp(n * qg.rigid.log(pose, scalar_first=False), scalar_first=False)


@qg.fuse(pose=7)
def as_dual_quat(pose: Any, w_first: bool) -> Any:
    signed = [*pose[:3], *_largest_positive(pose[[6, 3, 4, 5]])]
    dual = qg.rigid.to_dual_quaternion(signed)
    return dual if w_first else dual[[1, 2, 3, 0, 5, 6, 7, 4]]


@qg.fuse(dual=8)
def from_dual_quat(dual: Any, w_first: bool) -> Any:
    """As in SciPy, a real part of zero counts as 1."""
    w, *rest = dual if w_first else dual[[3, 0, 1, 2, 7, 4, 5, 6]]
    is_zero = abs(w) + abs(rest[0]) + abs(rest[1]) + abs(rest[2]) == 0
    return qg.rigid.from_dual_quaternion([w + is_zero, *rest])[[0, 1, 2, 4, 5, 6, 3]]
