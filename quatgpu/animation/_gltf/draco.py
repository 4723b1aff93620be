"""Primitives that Draco has compressed."""

from __future__ import annotations

import io
import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._io.notices import optional_module
from .document import Document
from .items import Item

NAME = "KHR_draco_mesh_compression"
_HAS_METADATA, _MESH, _EDGEBREAKER = 0x8000, 1, 1
#: The decoder's own tables and a few attributes, counted as numbers.
_NUMBERS_PER_POINT = _NUMBERS_PER_FACE = 6


class Decoded(NamedTuple):
    #: By the id that the extension gives for each.
    attributes: dict[int, NDArray[Any]]
    faces: NDArray[Any] | None


class _Header(io.BytesIO):
    """Raises struct.error where the stream ends too soon."""

    def fixed(self, code: str) -> int:
        return int(struct.unpack(code, self.read(struct.calcsize(code)))[0])

    def varint(self) -> int:
        number = 0
        for shift in range(0, 35, 7):
            number |= ((byte := self.fixed("B")) & 127) << shift
            if byte < 128:
                return number
        raise struct.error("too long a number")

    def _skip_element(self) -> None:
        """Keys and values, and then elements of the same form, each after its name."""
        left = 1
        while left:
            for _ in range(self.varint()):
                self.seek(self.fixed("B"), io.SEEK_CUR)
                self.seek(self.varint(), io.SEEK_CUR)
            if left := left - 1 + self.varint():
                self.seek(self.fixed("B"), io.SEEK_CUR)

    def skip_metadata(self) -> None:
        for _ in range(self.varint()):
            self.varint()
            self._skip_element()
        self._skip_element()


def _promised(content: bytes) -> tuple[int, int]:
    """The numbers of points and faces that the decoder would take memory for."""
    header = _Header(content)
    magic, major, minor, kind, method, flags = struct.unpack("<5s4BH", header.read(11))
    if magic != b"DRACO" or major < 2:
        raise struct.error("not Draco 2")
    if flags & _HAS_METADATA:
        header.skip_metadata()
    if kind != _MESH:
        return header.fixed("<I"), 0
    is_old = (major, minor) < (2, 2)
    if method != _EDGEBREAKER:
        faces, points = (header.fixed("<I") if is_old else header.varint() for _ in range(2))
        return points, faces
    header.fixed("B")
    if is_old:
        header.varint()
    return header.varint(), header.varint()


def _decode(document: Document, packed: Item) -> Decoded:
    content = bytes(document.view(packed["bufferView"]))
    try:
        points, faces = _promised(content)
    except struct.error:
        raise packed.error("is damaged: it has no header of Draco 2") from None
    document.spend(packed, _NUMBERS_PER_POINT * points + _NUMBERS_PER_FACE * faces)
    library = optional_module("DracoPy", f"{packed.file.name}: Draco compression", "gltf")
    try:
        mesh = library.decode(content)
        attributes = {a["unique_id"]: a["data"] for a in mesh.attributes if a["data"] is not None}
        corners = np.reshape(mesh.faces, (-1, 1)).astype(np.uint32) if faces else None
    except Exception as error:  # Its errors have no common class.
        raise packed.error(f"is damaged: {error}") from None
    numbers = sum(rows.size for rows in attributes.values())
    document.spend(packed, max(numbers - _NUMBERS_PER_POINT * points, 0))
    return Decoded(attributes, corners)


def decode(document: Document, packed: Item) -> Decoded:
    return document.once((NAME, packed["bufferView"].whole()), lambda: _decode(document, packed))
