"""A glTF file's meshes, and how their vertices follow its nodes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._io.notices import warn
from .._mesh import Binding, Mesh, Morph
from .._skinning import MOST_INFLUENCES
from .document import Document
from .items import Item
from .morphs import targets_of
from .primitives import Primitive

#: The extras of a mesh that is in a saved file only to please other readers.
PLACEHOLDER = {"quatgpu": "placeholder"}


class Influences(NamedTuple):
    joints: NDArray[Any]
    weights: NDArray[Any]
    highest_joint: int


def _skin(document: Document, skin: Item) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each joint's node and inverse bind matrix."""
    nodes = np.array([joint.index_in(document.root["nodes"]) for joint in skin["joints"]], int)
    binds: NDArray[Any] = np.broadcast_to(np.eye(4), (len(nodes), 4, 4))
    if given := skin["inverseBindMatrices"]:
        binds = document.array(given, "MAT4").reshape(-1, 4, 4).swapaxes(1, 2)
    if not 0 < len(nodes) <= len(binds):
        raise skin.error(f"has {len(nodes)} joints and {len(binds)} inverse bind matrices")
    return nodes, binds[: len(nodes)].copy()


def _check_count(primitive: Primitive, name: str, rows: NDArray[Any], count: int) -> NDArray[Any]:
    if len(rows) != count:
        raise primitive.attributes[name].error(f"has {len(rows):,} rows, for {count:,} vertices")
    return rows


def _side_by_side(primitive: Primitive, count: int, names: Sequence[str]) -> NDArray[Any]:
    parts = [_check_count(primitive, n, primitive.stored(n, "VEC4").values(), count) for n in names]
    primitive.document.spend(primitive.attributes, 4 * count * len(parts))
    return np.hstack(parts)


def influences_of(primitive: Primitive, count: int) -> Influences:
    attributes = primitive.attributes
    sets = range(sum(name.startswith("JOINTS_") for name in attributes.keys()))  # noqa: SIM118
    if 4 * len(sets) > MOST_INFLUENCES:
        raise attributes.error(f"has more than {MOST_INFLUENCES} influences")
    joint_sets, weight_sets = ([f"{kind}_{i}" for i in sets] for kind in ("JOINTS", "WEIGHTS"))

    def read() -> Influences:
        joints = _side_by_side(primitive, count, joint_sets)
        weights = _side_by_side(primitive, count, weight_sets).astype(float)
        if joints.dtype.kind != "u":
            raise attributes.error("must have joints that are unsigned whole numbers")
        if (loose := weights.sum(axis=1) <= 0).any():
            warn(
                f"{attributes.file.name}: {loose.sum():,} vertices have no weight, "
                "and follow their first joint"
            )
            weights[loose] = np.eye(weights.shape[1])[0]
        # A joint with no weight may be any number. The highest is found before any can wrap.
        joints = np.where(weights != 0, joints, 0)
        return Influences(joints.astype(np.int32), weights, int(joints.max()))

    key = ("influences", count, *map(primitive.identity, joint_sets + weight_sets))
    return primitive.document.once(key, read)


def _binding(index: int, node: Item, primitive: Primitive, count: int) -> Binding:
    document, attributes = primitive.document, primitive.attributes
    if not (node["skin"] and attributes["JOINTS_0"]):
        return Binding(np.array([index]), np.eye(4)[None], np.zeros((1, 1), int), np.ones((1, 1)))
    skin = node["skin"].among(document.root["skins"])
    nodes, binds = document.once(skin.place, lambda: _skin(document, skin))
    joints, weights, highest = influences_of(primitive, count)
    if highest >= len(nodes):
        raise attributes.error(f"uses joint {highest}, out of range of its skin's {len(nodes)}")
    return Binding(nodes, binds, joints, weights, len(document.root["nodes"]))


def _for_drawing(
    primitive: Primitive, what: str, read: Callable[[], NDArray[Any] | None]
) -> NDArray[Any] | None:
    """A mesh still moves rightly if these are damaged."""

    def read_or_warn() -> NDArray[Any] | None:
        try:
            return read()
        except ValueError as error:
            warn(f"{error}, so the mesh has no {what}")
            return None

    return primitive.document.once((what, primitive.item.place), read_or_warn)


def _mesh(
    index: int, node: Item, i: int, primitive: Primitive, name: str, slots: slice | None
) -> Mesh:
    vertices = primitive.floats("POSITION", "VEC3")
    count, morph = len(vertices), None
    if slots is not None:
        weights = slots.stop - slots.start
        morph = Morph(slots, targets_of(primitive.document, primitive.item, count, weights))

    def read_normals() -> NDArray[Any] | None:
        if not primitive.attributes["NORMAL"]:
            return None
        return _check_count(primitive, "NORMAL", primitive.floats("NORMAL", "VEC3"), count)

    binding = _binding(index, node, primitive, count)
    normals = _for_drawing(primitive, "normals", read_normals)
    faces = _for_drawing(primitive, "faces", lambda: primitive.faces(count))
    return Mesh(name, index, i, vertices, normals, faces, binding, morph)


def meshes_of(document: Document, index: int, node: Item, slots: slice | None) -> Iterator[Mesh]:
    """`slots` are those of the node's morph weights."""
    mesh = node["mesh"].among(document.root["meshes"])
    if mesh["extras"].value == PLACEHOLDER:
        return
    for i, item in enumerate(mesh["primitives"]):
        if item["attributes"]["POSITION"]:
            yield _mesh(index, node, i, Primitive(document, item), mesh["name"].text(""), slots)
