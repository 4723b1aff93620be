"""`load`."""

from __future__ import annotations

import os

from .._io.region import Region
from ._bvh import reader as bvh
from ._gltf import reader as gltf
from ._gltf.document import Document
from ._rig import Rig

SUFFIXES = (".bvh", ".gltf", ".glb", ".vrm", ".vrma")


def suffix_of(path: str | os.PathLike[str]) -> str:
    if (suffix := os.path.splitext(path)[1].lower()) not in SUFFIXES:
        listed = f"{', '.join(SUFFIXES[:-1])} or {SUFFIXES[-1]}"
        raise ValueError(f"{os.fspath(path)}: its name must end in {listed}")
    return suffix


def load(path: str | os.PathLike[str]) -> Rig:
    """Read a BVH, glTF, GLB, VRM or VRMA file.

    What is in the file but is not applied, such as an animated colour, is named in a warning.

    Raises
    ------
    ValueError
        With the file, the place and the cause, if it is damaged or needs what is not handled.
    ImportError
        If it is compressed by Draco or meshopt, and the extra `gltf` is not installed.

    Examples
    --------
    >>> import tempfile
    >>> rig = qg.animation.Rig.from_skeleton(["hips", "head"], [-1, 0], [[0, 1, 0]] * 2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     rig.save(f"{folder}/still.glb", rig.sample(np.zeros(31)), 30)
    ...     qg.animation.load(f"{folder}/still.glb").clips
    [<Clip 'animation', 1 s>]
    """
    suffix, file = suffix_of(path), Region.of(path)
    if suffix == ".bvh":
        return Rig(*bvh.as_model(bvh.read(file)))
    document = Document(file)
    return Rig(*gltf.read(document), document)
