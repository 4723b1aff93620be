"""Checking a pose, and handing it to the writer that a file's name asks for."""

from __future__ import annotations

import math
import numbers
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._dispatch import as_model, shape_of
from .._functions.algebra import normalize
from .._functions.transfer import to_host
from .._io.atomic import replacing
from .._typing import AnyArray
from ._bvh import writer as bvh
from ._bvh.from_pose import as_bvh
from ._gltf import writer as gltf
from ._gltf.document import Document
from ._model import Model
from ._pose import Pose, check_pose

SUFFIXES = (".bvh", ".glb")


def _on_host(name: str, given: AnyArray, frames: int, row: tuple[int, ...]) -> NDArray[Any]:
    """As float64, with a row for each frame."""
    array = np.asarray(to_host(as_model(given), copy=False), float)
    if array.shape not in (row, (1, *row), (frames, *row)):
        raise ValueError(f"save: pose.{name} must have shape {(frames, *row)}, got {array.shape}")
    if not (finite := np.isfinite(array)).all():
        raise ValueError(f"save: pose.{name}{np.argwhere(~finite)[0].tolist()} is not finite")
    return np.broadcast_to(array, (frames, *row))


def _checked(pose: Pose, rest: Pose, scalar_first: bool) -> Pose:
    """On the host and in full, with unit rotations that are w first."""
    count, names = len(rest.rotations), (*Pose._fields, "morph_weights")
    parts = {name: getattr(pose, name, None) for name in names}
    parts = {name: getattr(rest, name) if x is None else x for name, x in parts.items()}
    rows = {name: getattr(rest, name).shape for name in names}
    lengths = [
        shape_of(x)[0] for name, x in parts.items() if len(shape_of(x)) == len(rows[name]) + 1
    ]
    if not lengths or 0 in lengths:
        raise ValueError(
            f"save: pose.rotations must have shape (T, {count}, 4), with a frame or more, "
            f"got {shape_of(pose.rotations)}"
        )
    rotations, translations, scales, weights = (
        _on_host(name, part, max(lengths), rows[name]) for name, part in parts.items()
    )
    if not (nonzero := rotations.any(axis=-1)).all():
        raise ValueError(f"save: pose.rotations{np.argwhere(~nonzero)[0].tolist()} is zero")
    rotations = normalize(rotations if scalar_first else np.roll(rotations, 1, axis=-1))
    return Pose(rotations, translations, scales, morph_weights=weights)


def save(
    path: str | os.PathLike[str],
    model: Model,
    document: Document | None,
    pose: Pose,
    fps: float,
    *,
    scalar_first: bool = True,
    clip_name: str = "animation",
) -> None:
    name, suffix = os.fspath(path), os.path.splitext(path)[1].lower()
    if suffix not in SUFFIXES:
        raise ValueError(f"{name}: its name must end in {' or '.join(SUFFIXES)}")
    check_pose("save", pose)
    if not (isinstance(fps, numbers.Real) and 0 < float(fps) < math.inf):
        raise ValueError(f"save: fps must be a number above zero, got {fps!r}")
    if not model.names:
        raise ValueError("save: the rig has no nodes")
    pose = _checked(pose, model.rest, scalar_first)
    with replacing(path) as file:
        if suffix == ".bvh":
            bvh.write(as_bvh(name, model, pose, float(fps)), file)
        else:
            gltf.write(name, model, document, pose, float(fps), clip_name, file)
