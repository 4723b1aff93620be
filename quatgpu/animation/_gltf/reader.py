"""glTF 2.0's nodes, meshes and animations as a model."""

from __future__ import annotations

from ..._io.notices import warn
from .._mesh import Mesh
from .._model import Model
from .clips import ClipReader
from .document import Document
from .extensions import is_handled
from .items import Item
from .meshes import meshes_of
from .morphs import weights_at_rest
from .nodes import parents_of, rest_pose

MOST_NODES = MOST_MESHES = 100_000


def _unhandled(extensions: Item) -> set[str]:
    return {name for item in extensions if not is_handled(name := item.text())}


def read(document: Document) -> Model:
    file, root = document.file, document.root
    if not (version := root["asset"]["version"]).text().startswith("2"):
        raise version.error(f"is {version.text()!r}, and only glTF 2 is handled")
    if needed := _unhandled(root["extensionsRequired"]):
        raise file.error(f"it requires {', '.join(sorted(needed))}, which is not handled")
    if len(nodes := root["nodes"]) > MOST_NODES:
        raise nodes.error(f"has {len(nodes):,} entries, and the limit is {MOST_NODES:,}")
    document.fetch_all()

    parents, (slots, weights) = parents_of(nodes), weights_at_rest(document)
    rest = rest_pose(nodes)._replace(morph_weights=weights)
    clip_reader = ClipReader(document, rest, slots)
    clips = [clip_reader.read(animation) for animation in root["animations"]]
    meshes: list[Mesh] = []
    for i, node in enumerate(nodes):
        meshes += meshes_of(document, i, node, slots.get(i)) if node["mesh"] else ()
        if len(meshes) > MOST_MESHES:
            raise nodes.error(f"place more than {MOST_MESHES:,} primitives, which is the limit")

    if ignored := _unhandled(root["extensionsUsed"]) | clip_reader.ignored:
        warn(f"{file.name}: these are not applied: {', '.join(sorted(ignored))}")
    return Model([node["name"].text("") for node in nodes], parents, rest, clips, meshes)
