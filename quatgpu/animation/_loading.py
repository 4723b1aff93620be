"""`load`."""

from __future__ import annotations

import os

from .._io.region import Region
from . import _bvh, _gltf
from ._rig import Rig


def load(path: str | os.PathLike[str]) -> Rig:
    """Read a BVH, glTF or GLB file.

    What is in the file but is not applied, such as morph targets, is named in a warning.

    Raises
    ------
    ValueError
        With the file, the place and the cause, if it is damaged or needs what is not handled.
    """
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in (".bvh", ".gltf", ".glb"):
        raise ValueError(f"{os.fspath(path)}: its name must end in .bvh, .gltf or .glb")
    file = Region.of(path)
    return _bvh.as_rig(_bvh.read(file)) if suffix == ".bvh" else _gltf.read(file)
