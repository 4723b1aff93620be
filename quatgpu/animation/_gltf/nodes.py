"""A glTF file's hierarchy, and its pose at rest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._functions.algebra import normalize
from ..._functions.averages import align
from ..._functions.core import to_matrix
from ..._io.notices import warn
from .._hierarchy import depth_of
from .._pose import Pose
from .items import Item


def parents_of(nodes: Item) -> NDArray[Any]:
    parents = np.full(len(nodes), -1)
    for i, node in enumerate(nodes):
        for child in node["children"]:
            if parents[index := child.index_in(nodes)] not in (-1, i):
                raise child.error(f"is {index}, which is already a child of node {parents[index]}")
            parents[index] = i
    depth_of(parents, nodes.file.name, "node")
    return parents


def _taken_apart(given: Sequence[Item]) -> Pose:
    # Stored column by column, so each row here is where an axis goes.
    matrices = np.reshape([item.numbers([0] * 16) for item in given], (-1, 4, 4))
    axes = matrices[:, :3, :3]
    scales = np.linalg.norm(axes, axis=2)
    scales[:, 0] *= np.where(np.linalg.det(axes) < 0, -1, 1)  # A mirror is a negative scale.
    found = align(np.eye(3), axes / np.where(scales, scales, 1)[..., None])
    rotations = np.where(np.isnan(found), [1, 0, 0, 0], found)

    errors = abs(to_matrix(rotations, passive=True) * scales[..., None] - axes).max((1, 2))
    if (sheared := errors > 1e-3 * abs(scales).max(1)).any():
        file, place = given[0].file.name, given[sheared.argmax()].place.lstrip(".")
        warn(f"{file}: {place} has shear, which glTF forbids and is not applied")
    return Pose(rotations, matrices[:, 3, :3], scales)


def rest_pose(nodes: Item) -> Pose:
    def column(name: str, default: list[float]) -> NDArray[Any]:
        return np.reshape([node[name].numbers(default) for node in nodes], (-1, len(default)))

    rotations = normalize(np.roll(column("rotation", [0, 0, 0, 1]), 1, axis=1))
    translations, scales = column("translation", [0, 0, 0]), column("scale", [1, 1, 1])
    if matrices := {i: node["matrix"] for i, node in enumerate(nodes) if node["matrix"]}:
        at = list(matrices)
        rotations[at], translations[at], scales[at] = _taken_apart(list(matrices.values()))
    if (zero := np.isnan(rotations[:, 0])).any():
        raise nodes.file.error(f"nodes[{zero.argmax()}].rotation is zero")
    return Pose(rotations, translations, scales)
