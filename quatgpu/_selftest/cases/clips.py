"""Sampling, blending and morphing, on a rig of three nodes."""

from __future__ import annotations

from typing import Any

import numpy as np

from quatgpu import animation
from quatgpu.animation._clip import WEIGHT, Channel
from quatgpu.animation._mesh import Binding, Morph, Target
from quatgpu_kernels.formulas.clips import CUBIC, STEP

from ..._typing import AnyArray
from ..case import Case
from ..samples import Rows, track

_rng = np.random.default_rng(0)
_TIMES, _OTHER_TIMES = np.array([0.25, 0.75, 2]), np.array([0, 0.5, 1])


def _turns(count: int) -> Rows:
    q = _rng.normal(size=(count, 4))
    return np.asarray(q / np.linalg.norm(q, axis=1, keepdims=True))


def _numbers(*shape: int) -> Rows:
    return _rng.uniform(1, 2, shape)


def _mesh(node: int, binding: Binding, slots: slice) -> animation.Mesh:
    targets = Target(None, _numbers(5, 3)), Target(np.array([1, 4]), _numbers(2, 3))
    return animation.Mesh("", node, 0, _numbers(5, 3), None, None, binding, Morph(slots, targets))


_REST = animation.Pose(_turns(3), _numbers(3, 3), _numbers(3, 3), morph_weights=_numbers(2))
_FIRST = {
    ("rotation", 0): Channel(_TIMES, _turns(3)),
    ("rotation", 1): Channel(_OTHER_TIMES, _turns(3), STEP),
    ("translation", 0): Channel(_TIMES, _numbers(9, 3), CUBIC),
    (WEIGHT, 1): Channel(_TIMES, _numbers(3)),
}
_SECOND = {
    ("rotation", 2): Channel(_OTHER_TIMES, _numbers(9, 4), CUBIC),
    ("scale", 1): Channel(_OTHER_TIMES, _numbers(3, 3)),
}
_BINDS = np.tile(np.eye(4), (2, 1, 1))
_BINDS[:, :3, 3] = _numbers(2, 3)
_SKIN = Binding(np.array([2, 0]), _BINDS, np.tile([0, 1], (5, 1)), _numbers(5, 2), 3)
_NO_SKIN = Binding(np.array([1]), np.eye(4)[None], np.zeros((1, 1), int), np.ones((1, 1)))
RIG = animation.Rig(
    ["root", "middle", "tip"],
    np.array([-1, 0, 1]),
    _REST,
    [animation.Clip("first", 2, _FIRST, _REST), animation.Clip("second", 1, _SECOND, _REST)],
    [_mesh(0, _SKIN, slice(0, 2)), _mesh(1, _NO_SKIN, slice(0, 2))],
)


def sample(seconds: AnyArray, clip: AnyArray, **keywords: Any) -> tuple[AnyArray, ...]:
    pose = RIG.sample(seconds, clip=clip, loop=True, like=seconds, **keywords)
    return *pose, pose.morph_weights


def blend(
    rotations: AnyArray, translations: AnyArray, weights: AnyArray, **keywords: Any
) -> tuple[AnyArray, ...]:
    """The poses lie along the first axis. The translations are the scales and morph weights too."""
    each = [(rotations[i], translations[i]) for i in range(weights.shape[-1])]
    poses = [animation.Pose(q, t, t, morph_weights=t[:, 0]) for q, t in each]
    pose = animation.blend(poses, weights, **keywords)
    return *pose, pose.morph_weights


def morph(
    rotations: AnyArray, translations: AnyArray, morph_weights: AnyArray, **keywords: Any
) -> AnyArray:
    pose = animation.Pose(rotations, translations, None, morph_weights=morph_weights)
    return RIG.vertices(pose, **keywords)


def _blend_case(count: int) -> Case:
    poses = {"rotations": track(count, 5, 3, 4, middle=2), "translations": track(count, 5, 3, 3)}
    samplers = poses | {"weights": track(5, count, middle=5)}
    return Case(blend, samplers, floor=1, whole=True, note=f"{count} poses")


_CROWD = {"seconds": track(24), "clip": lambda rng, _: rng.integers(0, 2, 24)}
_POSE = {"rotations": track(2, 3, 4), "translations": track(2, 3, 3), "morph_weights": track(2, 2)}
CASES = [
    Case(sample, _CROWD, whole=True),
    *map(_blend_case, (2, 3)),
    *(Case(morph, _POSE, {"mesh": mesh}, floor=4, whole=True) for mesh in range(2)),
]
