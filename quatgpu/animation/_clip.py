"""`Clip`: the keys of one animation."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.formulas import clips

from ._pose import Pose

#: A channel is known by one of these and a node, or by WEIGHT and a slot of the morph weights.
PATHS, WEIGHT = ("rotation", "translation", "scale"), "weight"
#: Keys count as evenly spaced if none is off by more than this share of a frame.
_UNEVEN = 1e-3
_FLOAT32_EPS, _SAME_RATE = 2.0**-23, 1e-5


class Channel(NamedTuple):
    times: NDArray[Any]
    #: One for each time, or for a cubic channel three. Quaternions are w first.
    values: NDArray[Any]
    mode: int = clips.LINEAR


class Clip:
    """One animation of a rig.

    Attributes
    ----------
    name : str
    duration : float
        The time of its last key, in seconds.
    fps : float or None
        The rate of its keys, where they are evenly spaced.
    frames : int or None
        Their number, where they are evenly spaced.
    """

    def __init__(
        self,
        name: str,
        duration: float,
        channels: Mapping[tuple[str, int], Channel],
        rest: Pose,
        frame_time: float | None = None,
    ) -> None:
        self.name, self.duration = name, duration
        self._channels, self._rest, self._frame_time = channels, rest, frame_time

    def __repr__(self) -> str:
        return f"<Clip {self.name!r}, {self.duration:g} s>"

    @cached_property
    def _key_times(self) -> NDArray[Any]:
        """Those of all channels together. Times that differ only by float32's rounding are one."""
        distinct = {id(channel.times): channel.times for channel in self._channels.values()}
        times = np.unique(np.concatenate([np.empty(0), *distinct.values()]))
        if self._frame_time is not None:
            return times
        return times[np.diff(times, prepend=-np.inf) > 2 * _FLOAT32_EPS * abs(times)]

    @property
    def _start(self) -> float:
        """Zero, or the time of a key that comes before it."""
        return float(self._key_times.min(initial=0))

    @cached_property
    def fps(self) -> float | None:
        if self._frame_time is not None:
            # Nine digits give 30 for a Frame Time of 0.033333333333, and still hit every key.
            return float(f"{1 / self._frame_time:.9g}") if self._frame_time > 0 else None
        if len(times := self._key_times) < 2:
            return None
        even, step = np.linspace(times[0], times[-1], len(times), retstep=True)
        allowed = min(_UNEVEN * step + 2 * _FLOAT32_EPS * abs(times).max(), step / 4)
        if abs(times - even).max() > allowed:
            return None
        # The shortest number that fits, such as 30 for 29.9999994.
        rates = (round(float(1 / step), digits) for digits in range(7))
        span = times[-1] - times[0]
        fitting = (r for r in rates if abs(r * step - 1) * span <= min(allowed, _SAME_RATE * span))
        return next(fitting, float(1 / step))

    @property
    def frames(self) -> int | None:
        count = len(self._key_times)
        return count if self.fps or count == 1 else None
