"""`Mesh`: vertices at rest, and what moves them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Binding(NamedTuple):
    """How vertices follow nodes. A rigid mesh has one joint, its own node."""

    nodes: NDArray[Any]
    inverse_binds: NDArray[Any]
    #: Indices into the two above.
    joints: NDArray[Any]
    weights: NDArray[Any]
    #: The number of nodes in the rig, or None for a rigid mesh.
    rig_size: int | None = None


class Target(NamedTuple):
    """How far one morph target shifts some vertices."""

    #: None for all of them.
    vertices: NDArray[Any] | None
    shifts: NDArray[Any]


class Morph(NamedTuple):
    #: Where the node's weights lie in a pose's.
    slots: slice
    #: One for each weight.
    targets: tuple[Target, ...]


@dataclass(frozen=True, eq=False)
class Mesh:
    """One primitive of one node's mesh. What the file does not have is None.

    Attributes
    ----------
    name : str
    node, primitive : int
        The node that places it, and its number within that node's mesh.
    vertices, normals : (V, 3)
        At rest, in the mesh's own frame and before any morph.
    faces : (F, 3)
        Triangles, also where the file has a strip, a fan or no indices.
    joints, weights : (V, K)
        The nodes that each vertex follows, and their shares, which add up to 1.
    inverse_binds : (N, 4, 4)
        For each node. It is the identity for one that is not in the skin.
    """

    name: str
    node: int
    primitive: int
    vertices: NDArray[Any] = field(repr=False)
    normals: NDArray[Any] | None = field(repr=False)
    faces: NDArray[Any] | None = field(repr=False)
    _binding: Binding = field(repr=False)
    _morph: Morph | None = field(repr=False)

    @cached_property
    def joints(self) -> NDArray[Any] | None:
        binding = self._binding
        return None if binding.rig_size is None else binding.nodes[binding.joints]

    @cached_property
    def weights(self) -> NDArray[Any] | None:
        weights = self._binding.weights
        return None if self._binding.rig_size is None else weights / weights.sum(1, keepdims=True)

    @cached_property
    def inverse_binds(self) -> NDArray[Any] | None:
        if self._binding.rig_size is None:
            return None
        by_node = np.tile(np.eye(4), (self._binding.rig_size, 1, 1))
        by_node[self._binding.nodes] = self._binding.inverse_binds
        return by_node
