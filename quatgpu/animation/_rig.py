"""A loaded file: its nodes, its clips and its meshes."""

from __future__ import annotations

import operator
import os
from collections.abc import Sequence
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.formulas import clips, skeletons
from quatgpu_kernels.tracing.operation import EXACT, NUMBER, optional

from .._dispatch import (
    Call,
    Constant,
    Operand,
    Recipe,
    Steps,
    as_model,
    recipe,
    type_of,
)
from .._functions.times import in_seconds
from .._functions.transfer import to_host
from .._typing import AnyArray, Host, Precision, Shaped
from . import _saving
from ._clip import Clip
from ._gltf.document import Document
from ._hierarchy import depth_of
from ._kinematics import world_matrices
from ._mesh import Mesh
from ._model import Model
from ._pose import Pose, at_offsets
from ._skinning import skin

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


@recipe("vertices", **skeletons.joint_matrix.kinds)
def _joint_matrices(steps: Steps, table: Operand, *rest: Operand) -> Any:
    return steps.finish(skeletons.joint_matrix, table[..., None, :, :, :], *rest)


def _sample(steps: Steps, _like: Operand, times: Operand, *tables: Operand) -> Any:
    ops: list[Any] = [clips.sample_rotations, *[clips.sample_vectors] * 2]
    at = times[..., None]
    return tuple(steps.finish(op, *tables[3 * i : 3 * i + 3], at) for i, op in enumerate(ops))


_TABLES = {f"table{i}": EXACT for i in range(9)}
_SAMPLE = Recipe("sample", {"like": optional(NUMBER), "times": EXACT} | _TABLES, _sample)


class Rig:
    """A hierarchy of nodes with its clips and meshes, from `load` or `Rig.from_skeleton`.

    Attributes
    ----------
    names : list of str
        glTF's nodes in their order, or BVH's joints in file order with end sites as "ENDSITE".
    parents : (N,)
        A root's is -1.
    clips : list of Clip
    meshes : list of Mesh
        One for each primitive of each node.
    """

    def __init__(
        self,
        names: list[str],
        parents: NDArray[Any],
        rest: Pose,
        clips: list[Clip],
        meshes: list[Mesh],
        document: Document | None = None,
    ) -> None:
        self.names, self.parents, self.clips, self.meshes = names, parents, clips, meshes
        self._rest, self._document = rest, document
        self._at_rest = Clip("", 0.0, {}, rest)

    @classmethod
    def from_skeleton(
        cls, names: Sequence[str], parents: Shaped | Host, offsets: Shaped | Host
    ) -> Self:
        """Return a rig with no clips or meshes, for motion that you compute.

        Parameters
        ----------
        names
            One for each joint.
        parents : (N,)
            Each joint's parent, in any order. A root's is -1.
        offsets : (N, 3)
            Each joint's place at rest, relative to its parent.

        Examples
        --------
        >>> rig = qg.animation.Rig.from_skeleton(["hips", "head"], [-1, 0], [[0, 9, 0], [0, 7, 0]])
        >>> rig.world_matrices(rig.sample(0))[1, :3, 3]
        array([ 0., 16.,  0.])
        """
        if isinstance(names, str) or not all(isinstance(name, str) for name in names):
            raise TypeError("from_skeleton: names must be a list of text, one for each joint")
        links, places = to_host(parents), to_host(offsets).astype(float)
        for what, array, row in (("parents", links, ()), ("offsets", places, (3,))):
            if array.shape != (shape := (len(names), *row)):
                raise ValueError(
                    f"from_skeleton: {what} must have shape {shape}, for {len(names)} names, "
                    f"got {array.shape}"
                )
        if links.dtype.kind not in "iu":
            raise TypeError(f"from_skeleton: parents must hold integers, got {links.dtype}")
        if not (finite := np.isfinite(places).all(axis=1)).all():
            raise ValueError(f"from_skeleton: offsets[{finite.argmin()}] is not finite")
        depth_of(links, "from_skeleton")
        return cls(list(map(str, names)), links.astype(np.int64), at_offsets(places), [], [])

    def __repr__(self) -> str:
        return f"<Rig: {len(self.names)} nodes, {len(self.clips)} clips, {len(self.meshes)} meshes>"

    @property
    def _model(self) -> Model:
        return Model(self.names, self.parents, self._rest, self.clips, self.meshes)

    def save(
        self, path: str | os.PathLike[str], pose: Pose, fps: float, *, scalar_first: bool = True
    ) -> None:
        """Write a pose for each frame as the one clip of a `.bvh` or `.glb` file.

        A GLB keeps the meshes, skins, materials and textures that the rig was loaded with. A BVH
        has no scale and no morph weights, and a warning says so if the pose has them.

        Parameters
        ----------
        path
            It is replaced if it exists, once the new file is whole.
        pose
            Of shape (T, N, ...), on any device. An array that does not change may be (N, ...).
        fps
            Frames a second.

        Examples
        --------
        >>> import tempfile
        >>> rig = qg.animation.Rig.from_skeleton(["hips", "head"], [-1, 0], [[0, 9, 0], [0, 7, 0]])
        >>> pose = rig.sample(0)._replace(rotations=qg.random((25, 2), rng=0))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     rig.save(f"{folder}/shake.bvh", pose, 25)
        ...     qg.animation.load(f"{folder}/shake.bvh").clips[0].frames
        25
        """
        _saving.save(path, self._model, self._document, pose, fps, scalar_first=scalar_first)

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
        chosen = self._clip(clip)
        values = (as_model(like), in_seconds("sample", times))
        call: Call[Any] = Call(dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
        tables = [Constant(array) for table in chosen._tables for array in table]
        return Pose(*call.run_any(_SAMPLE, *values, *tables))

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
        nodes, inverse_binds, joints, weights, _ = chosen._binding
        world = self.world_matrices(
            pose, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check
        )
        dtype = type_of("vertices", "pose", world)
        call: Call[Any] = Call(dtype=dtype, backend=backend)
        matrices = call.run(_joint_matrices, world, nodes, inverse_binds)
        keywords: dict[str, Any] = {"out": out, "dtype": dtype, "backend": backend, "check": check}
        return skin(matrices, chosen.vertices, joints, weights, method=method, **keywords)
