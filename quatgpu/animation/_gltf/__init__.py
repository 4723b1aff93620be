"""glTF 2.0's nodes, skins and animations as a rig."""

from __future__ import annotations

import re

from ..._io.notices import warn
from ..._io.region import Region
from .._rig import Mesh, Rig
from .clips import ClipReader
from .document import Document, Item
from .meshes import MeshReader
from .nodes import parents_of, rest_pose

MOST_NODES = MOST_MESHES = 100_000
# These change only how things look, or are handled.
_HARMLESS = re.compile(r"\w+_(materials|texture|lights|xmp)(_\w+)?|KHR_mesh_quantization")


def _unhandled(extensions: Item) -> set[str]:
    return {name for item in extensions if not _HARMLESS.fullmatch(name := item.text())}


def read(file: Region) -> Rig:
    document = Document(file)
    root = document.root
    if not (version := root["asset"]["version"]).text().startswith("2"):
        raise version.error(f"is {version.text()!r}, and only glTF 2 is handled")
    if needed := _unhandled(root["extensionsRequired"]):
        raise file.error(f"it requires {', '.join(sorted(needed))}, which is not handled")
    if len(nodes := root["nodes"]) > MOST_NODES:
        raise nodes.error(f"has {len(nodes):,} entries, and the limit is {MOST_NODES:,}")

    parents, rest = parents_of(nodes), rest_pose(nodes)
    clip_reader, mesh_reader = ClipReader(document), MeshReader(document)
    clips = [clip_reader.read(animation, rest) for animation in root["animations"]]
    meshes: list[Mesh] = []
    for i, node in enumerate(nodes):
        meshes += mesh_reader.read(i, node) if node["mesh"] else ()
        if len(meshes) > MOST_MESHES:
            raise nodes.error(f"place more than {MOST_MESHES:,} primitives, which is the limit")

    if ignored := _unhandled(root["extensionsUsed"]) | clip_reader.ignored | mesh_reader.ignored:
        warn(f"{file.name}: these are not applied: {', '.join(sorted(ignored))}")
    return Rig([node["name"].text("") for node in nodes], parents, rest, clips, meshes)
