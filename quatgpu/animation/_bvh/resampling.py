"""A BVH clip at other times, with the same hierarchy and channels."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._functions.angles import from_euler
from ..._functions.interpolation import resample
from .euler import angles_of, continuous
from .reader import Bvh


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
        angles[between] = angles_of(joint.seq, q, angles[between, 2])
        new[:, columns] = continuous(angles)
    return bvh._replace(frames=new)
