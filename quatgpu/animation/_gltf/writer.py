"""Writing a model as a GLB, with a pose for each frame as its clip."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..._functions.tracks import make_continuous
from .._clip import PATHS
from .._model import Model
from .._pose import Pose
from . import container
from .document import Document
from .meshes import PLACEHOLDER
from .packing import VERTICES, Buffer, Json
from .repacking import repacked

_DEFAULTS = {"rotation": [0, 0, 0, 1], "translation": [0, 0, 0], "scale": [1, 1, 1]}
#: A change smaller than this, relatively, would be lost in float32.
_NOISE = 2.0**-24


def _w_last(pose: Pose) -> dict[str, NDArray[Any]]:
    return dict(zip(PATHS, pose._replace(rotations=np.roll(pose.rotations, -1, axis=-1))))


def _slots(model: Model) -> dict[int, slice]:
    return {mesh.node: mesh._morph.slots for mesh in model.meshes if mesh._morph}


def _skeleton(model: Model) -> Json:
    """For a rig that came from no glTF file. A skin makes Blender and the engines see bones."""
    children, skins = model.children(), []
    for root in children[-1]:
        joints = [root]
        for joint in joints:  # The list grows as it is walked.
            joints += children[joint]
        skins.append({"joints": joints, "skeleton": root})
    return {"asset": {}, "nodes": [{} for _ in model.names], "skins": skins}


def _describe_nodes(root: Json, model: Model) -> None:
    """By translation, rotation and scale, since a node with a matrix may not move."""
    children, rest = model.children(), _w_last(model.rest)
    root["nodes"] = [node or {} for node in root["nodes"]]
    for i, (node, name) in enumerate(zip(root["nodes"], model.names, strict=True)):
        node |= {"name": name or None, "children": children[i], "matrix": None}
        for path, default in _DEFAULTS.items():
            node[path] = None if (own := rest[path][i].tolist()) == default else own
    for i, slots in _slots(model).items():
        if root["nodes"][i].get("weights"):
            root["nodes"][i]["weights"] = model.rest.morph_weights[slots].tolist()
    if not root.get("scenes"):
        root |= {"scenes": [{"nodes": children[-1]}], "scene": 0}
    root.setdefault("scene", 0)


def _add_placeholder(root: Json, node: int, buffer: Buffer) -> None:
    """Assimp's usual presets refuse a file with no mesh. One point is enough for them."""
    point = buffer.accessor(np.zeros((1, 3), "<f4"), VERTICES, bounds=True)
    primitive = {"attributes": {"POSITION": point}, "mode": 0}
    meshes = root["meshes"] = root.get("meshes") or []
    meshes.append({"name": "placeholder", "primitives": [primitive], "extras": PLACEHOLDER})
    root["nodes"][node] |= {"mesh": len(meshes) - 1, "skin": None, "weights": None}


def _differs(keys: NDArray[Any], at_rest: NDArray[Any]) -> bool:
    return bool(abs(keys - at_rest).max() > _NOISE * abs(at_rest).max())


def _channels(model: Model, pose: Pose) -> Iterator[tuple[int, str, NDArray[Any]]]:
    """The node, path and keys of all that ever leaves its rest."""
    rest = _w_last(model.rest)
    for path, keys in _w_last(pose).items():
        for node, at_rest in enumerate(rest[path]):
            signs = (1, -1) if path == "rotation" else (1,)
            if all(_differs(keys[:, node], sign * at_rest) for sign in signs):
                yield node, path, keys[:, node]
    for node, slots in _slots(model).items():
        if _differs(pose.morph_weights[:, slots], model.rest.morph_weights[slots]):
            yield node, "weights", pose.morph_weights[:, slots].reshape(-1, 1)


def _animation(name: str, model: Model, pose: Pose, fps: float, buffer: Buffer) -> Json:
    def narrowed(values: NDArray[Any], what: str) -> NDArray[Any]:
        if abs(values).max() > np.finfo(np.float32).max:
            raise ValueError(f"{name}: {what} is too large for float32, which glTF has")
        return values.astype("<f4")

    times = narrowed(np.arange(len(pose.rotations))[:, None] / fps, "the last frame's time")
    if (np.diff(times, axis=0) <= 0).any():
        raise ValueError(
            f"{name}: glTF's times are float32, which cannot tell "
            f"{len(times):,} frames at {fps:g} fps apart"
        )
    clock = buffer.accessor(times, bounds=True)
    # Not every player takes the short way between two keys.
    pose = pose._replace(rotations=make_continuous(pose.rotations))
    # A clip must have a channel, even if nothing moves.
    moving = list(_channels(model, pose)) or [(0, "translation", pose.translations[:, 0])]
    samplers, channels = list[Json](), list[Json]()
    for node, path, keys in moving:
        channels.append({"sampler": len(samplers), "target": {"node": node, "path": path}})
        output = buffer.accessor(narrowed(keys, f"the {path} of node {node}"))
        samplers.append({"input": clock, "output": output, "interpolation": "LINEAR"})
    return {"channels": channels, "samplers": samplers}


def _prune(root: Json) -> None:
    """glTF allows no null and no empty list among its own members. Extensions keep theirs."""
    stack: list[Any] = [root]
    while stack:
        if isinstance(value := stack.pop(), list):
            stack += value
        elif isinstance(value, dict):
            for key in [key for key, member in value.items() if member is None or member == []]:
                del value[key]
            stack += [x for key, x in value.items() if key not in ("extras", "extensions")]


def write(
    name: str,
    model: Model,
    document: Document | None,
    pose: Pose,
    fps: float,
    clip_name: str,
    file: BinaryIO,
) -> None:
    """`pose` is on the host, (T, N, ...), with unit rotations."""
    buffer = Buffer()
    root = _skeleton(model) if document is None else repacked(name, document, buffer)
    _describe_nodes(root, model)
    if not any("mesh" in node for node in root["nodes"]):
        _add_placeholder(root, model.children()[-1][0], buffer)
    root["animations"] = [{"name": clip_name} | _animation(name, model, pose, fps, buffer)]
    root["asset"] |= {"version": "2.0", "minVersion": None, "generator": "quatgpu"}
    root |= {"accessors": buffer.accessors, "bufferViews": buffer.views}
    root["buffers"] = [{"byteLength": buffer.size}]
    _prune(root)
    text = json.dumps(root, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    container.write(name, text.encode(errors="replace"), buffer.parts, file)
