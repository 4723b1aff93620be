"""Primitives that Draco has compressed."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._io.notices import optional_module
from .document import Document
from .draco_sizes import Outline, StreamError
from .items import Item

NAME = "KHR_draco_mesh_compression"
#: The decoder's own tables for a point or a face, counted as numbers.
_NUMBERS_EACH = 4


class Decoded(NamedTuple):
    #: By the id that the extension gives for each.
    attributes: dict[int, NDArray[Any]]
    faces: NDArray[Any] | None


def _decode(document: Document, packed: Item) -> Decoded:
    content = bytes(document.view(packed["bufferView"]))
    try:
        outline = Outline(content)
        document.spend(packed, _NUMBERS_EACH * (outline.points + outline.faces))
        # Seams add points, which only decoding tells. There are at most six times this many.
        promised = outline.width() * max(outline.points, outline.faces // 2)
    except StreamError as error:
        raise packed.error(f"cannot be read: {error}") from None
    document.spend(packed, promised)
    library = optional_module("DracoPy", f"{packed.file.name}: Draco compression", "gltf")
    try:
        mesh = library.decode(content)
        attributes = {a["unique_id"]: a["data"] for a in mesh.attributes if a["data"] is not None}
        corners = np.reshape(mesh.faces, (-1, 1)).astype(np.uint32) if outline.faces else None
    except Exception as error:  # Its errors have no common class.
        raise packed.error(f"is damaged: {error}") from None
    document.spend(packed, max(sum(rows.size for rows in attributes.values()) - promised, 0))
    return Decoded(attributes, corners)


def decode(document: Document, packed: Item) -> Decoded:
    return document.once((NAME, packed["bufferView"].whole()), lambda: _decode(document, packed))
