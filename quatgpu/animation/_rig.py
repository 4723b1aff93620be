"""A loaded file: its nodes, its clips and its meshes."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray

from quatgpu_kernels.formulas import skeletons
from quatgpu_kernels.tracing.operation import EXACT, NUMBER, optional

from .._arguments import read
from .._call import OldCall
from .._functions.times import in_seconds
from .._libraries import as_model
from .._typing import AnyArray, Precision
from ._clip import Clip
from ._kinematics import world_matrices
from ._skinning import skin


class Pose(NamedTuple):
    """Each node relative to its parent: (..., N, 4), (..., N, 3) and (..., N, 3)."""

    rotations: AnyArray
    translations: AnyArray
    scales: AnyArray


class Binding(NamedTuple):
    """How vertices follow nodes. A rigid mesh has one joint, its own node."""

    nodes: NDArray[Any]
    inverse_binds: NDArray[Any]
    joints: NDArray[Any]
    weights: NDArray[Any]


@dataclass(frozen=True, eq=False)
class Mesh:
    """One primitive of one node's mesh, with its `vertices` at rest."""

    name: str
    node: int
    primitive: int
    vertices: NDArray[Any] = field(repr=False)
    _binding: Binding = field(repr=False)


Named = TypeVar("Named", Clip, Mesh)


def _pick(what: str, items: Sequence[Named], key: int | str) -> Named:
    if isinstance(key, str):
        found = [item for item in items if item.name == key]
    else:
        found = [items[key]] if -len(items) <= operator.index(key) < len(items) else []
    if len(found) != 1:
        listed = ", ".join(f"{i} {item.name!r}" for i, item in enumerate(items[:20])) or "none"
        problem = f"several have the name {key!r}" if found else f"there is no {what} {key!r}"
        raise ValueError(f"{what}: {problem}; the rig has {listed}{', ...' * (len(items) > 20)}")
    return found[0]


class Rig:
    """What `load` returns.

    Attributes
    ----------
    names : list of str
        glTF's nodes in their order, or BVH's joints in file order with end sites as "ENDSITE".
    parents : (N,)
        A root's is -1.
    clips : list
        Each has a `name` and a `duration`.
    meshes : list
        One for each primitive of each node. Each has a `name`, a `node`, a `primitive` and its
        `vertices` at rest.
    """

    def __init__(
        self,
        names: list[str],
        parents: NDArray[Any],
        rest: Pose,
        clips: list[Clip],
        meshes: list[Mesh],
    ) -> None:
        self.names, self.parents, self.clips, self.meshes = names, parents, clips, meshes
        self._at_rest = Clip("", 0.0, {}, rest)

    def __repr__(self) -> str:
        return f"<Rig: {len(self.names)} nodes, {len(self.clips)} clips, {len(self.meshes)} meshes>"

    def _clip(self, key: int | str | None) -> Clip:
        if key is None or (key == 0 and not self.clips):
            return self._at_rest
        return _pick("clip", self.clips, key)

    def sample(
        self,
        times: AnyArray,
        *,
        clip: int | str | None = 0,
        like: AnyArray | None = None,
        dtype: Precision = None,
        scalar_first: bool = True,
        backend: str | None = None,
        check: bool = False,
    ) -> Pose:
        """Return the local pose at each time, in three launches.

        Parameters
        ----------
        times
            Seconds, of any shape and in any order. Outside its keys, a channel holds its end value.
        clip
            An index or a name. None gives the rest pose, and so does 0 if there are no clips.
        like
            An array whose kind, device and precision the pose takes. By default it is float64,
            and lies where `times` does.
        """
        chosen, kinds = self._clip(clip), {"like": optional(NUMBER), "times": EXACT}
        values = (as_model(like), in_seconds("sample", times))
        with OldCall("sample", kinds, values, None, dtype, scalar_first, backend, check) as call:
            return Pose(*chosen._sample(call, call.arrays[1]))

    def world_matrices(
        self,
        pose: Pose,
        *,
        out: AnyArray | None = None,
        dtype: Precision = None,
        scalar_first: bool = True,
        backend: str | None = None,
        check: bool = False,
    ) -> AnyArray:
        """Return (..., N, 4, 4): each node's world matrix in this pose."""
        keywords: dict[str, Any] = {"dtype": dtype, "backend": backend, "check": check}
        local = pose.rotations, pose.translations
        return world_matrices(
            self.parents, *local, scales=pose.scales, out=out, scalar_first=scalar_first, **keywords
        )

    def vertices(
        self,
        pose: Pose,
        *,
        mesh: int | str = 0,
        method: str = "linear",
        out: AnyArray | None = None,
        dtype: Precision = None,
        scalar_first: bool = True,
        backend: str | None = None,
        check: bool = False,
    ) -> AnyArray:
        """Return (..., V, 3): a mesh's world positions in this pose, skinned or rigid.

        Parameters
        ----------
        pose
            Its type decides the result's.
        mesh
            An index into `meshes`, or a name.
        method
            As for `skin`.
        """
        chosen = _pick("mesh", self.meshes, mesh)
        nodes, inverse_binds, joints, weights = chosen._binding
        world = self.world_matrices(
            pose, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check
        )
        dtype = read("vertices", "pose", world).view.dtype
        kinds, values = skeletons.joint_matrix.kinds, (world, nodes, inverse_binds)
        with OldCall("vertices", kinds, values, None, dtype, True, backend, False) as call:
            table, *rest = call.arrays
            matrices = call.finish(skeletons.joint_matrix, table[..., None, :, :, :], *rest)
        keywords: dict[str, Any] = {"out": out, "dtype": dtype, "backend": backend, "check": check}
        return skin(matrices, chosen.vertices, joints, weights, method=method, **keywords)
