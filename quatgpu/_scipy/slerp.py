"""SciPy's `Slerp`."""

from __future__ import annotations

import numpy as np

import quatgpu as qg

from .._typing import AnyArray
from . import arrays
from .rotation import Rotation


def checked_keys(times: AnyArray, rotations: Rotation) -> tuple[AnyArray, AnyArray]:
    """An interpolator's own times and quaternions."""
    rotations = Rotation._required("rotations", rotations)
    if len(rotations.shape) != 1 or len(rotations) < 2:
        raise ValueError(f"rotations must have shape (N,) with N >= 2, got {rotations.shape}")
    times = arrays.own(times)
    if tuple(times.shape) != rotations.shape:
        raise ValueError(f"times must have shape {rotations.shape}, got {tuple(times.shape)}")
    if isinstance(times, np.ndarray) and not (np.diff(times := times.copy()) > 0).all():
        raise ValueError("each time must be later than the one before")
    return times, rotations.as_quat()


def sample_times(given: AnyArray) -> AnyArray:
    if len((times := arrays.own(given)).shape) > 1:
        raise ValueError(f"times must be a number or have one axis, got shape {tuple(times.shape)}")
    return times


class Slerp:
    """Interpolate between key rotations. Call it with times to get a `Rotation`.

    Examples
    --------
    >>> from quatgpu.scipy import Rotation, Slerp
    >>> keys = Rotation.from_euler("z", [[0], [90]], degrees=True)
    >>> Slerp([0, 3], keys)(1).as_rotvec(degrees=True).round(9)
    array([ 0.,  0., 30.])
    """

    def __init__(self, times: AnyArray, rotations: Rotation) -> None:
        self.times, self._keys = checked_keys(times, rotations)

    def __call__(self, times: AnyArray) -> Rotation:
        """The rotations at times within the keys'."""
        times = sample_times(times)
        if isinstance(times, np.ndarray) and isinstance(self.times, np.ndarray):
            first, last = self.times[[0, -1]]
            if ((times < first) | (times > last)).any():
                raise ValueError(f"times must lie from {first} to {last}")
        return Rotation._of(qg.resample(self._keys, self.times, times, scalar_first=False))
