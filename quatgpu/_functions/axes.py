"""Axis conventions, such as a camera's right, down, forward."""

from __future__ import annotations

import numpy as np

from quatgpu_kernels.formulas import core

from .._dispatch import Call
from .._typing import Array, Floats, Precision

__all__ = ["from_axes"]

_DIRECTIONS = dict(zip("RUBLDF", np.vstack([np.eye(3), -np.eye(3)])))


def _axes(name: str, letters: str) -> Floats:
    """Where x, y and z point, one to a row."""
    if not isinstance(letters, str):
        raise TypeError(f"from_axes: {name} must be three letters, such as 'FLU', got {letters!r}")
    if len(letters) != 3 or any(
        set(pair).isdisjoint(letters.upper()) for pair in ("RL", "UD", "FB")
    ):
        raise ValueError(
            f"from_axes: {name} must say where x, y and z point, with one each of R or L, "
            f"U or D, and F or B, such as 'FLU'; got {letters!r}"
        )
    return np.array([_DIRECTIONS[letter] for letter in letters.upper()])


def from_axes(
    source: str,
    target: str,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the turn that takes coordinates in one axis convention to another.

    Parameters
    ----------
    source, target
        Where x, y and z point: three of R, L, U, D, F and B, for right, left, up, down, forward
        and back. OpenCV's camera is "RDF", OpenGL's "RUB", and a robot in ROS "FLU". Both must
        have the same hand.

    Returns
    -------
    (4,)
        With the canonical sign.

    Examples
    --------
    >>> camera_to_robot = qg.from_axes("RDF", "FLU")
    >>> qg.rotate(camera_to_robot, [1, 2, 30])  # 30 ahead, 1 to the right and 2 down.
    array([30., -1., -2.])
    """
    old, new = _axes("source", source), _axes("target", target)
    hands = ["right" if np.cross(x, y) @ z > 0 else "left" for x, y, z in (old, new)]
    if hands[0] != hands[1]:
        raise ValueError(
            f"from_axes: {source!r} is {hands[0]}-handed and {target!r} is {hands[1]}-handed, so "
            "no turn takes one to the other. Mirror the points with an affine matrix"
        )
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(core.from_matrix, new @ old.T)
