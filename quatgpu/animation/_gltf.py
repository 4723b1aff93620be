"""glTF 2.0's nodes, skins and animations as a rig."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.formulas import clips

from .._algebra import normalize
from .._averages import align
from .._core import to_matrix
from .._files.notices import warn
from .._files.region import Region
from ._clip import PATHS, Channel, Clip
from ._gltf_document import Document, Item
from ._hierarchy import depth_of
from ._rig import Binding, Mesh, Pose, Rig
from ._skinning import MOST_INFLUENCES

MOST_NODES = MOST_MESHES = 100_000
_MODES = {"STEP": clips.STEP, "LINEAR": clips.LINEAR, "CUBICSPLINE": clips.CUBIC}
# These change only how things look, or are handled.
_HARMLESS = re.compile(r"\w+_(materials|texture|lights|xmp)(_\w+)?|KHR_mesh_quantization")


def _parents(nodes: Item) -> NDArray[Any]:
    parents = np.full(len(nodes), -1)
    for i, node in enumerate(nodes):
        for child in node["children"]:
            if parents[index := child.index_in(nodes)] not in (-1, i):
                raise child.error(f"is {index}, which is already a child of node {parents[index]}")
            parents[index] = i
    depth_of(parents, nodes.file.name, "node")
    return parents


def _rest_pose(nodes: Item) -> Pose:
    def column(name: str, default: list[float]) -> NDArray[Any]:
        return np.reshape([node[name].numbers(default) for node in nodes], (-1, len(default)))

    rotations = normalize(np.roll(column("rotation", [0, 0, 0, 1]), 1, axis=1))
    translations, scales = column("translation", [0, 0, 0]), column("scale", [1, 1, 1])
    given = [i for i, node in enumerate(nodes) if node["matrix"]]
    # Stored column by column, so each row here is where an axis goes.
    matrices = column("matrix", np.eye(4).ravel().tolist()).reshape(-1, 4, 4)[given]
    axes, translations[given] = matrices[:, :3, :3], matrices[:, 3, :3]
    sizes = np.linalg.norm(axes, axis=2)
    sizes[:, 0] *= np.where(np.linalg.det(axes) < 0, -1, 1)  # A mirror is a negative scale.
    found = align(np.eye(3), axes / np.where(sizes, sizes, 1)[..., None])
    rotations[given], scales[given] = np.where(np.isnan(found), [1, 0, 0, 0], found), sizes
    errors = abs(to_matrix(rotations[given], passive=True) * sizes[..., None] - axes).max(
        (1, 2), initial=0
    )
    for i in np.compress(errors > 1e-3 * abs(sizes).max(1, initial=0), given)[:1]:
        warn(
            f"{nodes.file.name}: nodes[{i}].matrix has shear, which glTF forbids and is not applied"
        )
    for i in np.flatnonzero(np.isnan(rotations[:, 0]))[:1]:
        raise nodes.file.error(f"nodes[{i}].rotation is zero")
    return Pose(rotations, translations, scales)


class _Reader:
    def __init__(self, file: Region) -> None:
        self.document = Document(file)
        self.root, self.ignored = self.document.root, set[str]()
        self._known: dict[Any, Any] = {}

    def check_extensions(self) -> None:
        version = self.root["asset"]["version"]
        if not version.text().startswith("2"):
            raise version.error(f"is {version.text()!r}, and only glTF 2 is handled")
        needed, used = (
            {name for item in self.root[key] if not _HARMLESS.fullmatch(name := item.text())}
            for key in ("extensionsRequired", "extensionsUsed")
        )
        if needed:
            raise self.root.file.error(
                f"it requires {', '.join(sorted(needed))}, which is not handled"
            )
        self.ignored |= used

    def _channel(self, sampler: Item, path: str) -> Channel:
        mode = _MODES[sampler["interpolation"].one_of(_MODES, "LINEAR")]
        key = (sampler["input"].whole(), sampler["output"].whole(), mode, path == "rotation")
        if key in self._known:
            return self._known[key]  # type: ignore[no-any-return]
        if key[0] not in self._known:
            self._known[key[0]] = self.document.array(sampler["input"], "SCALAR")[:, 0]
            if (backwards := np.diff(self._known[key[0]].astype(float)) < 0).any():
                raise sampler["input"].error(
                    f"has times that go backwards after key {backwards.argmax()}"
                )
        times, each = self._known[key[0]], 3 if mode == clips.CUBIC else 1
        values = self.document.array(sampler["output"], "VEC4" if path == "rotation" else "VEC3")
        if len(values) != each * len(times):
            raise sampler.error(
                f"has {len(times):,} times, so needs {each * len(times):,} "
                f"values, not {len(values):,}"
            )
        if path == "rotation":
            if not (nonzero := values[each // 2 :: each].any(axis=1)).all():
                raise sampler["output"].error(f"has a rotation of zero at key {nonzero.argmin()}")
            if (key[1], each, "turns") not in self._known:
                turns = np.roll(values, 1, axis=1).astype(float)
                self._known[key[1], each, "turns"] = turns if each == 3 else normalize(turns)
            values = self._known[key[1], each, "turns"]
        return self._known.setdefault(key, Channel(times, values, mode))  # type: ignore[no-any-return]

    def clip(self, animation: Item, rest: Pose) -> Clip:
        channels, duration = {}, 0.0
        for channel in animation["channels"]:
            sampler, target = channel["sampler"].among(animation["samplers"]), channel["target"]
            if (path := target["path"].text()) in PATHS and target["node"]:
                channels[path, target["node"].index_in(self.root["nodes"])] = self._channel(
                    sampler, path
                )
            else:
                self.ignored.add("morph targets" if path == "weights" else f"{path!r} channels")
            duration = max(duration, float(self.document.array(sampler["input"], "SCALAR")[-1, 0]))
        return Clip(animation["name"].text(""), duration, channels, rest)

    def _skin(self, reference: Item) -> tuple[NDArray[Any], NDArray[Any]]:
        skin = reference.among(self.root["skins"])
        if skin.place not in self._known:
            nodes = np.array([joint.index_in(self.root["nodes"]) for joint in skin["joints"]], int)
            binds: Any = np.broadcast_to(np.eye(4), (len(nodes), 4, 4))
            if given := skin["inverseBindMatrices"]:
                binds = self.document.array(given, "MAT4").reshape(-1, 4, 4).swapaxes(1, 2)
            if not 0 < len(nodes) <= len(binds):
                raise skin.error(f"has {len(nodes)} joints and {len(binds)} inverse bind matrices")
            self._known[skin.place] = nodes, binds[: len(nodes)].copy()
        return self._known[skin.place]  # type: ignore[no-any-return]

    def _influences(self, attributes: Item, count: int) -> tuple[NDArray[Any], NDArray[Any], int]:
        """The joints, the weights, and the highest joint that has any weight."""
        sets = range(sum(name.startswith("JOINTS_") for name in attributes.keys()))  # noqa: SIM118
        if 4 * len(sets) > MOST_INFLUENCES:
            raise attributes.error(f"has more than {MOST_INFLUENCES} influences")
        references = [attributes[f"{name}_{i}"] for name in ("JOINTS", "WEIGHTS") for i in sets]
        if (
            key := (count, "influences", *(each.whole() for each in references))
        ) not in self._known:
            parts = [self.document.array(each, "VEC4") for each in references]
            if any(len(part) != count for part in parts) or any(
                p.dtype.kind != "u" for p in parts[: len(sets)]
            ):
                raise attributes.error(
                    f"must have unsigned joints and weights for its {count:,} vertices"
                )
            self.document.spend(attributes, 4 * count * len(parts))
            joints = np.hstack(parts[: len(sets)])
            weights = np.hstack(parts[len(sets) :]).astype(float)
            if (loose := weights.sum(axis=1) <= 0).any():
                warn(
                    f"{self.root.file.name}: {loose.sum():,} vertices have no weight, "
                    "and follow their first joint"
                )
                weights[loose] = np.eye(weights.shape[1])[0]
            joints = np.where(weights != 0, joints, 0).astype(np.int32)
            self._known[key] = joints, weights, int(joints.max())
        return self._known[key]  # type: ignore[no-any-return]

    def meshes(self, index: int, node: Item) -> Iterator[Mesh]:
        mesh = node["mesh"].among(self.root["meshes"])
        for i, primitive in enumerate(mesh["primitives"]):
            attributes = primitive["attributes"]
            if len(primitive["targets"]):
                self.ignored.add("morph targets")
            if not attributes["POSITION"]:
                continue
            vertices = self.document.array(attributes["POSITION"], "VEC3")
            if node["skin"] and attributes["JOINTS_0"]:
                (nodes, binds), (joints, weights, highest) = (
                    self._skin(node["skin"]),
                    self._influences(attributes, len(vertices)),
                )
                if highest >= len(nodes):
                    raise attributes.error(
                        f"uses joint {highest}, out of range of its skin's {len(nodes)}"
                    )
                binding = Binding(nodes, binds, joints, weights)
            else:
                binding = Binding(
                    np.array([index]), np.eye(4)[None], np.zeros((1, 1), int), np.ones((1, 1))
                )
            yield Mesh(mesh["name"].text(""), index, i, vertices, binding)


def read(file: Region) -> Rig:
    reader = _Reader(file)
    reader.check_extensions()
    nodes = reader.root["nodes"]
    if len(nodes) > MOST_NODES:
        raise nodes.error(f"has {len(nodes):,} entries, and the limit is {MOST_NODES:,}")
    parents, rest = _parents(nodes), _rest_pose(nodes)
    animations = [reader.clip(animation, rest) for animation in reader.root["animations"]]
    meshes: list[Mesh] = []
    for i, node in enumerate(nodes):
        meshes += reader.meshes(i, node) if node["mesh"] else ()
        if len(meshes) > MOST_MESHES:
            raise nodes.error(f"place more than {MOST_MESHES:,} primitives, which is the limit")
    if reader.ignored:
        warn(f"{file.name}: these are not applied: {', '.join(sorted(reader.ignored))}")
    return Rig([node["name"].text("") for node in nodes], parents, rest, animations, meshes)
