"""A glTF file's animations."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.formulas.clips import CUBIC, LINEAR, STEP

from ..._functions.algebra import normalize
from .._clip import PATHS, Channel, Clip
from .._rig import Pose
from .document import Document, Item

_MODES = {"STEP": STEP, "LINEAR": LINEAR, "CUBICSPLINE": CUBIC}


class ClipReader:
    """Any number of channels may share an accessor, so each is checked and converted only once."""

    def __init__(self, document: Document) -> None:
        self.document, self.ignored = document, set[str]()
        self._known_times: dict[int, NDArray[Any]] = {}
        self._known_rotations: dict[tuple[int, bool], NDArray[Any]] = {}

    def _times(self, reference: Item) -> NDArray[Any]:
        if (key := reference.whole()) not in self._known_times:
            times = self.document.array(reference, "SCALAR")[:, 0]
            if (backwards := np.diff(times.astype(float)) < 0).any():
                raise reference.error(f"has times that go backwards after key {backwards.argmax()}")
            self._known_times[key] = times
        return self._known_times[key]

    def _rotations(self, reference: Item, cubic: bool) -> NDArray[Any]:
        if (key := (reference.whole(), cubic)) not in self._known_rotations:
            values = np.roll(self.document.array(reference, "VEC4"), 1, axis=1).astype(float)
            # A cubic key's value lies between two slopes, which may be zero.
            if not (nonzero := (values[1::3] if cubic else values).any(axis=1)).all():
                raise reference.error(f"has a rotation of zero at key {nonzero.argmin()}")
            self._known_rotations[key] = values if cubic else normalize(values)
        return self._known_rotations[key]

    def _channel(self, sampler: Item, path: str) -> Channel:
        mode = _MODES[sampler["interpolation"].one_of(_MODES, "LINEAR")]
        times = self._times(sampler["input"])
        values = self.document.array(sampler["output"], "VEC4" if path == "rotation" else "VEC3")
        if len(values) != (needed := len(times) * (3 if mode == CUBIC else 1)):
            raise sampler.error(
                f"has {len(times):,} times, so needs {needed:,} values, not {len(values):,}"
            )
        if path == "rotation":
            values = self._rotations(sampler["output"], mode == CUBIC)
        return Channel(times, values, mode)

    def read(self, animation: Item, rest: Pose) -> Clip:
        channels, duration = {}, 0.0
        for channel in animation["channels"]:
            sampler, target = channel["sampler"].among(animation["samplers"]), channel["target"]
            if (path := target["path"].text()) in PATHS and target["node"]:
                node = target["node"].index_in(self.document.root["nodes"])
                channels[path, node] = self._channel(sampler, path)
            else:
                self.ignored.add("morph targets" if path == "weights" else f"{path!r} channels")
            duration = max(duration, float(self.document.array(sampler["input"], "SCALAR")[-1, 0]))
        return Clip(animation["name"].text(""), duration, channels, rest)
