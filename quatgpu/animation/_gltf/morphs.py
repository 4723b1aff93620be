"""A glTF file's morph targets, and where each node's weights lie in a pose."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._mesh import Target
from .document import Document
from .items import Item

_NO_SHIFT = Target(np.empty(0, np.uint32), np.empty((0, 3), np.float32))


def target_count(document: Document, mesh: Item) -> int:
    """Some files give a primitive fewer targets than its neighbours have."""
    counts = (len(primitive["targets"]) for primitive in mesh["primitives"])
    return document.once(("targets", mesh.place), lambda: max(counts, default=0))


def weights_at_rest(document: Document) -> tuple[dict[int, slice], NDArray[Any]]:
    """The slots of each node that has weights, and the defaults of all slots."""
    slots, parts, start = {}, [np.empty(0)], 0
    for i, node in enumerate(document.root["nodes"]):
        mesh = node["mesh"].among(document.root["meshes"]) if node["mesh"] else None
        if mesh is not None and (count := target_count(document, mesh)):
            document.spend(node, 8 * count)  # Each weight has a track in every clip.
            given = node["weights"] if len(node["weights"]) else mesh["weights"]
            weights = given.numbers([0] * len(given))[:count]
            parts.append(np.pad(weights, (0, count - len(weights))))
            slots[i], start = slice(start, start + count), start + count
    return slots, np.concatenate(parts)


def _target(document: Document, reference: Item, vertices: int) -> Target:
    accessor = document.accessor(reference, "VEC3")
    if (count := accessor["count"].whole()) != vertices:
        raise reference.error(f"has {count:,} rows, for {vertices:,} vertices")
    if accessor["bufferView"]:
        return Target(None, document.array(reference, "VEC3"))
    places, shifts = document.changes(accessor)
    return Target(places, document.once(("shifts", accessor.place), shifts.values))


def targets_of(
    document: Document, primitive: Item, vertices: int, count: int
) -> tuple[Target, ...]:
    """One for each of `count` weights. A target may change only the normals, or be absent."""

    def read() -> tuple[Target, ...]:
        document.spend(primitive, count)
        given = (target["POSITION"] for target in primitive["targets"])
        targets = [_target(document, x, vertices) if x else _NO_SHIFT for x in given]
        return (*targets, *[_NO_SHIFT] * (count - len(targets)))

    return document.once(("targets", primitive.place), read)
