"""A BVH clip at other times, with the same hierarchy and with Euler curves that do not jump."""

from __future__ import annotations

from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._functions.angles import from_euler, to_euler
from .._functions.core import multiply
from .._functions.interpolation import resample
from ._bvh import Bvh

_ROWS_AT_A_TIME = 1000


def _angles_of(seq: str, q: NDArray[Any], third: NDArray[Any]) -> NDArray[Any]:
    """At gimbal lock any third angle will do, and the nearest key's keeps the curve smooth."""
    angles = to_euler(seq, q, degrees=True)
    locked = abs(angles[:, 1]) > 90 - 1e-7
    angles[locked, 2] = third[locked]
    undone = from_euler(seq[:0:-1], -angles[locked, :0:-1], degrees=True)
    angles[locked, 0] = to_euler(seq, multiply(q[locked], undone), degrees=True)[:, 0]
    return np.asarray(angles)


def _continuous(angles: NDArray[Any]) -> NDArray[Any]:
    """Of the two sets of angles that each rotation has, take the one nearer to the last frame's."""

    def distance(a: NDArray[Any], b: NDArray[Any]) -> Any:
        return (((a - b + 180) % 360 - 180) ** 2).sum(axis=1)

    other = angles * [1, -1, 1] + 180
    switches = distance(other[1:], angles[:-1]) < distance(angles[1:], angles[:-1])
    switched = np.append(False, np.logical_xor.accumulate(switches))
    return np.unwrap(np.where(switched[:, None], other, angles), period=360, axis=0)


def resampled(bvh: Bvh, at: NDArray[Any]) -> Bvh:
    """`at` counts the old frames, and need not be whole."""
    old, keys = bvh.frames, np.arange(len(bvh.frames), dtype=float)
    new = np.empty((len(at), old.shape[1]))
    nearest = np.rint(at).clip(0, len(old) - 1).astype(int)
    between = at.clip(0, len(old) - 1) != nearest
    for joint in bvh.joints:
        columns = list(joint.rotations.values())
        for column in joint.positions.values():
            new[:, column] = np.interp(at, keys, old[:, column])
        if len(columns) < 3:  # SLERP might leave the rotations that these channels can hold.
            for column in columns:
                new[:, column] = np.interp(at, keys, np.unwrap(old[:, column], period=360))
            continue
        angles = old[nearest[:, None], columns]
        q = resample(from_euler(joint.seq, old[:, columns], degrees=True), keys, at[between])
        angles[between] = _angles_of(joint.seq, q, angles[between, 2])
        new[:, columns] = _continuous(angles)
    return bvh._replace(frames=new)


def write(bvh: Bvh, file: BinaryIO) -> None:
    style, frame_time = bvh.style.portable(), np.format_float_positional(bvh.frame_time, 12)
    file.write(
        style.encode(
            f"{bvh.hierarchy}MOTION\nFrames: {len(bvh.frames)}\nFrame Time: {frame_time}\n"
        )
    )
    line = " ".join(["%.8f"] * bvh.frames.shape[1]) + "\n"
    for start in range(0, len(bvh.frames), _ROWS_AT_A_TIME):
        rows = bvh.frames[start : start + _ROWS_AT_A_TIME]
        file.write(style.encode(line * len(rows) % tuple(rows.ravel().tolist())))
