"""Euler curves that do not jump."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._functions.angles import from_euler, to_euler
from ..._functions.core import multiply


def angles_of(seq: str, q: NDArray[Any], third: NDArray[Any]) -> NDArray[Any]:
    """At gimbal lock any third angle will do, and the nearest key's keeps the curve smooth."""
    angles = to_euler(seq, q, degrees=True)
    locked = abs(angles[:, 1]) > 90 - 1e-7
    angles[locked, 2] = third[locked]
    undone: NDArray[Any] = from_euler(seq[:0:-1], -angles[locked, :0:-1], degrees=True)
    angles[locked, 0] = to_euler(seq, multiply(q[locked], undone), degrees=True)[:, 0]
    return np.asarray(angles)


def continuous(angles: NDArray[Any]) -> NDArray[Any]:
    """Of the two sets of angles that each rotation has, take the one nearer to the last frame's."""

    def distance(a: NDArray[Any], b: NDArray[Any]) -> Any:
        return (((a - b + 180) % 360 - 180) ** 2).sum(axis=1)

    other = angles * [1, -1, 1] + 180
    switches = distance(other[1:], angles[:-1]) < distance(angles[1:], angles[:-1])
    switched = np.append(False, np.logical_xor.accumulate(switches))
    return np.unwrap(np.where(switched[:, None], other, angles), period=360, axis=0)
