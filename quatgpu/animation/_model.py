"""What a reader gives and a writer takes."""

from __future__ import annotations

from typing import Any, NamedTuple

from numpy.typing import NDArray

from ._clip import Clip
from ._mesh import Mesh
from ._pose import Pose


class Model(NamedTuple):
    names: list[str]
    parents: NDArray[Any]
    rest: Pose
    clips: list[Clip]
    meshes: list[Mesh]

    def children(self) -> dict[int, list[int]]:
        """Of each node, and of -1, whose children are the roots."""
        children: dict[int, list[int]] = {i: [] for i in range(-1, len(self.parents))}
        for node, parent in enumerate(self.parents.tolist()):
            children[parent].append(node)
        return children
