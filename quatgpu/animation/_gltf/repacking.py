"""A loaded file's JSON without its clips, and with its arrays and images in a new buffer."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._io.notices import warn
from .document import Document
from .extensions import INSTANCING, STORAGE, is_kept
from .items import Item
from .meshes import influences_of
from .morphs import target_count
from .packing import INDICES, VERTICES, Buffer, Json
from .primitives import Primitive

_IMAGE_TYPES = {
    rb"\x89PNG": "image/png",
    rb"\xff\xd8\xff": "image/jpeg",
    rb"RIFF....WEBP": "image/webp",
    rb"....ftypavi": "image/avif",
    rb"\xabKTX 20": "image/ktx2",
    rb"DDS ": "image/vnd-ms.dds",
}
#: These may be whole numbers only under an extension, which few readers have.
_QUANTIZED = re.compile(r"POSITION|NORMAL|TANGENT|TEXCOORD_\d+")
_INFLUENCE = re.compile(r"(JOINTS|WEIGHTS)_(\d+)")


def _floats(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype("<f4")


def _with_unit_length(rows: NDArray[Any]) -> NDArray[Any]:
    """Compression leaves normals and tangents a little long or short, which glTF forbids."""
    rows, lengths = rows.copy(), np.linalg.norm(rows[:, :3].astype(float), axis=1)
    off = (abs(lengths - 1) > 1e-6) & (lengths > 0)
    rows[off, :3] /= lengths[off, None]
    return rows


class _Repacker:
    """Each method takes a part of the old file and its copy, which it changes."""

    def __init__(self, name: str, document: Document, buffer: Buffer) -> None:
        self.name, self.document, self.buffer = name, document, buffer
        self._written: dict[Hashable, int] = {}

    def _once(self, key: Hashable, write: Callable[[], int]) -> int:
        if key not in self._written:
            self._written[key] = write()
        return self._written[key]

    def _attribute(self, primitive: Primitive, name: str, count: int) -> int:
        def write() -> int:
            stored = primitive.stored(name)
            if len(stored.rows) != count:
                raise primitive.attributes[name].error(
                    f"has {len(stored.rows):,} rows, for {count:,} vertices"
                )
            if not _QUANTIZED.fullmatch(name):
                return self.buffer.accessor(stored.rows, VERTICES, normalized=stored.normalized)
            rows = _floats(stored.values())
            rows = _with_unit_length(rows) if name in ("NORMAL", "TANGENT") else rows
            return self.buffer.accessor(rows, VERTICES, bounds=name == "POSITION")

        return self._once((name, count, *primitive.identity(name)), write)

    def _influences(self, primitive: Primitive, count: int) -> Json:
        joints, weights, highest = influences = influences_of(primitive, count)
        if highest >= 2**16:
            raise primitive.attributes.error(f"uses joint {highest}, and glTF allows 65,535")

        def write(kind: str, i: int) -> int:
            own = np.s_[:, 4 * i : 4 * i + 4]
            if kind == "JOINTS":
                return self.buffer.accessor(joints[own].astype("<u2"), VERTICES)
            return self.buffer.accessor(_floats(weights[own] / weights.sum(1)[:, None]), VERTICES)

        return {
            f"{kind}_{i}": self._once((kind, i, id(influences)), partial(write, kind, i))
            for i in range(joints.shape[1] // 4)
            for kind in ("JOINTS", "WEIGHTS")
        }

    def _shifts(self, reference: Item, count: int) -> int:
        def write() -> int:
            if accessor["count"].whole() != count:
                raise reference.error(f"must have a row for each of {count:,} vertices")
            if not accessor["bufferView"]:
                places, changed = self.document.changes(accessor)
                return self.buffer.sparse(count, places, _floats(changed.values()))
            rows = _floats(self.document.array(reference, None))
            return self.buffer.accessor(rows, VERTICES, bounds=True)

        accessor = self.document.accessor(reference)
        return self._once(("shifts", count, accessor.place), write)

    def _indices(self, primitive: Primitive, count: int) -> int | None:
        if (indices := primitive.indices(count)) is None:
            return None
        # A type's highest number means "start again", so it may not be an index.
        dtype = "<u2" if count < 2**16 else "<u4"
        return self._once(
            ("indices", dtype, *primitive.identity("indices")),
            lambda: self.buffer.accessor(indices.astype(dtype)[:, None], INDICES),
        )

    def _primitive(self, old: Item, new: Json, targets: int) -> None:
        primitive, names = Primitive(self.document, old), old["attributes"].keys()
        if not names:
            raise old.error("has no attributes")
        count = len(primitive.stored("POSITION" if "POSITION" in names else names[0]).rows)
        plain = [name for name in names if not _INFLUENCE.fullmatch(name)]
        new["attributes"] = {name: self._attribute(primitive, name, count) for name in plain}
        if old["attributes"]["JOINTS_0"]:
            new["attributes"] |= self._influences(primitive, count)
        new["mode"], new["indices"] = primitive.mode, self._indices(primitive, count)
        shifts = [
            {name: self._shifts(target[name], count) for name in target.keys()}  # noqa: SIM118
            for target in old["targets"]
        ]
        shifts += [{}] * (targets - len(shifts))  # All primitives of a mesh must have as many.
        nothing = partial(self.buffer.sparse, count, np.empty(0), np.empty((0, 3), "<f4"))
        new["targets"] = [x or {"POSITION": self._once(("zeros", count), nothing)} for x in shifts]

    def mesh(self, old: Item, new: Json) -> None:
        targets = target_count(self.document, old)
        for primitive, copy in zip(old["primitives"], new.get("primitives") or ()):
            self._primitive(primitive, copy, targets)
        if old["weights"]:
            new["weights"] = [*old["weights"].numbers([0] * len(old["weights"])), *[0] * targets]
            del new["weights"][targets:]

    def _plain(self, reference: Item) -> int:
        rows = self.document.array(reference, None)
        return self._once(("plain", reference.whole()), lambda: self.buffer.accessor(_floats(rows)))

    def skin(self, old: Item, new: Json) -> None:
        if given := old["inverseBindMatrices"]:
            new["inverseBindMatrices"] = self._plain(given)

    def node(self, old: Item, new: Json) -> None:
        if instances := old["extensions"][INSTANCING]["attributes"]:
            names = instances.keys()
            new["extensions"][INSTANCING]["attributes"] = {
                k: self._plain(instances[k]) for k in names
            }

    def image(self, old: Item, new: Json) -> None:
        """One that cannot be taken in keeps its URI."""
        if old["bufferView"]:
            content = bytes(self.document.view(old["bufferView"]))
        else:
            try:
                content = self.document.fetch(old["uri"])
            except ValueError as error:
                return warn(f"{self.name}: an image is left outside it, because {error}")
        kinds = (
            kind for start, kind in _IMAGE_TYPES.items() if re.match(start, content, re.DOTALL)
        )
        if (kind := next(kinds, None)) is None and not old["bufferView"]:
            cause = old["uri"].error("is not an image of a known type")
            return warn(f"{self.name}: an image is left outside it, because {cause}")
        view = self._once(content, lambda: self.buffer.view(content))
        new |= {"uri": None, "bufferView": view, "mimeType": kind or old["mimeType"].text()}
        return None


def _drop_extensions(root: Json) -> tuple[set[str], set[str]]:
    """Take out those that would no longer hold. Return the kept names, and the dropped."""
    kept, dropped, stack = set[str](), set[str](), list[Any]([root])
    while stack:
        if isinstance(value := stack.pop(), list):
            stack += value
        elif isinstance(value, dict):
            if isinstance(found := value.get("extensions"), dict):
                own = {name: x for name, x in found.items() if is_kept(name)}
                kept, dropped = kept | own.keys(), dropped | (found.keys() - own.keys())
                value["extensions"] = own or None
            stack += [member for key, member in value.items() if key != "extras"]
    return kept, dropped


def repacked(name: str, document: Document, buffer: Buffer) -> Json:
    """Nodes, meshes, materials and images keep their numbers. What is to be left out is None."""
    old = document.root
    replaced = ("accessors", "animations", "buffers", "bufferViews")
    text = json.dumps({key: value for key, value in old.value.items() if key not in replaced})
    new: Json = json.loads(text, parse_constant=lambda _: None)  # JSON has no NaN.
    repacker = _Repacker(name, document, buffer)
    for kind, repack in (
        ("meshes", repacker.mesh),
        ("skins", repacker.skin),
        ("nodes", repacker.node),
        ("images", repacker.image),
    ):
        for item, copy in zip(old[kind], new.get(kind) or ()):
            if not item:
                raise item.error("must be an object, but is missing")
            repack(item, copy)

    kept, dropped = _drop_extensions(new)
    new["extensionsUsed"] = sorted(kept)
    new["extensionsRequired"] = sorted(filter(document.requires, kept))
    if lost := dropped - STORAGE:
        warn(f"{name}: these extensions are left out: {', '.join(sorted(lost))}")
    return new
