"""A glTF file's animations."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.formulas.clips import CUBIC, LINEAR, STEP

from ..._functions.algebra import normalize
from ..._io.region import quoted
from .._clip import PATHS, WEIGHT, Channel, Clip
from .._pose import Pose
from .document import Document
from .items import Item

POINTER = "KHR_animation_pointer"
_MODES = {"STEP": STEP, "LINEAR": LINEAR, "CUBICSPLINE": CUBIC}
_TO_TRANSFORM = re.compile(rf"/nodes/(\d{{1,9}})/({'|'.join(PATHS)})", re.ASCII)
_TO_WEIGHTS = re.compile(r"/(nodes|meshes)/(\d{1,9})/weights(?:/(\d{1,9}))?", re.ASCII)
_NUMBERED = re.compile(r"/\d")

Channels = dict[tuple[str, int], Channel]


class ClipReader:
    """`slots` are those of each node's morph weights."""

    def __init__(self, document: Document, rest: Pose, slots: Mapping[int, slice]) -> None:
        self.document, self.rest, self.slots = document, rest, slots
        self.ignored = set[str]()

    def _times(self, reference: Item) -> NDArray[Any]:
        def read() -> NDArray[Any]:
            times = self.document.array(reference, "SCALAR")[:, 0]
            if (backwards := np.diff(times.astype(float)) < 0).any():
                raise reference.error(f"has times that go backwards after key {backwards.argmax()}")
            return times

        return self.document.once(("times", reference.whole()), read)

    def _rotations(self, reference: Item, cubic: bool) -> NDArray[Any]:
        def read() -> NDArray[Any]:
            values = np.roll(self.document.array(reference, "VEC4"), 1, axis=1).astype(float)
            # A cubic key's value lies between two slopes, which may be zero.
            if not (nonzero := (values[1::3] if cubic else values).any(axis=1)).all():
                raise reference.error(f"has a rotation of zero at key {nonzero.argmin()}")
            return values if cubic else normalize(values)

        return self.document.once(("rotations", reference.whole(), cubic), read)

    def _keys(self, sampler: Item, given: int, each: int) -> tuple[NDArray[Any], int]:
        """Its times and its mode, if `given` values make `each` for every key."""
        mode = _MODES[sampler["interpolation"].one_of(_MODES, "LINEAR")]
        times = self._times(sampler["input"])
        if given != (needed := each * len(times) * (3 if mode == CUBIC else 1)):
            raise sampler.error(
                f"has {len(times):,} times, so needs {needed:,} values, not {given:,}"
            )
        return times, mode

    def _transform(self, sampler: Item, path: str, node: Item) -> Channels:
        index = node.index_in(self.document.root["nodes"])
        values = self.document.array(sampler["output"], "VEC4" if path == "rotation" else "VEC3")
        times, mode = self._keys(sampler, len(values), 1)
        if path == "rotation":
            values = self._rotations(sampler["output"], mode == CUBIC)
        return {(path, index): Channel(times, values, mode)}

    def _weights(self, sampler: Item, node: int, only: Item | None = None) -> Channels:
        """A channel for each weight, or for `only` one."""
        if node not in self.slots:
            self.ignored.add("weights of a node with no morph targets")
            return {}
        slots = range(self.slots[node].start, self.slots[node].stop)
        if only is not None and only.whole() >= len(slots):
            raise only.error(f"names weight {only.whole()}, out of range of {len(slots)}")
        slots = slots if only is None else slots[only.whole() :][:1]
        values = self.document.array(sampler["output"], None)
        times, mode = self._keys(sampler, values.size, len(slots))
        self.document.spend(sampler, 32 * len(slots))  # A channel's own memory, counted as numbers.
        columns = self.document.once(
            ("weights", sampler["output"].whole(), len(slots)),
            lambda: list(values.reshape(-1, len(slots)).T),
        )
        return {(WEIGHT, slot): Channel(times, x, mode) for slot, x in zip(slots, columns)}

    @cached_property
    def _heirs(self) -> dict[int, list[int]]:
        """For each mesh, the nodes that take its weights because they have none of their own."""
        heirs: dict[int, list[int]] = {}
        for index in self.slots:
            if not len((node := self.document.root["nodes"].at(index))["weights"]):
                heirs.setdefault(node["mesh"].whole(), []).append(index)
        return heirs

    def _follow(self, pointer: Item, sampler: Item, own: Channels, inherited: Channels) -> None:
        def number(digits: str) -> Item:
            return Item(pointer.file, pointer.place, int(digits))

        if found := _TO_TRANSFORM.fullmatch(pointer.text()):
            own |= self._transform(sampler, found[2], number(found[1]))
        elif found := _TO_WEIGHTS.fullmatch(pointer.text()):
            index = number(found[2]).index_in(self.document.root[found[1]])
            only = number(found[3]) if found[3] else None
            if found[1] == "nodes":
                own |= self._weights(sampler, index, only)
            else:
                for node in self._heirs.get(index, ()):
                    inherited |= self._weights(sampler, node, only)
        else:
            kind = re.sub(r"^/nodes/\d+", "/nodes/*", pointer.text())
            self.ignored.add(f"pointers to {quoted(_NUMBERED.split(kind)[0])}")

    def read(self, animation: Item) -> Clip:
        own: Channels = {}
        inherited: Channels = {}
        duration = 0.0
        for channel in animation["channels"]:
            sampler, target = channel["sampler"].among(animation["samplers"]), channel["target"]
            path, node = target["path"].text(), target["node"]
            if path in PATHS and node:
                own |= self._transform(sampler, path, node)
            elif path == "weights" and node:
                own |= self._weights(sampler, node.index_in(self.document.root["nodes"]))
            elif path == "pointer" and (pointer := target["extensions"][POINTER]["pointer"]):
                self._follow(pointer, sampler, own, inherited)
            else:
                self.ignored.add(f"{quoted(path)} channels")
            duration = max(duration, float(self.document.array(sampler["input"], "SCALAR")[-1, 0]))
        return Clip(animation["name"].text(""), duration, inherited | own, self.rest)
