"""A glTF file's meshes, and how their vertices follow its nodes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._io.notices import warn
from .._rig import Binding, Mesh
from .._skinning import MOST_INFLUENCES
from .document import Document, Item


class _Influences(NamedTuple):
    joints: NDArray[Any]
    weights: NDArray[Any]
    highest_joint: int


class MeshReader:
    """Any number of primitives may share a skin or its weights, so each is read only once."""

    def __init__(self, document: Document) -> None:
        self.document, self.root, self.ignored = document, document.root, set[str]()
        self._known_skins: dict[str, tuple[NDArray[Any], NDArray[Any]]] = {}
        self._known_influences: dict[tuple[int, ...], _Influences] = {}

    def _skin(self, reference: Item) -> tuple[NDArray[Any], NDArray[Any]]:
        """Each joint's node and inverse bind matrix."""
        skin = reference.among(self.root["skins"])
        if skin.place not in self._known_skins:
            nodes = np.array([joint.index_in(self.root["nodes"]) for joint in skin["joints"]], int)
            binds: Any = np.broadcast_to(np.eye(4), (len(nodes), 4, 4))
            if given := skin["inverseBindMatrices"]:
                binds = self.document.array(given, "MAT4").reshape(-1, 4, 4).swapaxes(1, 2)
            if not 0 < len(nodes) <= len(binds):
                raise skin.error(f"has {len(nodes)} joints and {len(binds)} inverse bind matrices")
            self._known_skins[skin.place] = nodes, binds[: len(nodes)].copy()
        return self._known_skins[skin.place]

    def _side_by_side(self, attributes: Item, count: int, sets: Sequence[Item]) -> NDArray[Any]:
        parts = [self.document.array(reference, "VEC4") for reference in sets]
        for reference, part in zip(sets, parts):
            if len(part) != count:
                raise reference.error(f"has {len(part):,} rows, for {count:,} vertices")
        self.document.spend(attributes, 4 * count * len(parts))
        return np.hstack(parts)

    def _influences(self, attributes: Item, count: int) -> _Influences:
        sets = range(sum(name.startswith("JOINTS_") for name in attributes.keys()))  # noqa: SIM118
        if 4 * len(sets) > MOST_INFLUENCES:
            raise attributes.error(f"has more than {MOST_INFLUENCES} influences")
        joint_sets = [attributes[f"JOINTS_{i}"] for i in sets]
        weight_sets = [attributes[f"WEIGHTS_{i}"] for i in sets]
        key = (count, *(reference.whole() for reference in joint_sets + weight_sets))
        if key not in self._known_influences:
            joints = self._side_by_side(attributes, count, joint_sets)
            weights = self._side_by_side(attributes, count, weight_sets).astype(float)
            if joints.dtype.kind != "u":
                raise attributes.error("must have joints that are unsigned whole numbers")
            if (loose := weights.sum(axis=1) <= 0).any():
                warn(
                    f"{self.root.file.name}: {loose.sum():,} vertices have no weight, "
                    "and follow their first joint"
                )
                weights[loose] = np.eye(weights.shape[1])[0]
            # A joint with no weight may be any number. The highest is found before any can wrap.
            joints = np.where(weights != 0, joints, 0)
            highest = int(joints.max())
            self._known_influences[key] = _Influences(joints.astype(np.int32), weights, highest)
        return self._known_influences[key]

    def _binding(self, index: int, node: Item, attributes: Item, count: int) -> Binding:
        if not (node["skin"] and attributes["JOINTS_0"]):
            first = np.zeros((1, 1), int)
            return Binding(np.array([index]), np.eye(4)[None], first, np.ones((1, 1)))
        nodes, binds = self._skin(node["skin"])
        joints, weights, highest = self._influences(attributes, count)
        if highest >= len(nodes):
            raise attributes.error(f"uses joint {highest}, out of range of its skin's {len(nodes)}")
        return Binding(nodes, binds, joints, weights)

    def read(self, index: int, node: Item) -> Iterator[Mesh]:
        mesh = node["mesh"].among(self.root["meshes"])
        for i, primitive in enumerate(mesh["primitives"]):
            attributes = primitive["attributes"]
            if len(primitive["targets"]):
                self.ignored.add("morph targets")
            if attributes["POSITION"]:
                vertices = self.document.array(attributes["POSITION"], "VEC3")
                binding = self._binding(index, node, attributes, len(vertices))
                yield Mesh(mesh["name"].text(""), index, i, vertices, binding)
