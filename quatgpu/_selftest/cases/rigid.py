"""Poses and twists."""

from __future__ import annotations

import numpy as np

from quatgpu import rigid

from ..case import Case
from ..samples import (
    Rows,
    Sampler,
    fractions,
    normal,
    partners,
    quaternions,
    rotations,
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


_POSES, _PARTNERS = _side_by_side(normal(3), rotations), _side_by_side(normal(3), partners)
_ONE, _TWO = {"pose": _POSES}, {"a": _POSES, "b": _PARTNERS}
_MOVED = _ONE | {"points": normal(3)}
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
    Case(rigid.interpolate, _TWO | {"t": fractions}, {"method": "screw"}),
]
