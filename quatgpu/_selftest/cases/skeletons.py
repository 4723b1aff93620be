"""Kinematics and skinning."""

from __future__ import annotations

from quatgpu import animation

from ..case import Case
from ..samples import (
    joint_matrices,
    joints,
    parents,
    track,
)

# Limits above 8 are for seven joints in a row, each of which rounds.
_JOINTS = {"parents": parents, "rotations": track(3, 10, 4)}
_BONES = _JOINTS | {"translations": track(10, 3)}
_MESH = {
    "matrices": joint_matrices,
    "vertices": track(9, 3),
    "joints": joints,
    "weights": track(9, 5, middle=4),
}
CASES = [
    Case(animation.forward_kinematics, _BONES, limit=12, floor=2, whole=True),
    Case(animation.to_local, _JOINTS | {"positions": track(3, 10, 3)}, whole=True),
    Case(
        animation.world_matrices,
        _BONES | {"scales": track(10, 3, middle=4)},
        limit=16,
        floor=2,
        whole=True,
    ),
    *(
        Case(animation.skin, _MESH | {"normals": track(9, 3)}, {"method": m}, floor=2, whole=True)
        for m in ("linear", "dual-quaternion")
    ),
]
