"""Poses and twists."""

from __future__ import annotations

import numpy as np

from quatgpu import rigid

from ..case import Case
from ..samples import (
    Rows,
    Sampler,
    clock,
    fractions,
    normal,
    partners,
    quaternions,
    rotations,
    track,
    vectors,
)


def _side_by_side(*samplers: Sampler) -> Sampler:
    return lambda rng, count: np.hstack([sample(rng, count) for sample in samplers])


def _dual_quaternions(rng: np.random.Generator, count: int) -> Rows:
    real = rotations(rng, count)
    return np.hstack([real, np.abs(real).max(1, keepdims=True) * rng.normal(size=(count, 4))])


def _three_rows(rng: np.random.Generator, count: int) -> Rows:
    """Rounded as in a file. No half turns: there rounding decides the quaternion's sign."""
    return rigid.to_matrix(rng.normal(size=(count, 7)), backend="numpy")[:, :3].round(4)


def _point_sets(turned: bool) -> Sampler:
    """Five sets of nine points. The targets are the same points, moved, scaled and a little off."""

    def sample(rng: np.random.Generator, _count: int) -> Rows:
        shapes = np.random.default_rng(9).normal(size=(5, 9, 3)) + 0.1 * rng.normal(size=(5, 9, 3))
        poses = rng.normal(size=(5, 1, 7)) + 5 * np.eye(7)[0]
        return rigid.apply(poses, 1.5 * shapes, backend="numpy") if turned else shapes

    return sample


_POSES, _PARTNERS = _side_by_side(normal(3), rotations), _side_by_side(normal(3), partners)
_ONE, _TWO = {"pose": _POSES}, {"a": _POSES, "b": _PARTNERS}
_MOVED = _ONE | {"points": normal(3)}
_KEYS = {"poses": track(7, 3, 7), "times": clock(7), "at": clock(20, -1.0, 5.0)}
_SETS = {"source": _point_sets(False), "target": _point_sets(True)}
CASES = [
    Case(rigid.pack, {"q": quaternions, "translation": normal(3)}, limit=0),
    Case(rigid.unpack, _ONE, limit=0),
    *(Case(f, _TWO, limit=4) for f in (rigid.compose, rigid.between)),
    Case(rigid.inverse, {"a": _POSES}, limit=4),
    Case(rigid.apply, _MOVED, limit=4, floor=1),
    Case(rigid.apply, _MOVED, {"inverse": True}, limit=4),
    *(Case(f, _ONE, limit=4) for f in (rigid.to_matrix, rigid.adjoint, rigid.to_dual_quaternion)),
    Case(rigid.from_matrix, {"m": _three_rows}, limit=4),
    Case(rigid.from_dual_quaternion, {"d": _dual_quaternions}, limit=4),
    Case(rigid.exp, {"twist": _side_by_side(vectors(3, 3), normal(3))}, limit=4),
    Case(rigid.log, _ONE, limit=4),
    Case(rigid.interpolate, _TWO | {"t": fractions}, limit=4),
    Case(rigid.interpolate, _TWO | {"t": fractions}, {"method": "screw"}, limit=4),
    *(Case(rigid.resample, _KEYS, {"method": m}, whole=True) for m in ("slerp", "step", "screw")),
    Case(rigid.cumulative_product, {"poses": track(3, 13, 7)}, {"axis": 1}, whole=True),
    Case(
        rigid.mean,
        {"poses": track(20, 3, 7, middle=2), "weights": track(20, middle=5)},
        limit=4,
        whole=True,
    ),
    Case(rigid.fit, _SETS, limit=4, whole=True),
    Case(rigid.fit, _SETS | {"weights": track(9, middle=5)}, {"scale": True}, limit=4, whole=True),
]
