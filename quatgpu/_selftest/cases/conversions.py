"""Other forms of a rotation, and geometry."""

from __future__ import annotations

import numpy as np

import quatgpu as qg

from ..case import Case
from ..samples import (
    Rows,
    directions,
    motions,
    near_one,
    normal,
    partners,
    points,
    rivals,
    rotations,
    uniform,
    vectors,
    wide,
)


def _any_matrices(rng: np.random.Generator, count: int) -> Rows:
    """Stretched, flat and mirrored, each well away from a tie."""
    left, right = qg.to_matrix(rng.normal(size=(2, count, 4)), backend="numpy")
    stretches = np.resize([[3, 2, 1], [3, 2, 0], [3, 3, -1], [1, 1, 1]], (count, 1, 3))
    m: Rows = (left * stretches) @ right * np.resize([1e-30, 1, 1e30, 1, 1], (count, 1, 1))
    return m


def _short_of_a_half_swing(rng: np.random.Generator, count: int) -> Rows:
    q = rng.normal(size=(count, 4))
    q[:, 0] += np.sign(q[:, 0])
    return q


_DEGREES = {"degrees": True}
_MOVED = {"q": rotations, "points": normal(3), "translation": normal(3)}
_SCALED = _MOVED | {"center": normal(3), "scale": uniform(0.5, 2)}
CASES = [
    Case(qg.from_axis_angle, {"axis": directions, "angle": wide}),
    Case(qg.from_axis_angle, {"axis": directions, "angle": wide}, _DEGREES),
    Case(qg.from_rotvec, {"v": vectors(3, 4)}),
    Case(qg.from_euler, {"angles": vectors(3, 20)}, {"seq": "ZYX"}),
    Case(qg.from_euler, {"angles": vectors(2, 900)}, {"seq": "xz"} | _DEGREES),
    # Away from gimbal lock, where single angles are well conditioned.
    Case(qg.to_euler, {"q": near_one}, {"seq": "ZYX"}),
    Case(qg.to_euler, {"q": normal(4)}, {"seq": "yzy"} | _DEGREES),
    Case(qg.to_homogeneous, {"q": rotations, "translation": normal(3)}),
    Case(qg.from_homogeneous, {"m": motions}, either_sign=True),
    Case(qg.to_6d, {"q": rotations}, {"layout": "columns"}),
    Case(qg.from_6d, {"x": normal(6, size=1e-20)}, {"layout": "rows"}),
    Case(qg.from_mrp, {"p": points}),
    Case(qg.from_two_vectors, {"a": directions, "b": rivals}),
    Case(qg.angle_between, {"p": rotations, "q": partners}),
    Case(qg.transform, _MOVED, floor=1),
    Case(qg.transform, _SCALED, {"inverse": True}, floor=2),
    Case(qg.affine, {"matrix": normal(3, 4), "points": normal(3)}, limit=4, floor=2),
    Case(qg.from_matrix, {"m": _any_matrices}, {"project": True}, either_sign=True),
    Case(qg.swing_twist, {"q": _short_of_a_half_swing, "axis": directions}),
    Case(qg.left_jacobian, {"rotvec": vectors(3, 3)}, limit=4),
    Case(qg.right_jacobian, {"rotvec": vectors(3, 1.8)}, {"inverse": True}, limit=4),
]
