"""A clip's keys, laid out once so that three launches sample all of its nodes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.formulas import clips
from quatgpu_kernels.tracing.operation import AnyOperation

from .._call import OldCall
from .._functions.along import padded

PATHS = ("rotation", "translation", "scale")


class Channel(NamedTuple):
    times: NDArray[Any]
    #: One for each time, or for a cubic channel three. Quaternions are w first.
    values: NDArray[Any]
    mode: int = clips.LINEAR


class _Pool:
    """Arrays end to end. One that several channels share is stored once."""

    def __init__(self, first: NDArray[Any]) -> None:
        self.parts, self.size, self._starts = [first], len(first), dict[int, int]()

    def start_of(self, array: NDArray[Any]) -> int:
        if id(array) not in self._starts:
            self._starts[id(array)] = self.size
            self.parts.append(array)
            self.size += len(array)
        return self._starts[id(array)]


class Clip:
    """One animation of a rig. It has a `name`, and a `duration` in seconds."""

    def __init__(
        self,
        name: str,
        duration: float,
        channels: Mapping[tuple[str, int], Channel],
        rest: tuple[NDArray[Any], ...],
        frame_time: float | None = None,
    ) -> None:
        self.name, self.duration = name, duration
        self._channels, self._rest, self._frame_time = channels, rest, frame_time
        self._on_gpus: dict[Hashable, Any] = {}

    def __repr__(self) -> str:
        return f"<Clip {self.name!r}, {self.duration:g} s>"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_on_gpus": {}}

    @cached_property
    def _tables(self) -> list[tuple[NDArray[Any], ...]]:
        """For each path, its times, values and tracks. A node at rest has one key."""
        tables: list[tuple[NDArray[Any], ...]] = []
        for path, rest in zip(PATHS, self._rest):
            times, values = _Pool(np.zeros(1)), _Pool(rest)
            tracks = np.tile([0, 1, 0, clips.STEP], (len(rest), 1))
            tracks[:, 2] = np.arange(len(rest))
            for (own_path, node), channel in self._channels.items():
                if own_path == path:
                    starts = times.start_of(channel.times), values.start_of(channel.values)
                    tracks[node] = starts[0], len(channel.times), starts[1], channel.mode
            tables.append((np.concatenate(times.parts), np.concatenate(values.parts), tracks))
        return tables

    def _sample(self, call: OldCall, times: Any) -> list[Any]:
        at = padded(times, len(times.shape) + 1)
        ops: list[AnyOperation] = [clips.sample_rotations, *[clips.sample_vectors] * 2]
        return [
            call.finish(op, *(call.resident(array, self._on_gpus) for array in table), at)
            for op, table in zip(ops, self._tables)
        ]
