"""A loaded file: its nodes, its clips and its meshes."""

from __future__ import annotations

import operator
import os
from collections.abc import Sequence
from typing import Any, Self, SupportsIndex, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._dispatch import Call, Constant, choice, float_type, one_graph_node
from .._functions.times import in_seconds
from .._functions.transfer import to_host
from .._typing import AnyArray, Host, Precision, Shaped
from . import _posing, _sampling, _saving
from ._clip import Clip
from ._gltf.document import Document
from ._hierarchy import depth_of
from ._kinematics import world_matrices
from ._mesh import Mesh
from ._model import Model
from ._pose import Pose, at_offsets, check_pose

Named = TypeVar("Named", Clip, Mesh)


def _pick(what: str, items: Sequence[Named], key: SupportsIndex | str) -> Named:
    if isinstance(key, str):
        found = [item for item in items if item.name == key]
    else:
        found = [items[i]] if -len(items) <= (i := operator.index(key)) < len(items) else []
    if len(found) != 1:
        listed = ", ".join(f"{n} {item.name!r}" for n, item in enumerate(items[:20])) or "none"
        problem = f"several have the name {key!r}" if found else f"there is no {what} {key!r}"
        raise ValueError(f"{what}: {problem}; the rig has {listed}{', ...' * (len(items) > 20)}")
    return found[0]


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
        if rest.morph_weights is None:
            rest = rest._replace(morph_weights=np.empty(0))
        self._rest, self._document = rest, document
        self._at_rest, self._weights_at_rest = Clip("", 0.0, {}, rest), Constant(rest.morph_weights)
        self._clip_tables: dict[tuple[Clip, ...], _sampling.ClipTables] = {}
        self._mesh_tables: dict[Mesh, _posing.MeshTables] = {}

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

    def _clip(self, key: SupportsIndex | str | None) -> Clip:
        if key is None or (key == 0 and not self.clips):
            return self._at_rest
        return _pick("clip", self.clips, key)

    def _choose(self, clip: AnyArray) -> tuple[_sampling.ClipTables, AnyArray]:
        """The clips that `clip` may mean, and the indices into them if it is an array."""
        chosen: tuple[Clip, ...]
        if clip is None or isinstance(clip, str | int | np.integer):
            chosen, clip = (self._clip(clip),), None
        else:
            chosen = tuple(self.clips) or (self._at_rest,)
        if chosen not in self._clip_tables:
            self._clip_tables[chosen] = _sampling.ClipTables(chosen)
        return self._clip_tables[chosen], clip

    def sample(
        self,
        times: AnyArray,
        *,
        clip: int | str | Shaped | Sequence[Any] | None = 0,
        loop: bool = False,
        like: AnyArray | None = None,
        out: Pose | None = None,
        dtype: Precision = None,
        scalar_first: bool = True,
        backend: str | None = None,
        check: bool = False,
    ) -> Pose:
        """Return the local pose at each time.

        Parameters
        ----------
        times
            Seconds, of any shape and in any order. Outside its keys, a channel holds its end value.
        clip
            An index or a name. None gives the rest pose, and so does 0 if there are no clips.
            An array of indices broadcasts against `times`: a crowd, each in its own clip.
        loop
            Take each time modulo its clip's duration.
        like
            An array whose kind, device and precision the pose takes. By default it is float64,
            and lies where `times` does.
        out
            A pose to write to, such as the last frame's. It stands in for `like`.

        Examples
        --------
        >>> rig = qg.animation.Rig.from_skeleton(["hips", "head"], [-1, 0], [[0, 9, 0], [0, 7, 0]])
        >>> rig.sample([0.0, 0.1, 0.2], clip=[[0], [0]], loop=True).rotations.shape
        (2, 3, 2, 4)
        """
        keywords = {"dtype": dtype, "scalar_first": scalar_first, "backend": backend}
        if out is not None and not isinstance(out, Pose):
            raise TypeError(f"sample: out must be a Pose, got {type(out).__name__}")
        *nodes, weights = _sample(self, times, clip, like, loop, out=out, check=check, **keywords)
        return Pose(*nodes, morph_weights=weights) if out is None else out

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
        check_pose("world_matrices", pose)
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
        """Return (..., V, 3): a mesh's world positions in this pose: morphed, and then skinned.

        Parameters
        ----------
        pose
            Its type decides the result's.
        mesh
            An index into `meshes`, or a name.
        method
            As for `skin`.
        """
        keywords: dict[str, Any] = {"dtype": dtype, "backend": backend, "check": check}
        check_pose("vertices", pose)
        local = pose.rotations, pose.translations, pose.scales, scalar_first
        weights = getattr(pose, "morph_weights", None)
        return _vertices(self, mesh, *local, weights, method, out=out, **keywords)


# These two make their tables at the first call, which a compiler must not trace.


@one_graph_node
def _sample(
    rig: Rig, times: AnyArray, clip: AnyArray, like: AnyArray, loop: bool, **keywords: Any
) -> tuple[AnyArray, ...]:
    tables, indices = rig._choose(clip)
    seconds = in_seconds("sample", times)
    return _sampling.sample(tables, seconds, indices, like, loop, **keywords)


@one_graph_node
def _vertices(
    rig: Rig,
    mesh: int | str,
    rotations: AnyArray,
    translations: AnyArray,
    scales: AnyArray,
    scalar_first: bool,
    morph_weights: AnyArray,
    method: str,
    **keywords: Any,
) -> AnyArray:
    chosen, call = _pick("mesh", rig.meshes, mesh), Call(**keywords)
    choice("vertices", "method", method, "linear", "dual-quaternion")
    if chosen not in rig._mesh_tables:
        rig._mesh_tables[chosen] = _posing.MeshTables(chosen)
    # Only the result may be rounded to 16 bits.
    dtype = call.dtype
    if dtype is not None and float_type("vertices", dtype, narrowest=2).itemsize < 4:
        dtype = np.float32
    pose = Pose(rotations, translations, scales)
    world = rig.world_matrices(
        pose, dtype=dtype, scalar_first=scalar_first, backend=call.backend, check=call.check
    )
    weights = morph_weights, rig._weights_at_rest
    return _posing.vertices(call, rig._mesh_tables[chosen], world, *weights, method)
