"""A primitive's arrays, whether or not they are compressed."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import draco
from .document import Document, Stored, type_of
from .items import Item

TRIANGLES, _STRIP, _FAN = 4, 5, 6


class Primitive:
    def __init__(self, document: Document, item: Item) -> None:
        self.document, self.item, self.attributes = document, item, item["attributes"]
        packed = item["extensions"][draco.NAME]
        #: The Draco extension, unless there is none or the file has a plain copy too.
        self._packed = packed if packed and not self._has_plain_copy() else None

    def _has_plain_copy(self) -> bool:
        if self.document.requires(draco.NAME) or not self.attributes["POSITION"]:
            return False
        return bool(self.document.accessor(self.attributes["POSITION"])["bufferView"])

    def identity(self, name: str) -> tuple[int, ...]:
        """The same for two primitives that share this attribute, or their "indices"."""
        reference = self.item[name] if name == "indices" else self.attributes[name]
        stream = -1 if self._packed is None else self._packed["bufferView"].whole()
        return reference.whole(-1), stream

    def stored(self, name: str, kind: str | None = None) -> Stored:
        accessor = self.document.accessor(self.attributes[name], kind)
        if self._packed is None or not (reference := self._packed["attributes"][name]):
            return self.document.stored(accessor)
        rows = draco.decode(self.document, self._packed).attributes.get(reference.whole())
        dtype, width = type_of(accessor)
        if rows is None or rows.shape[1:] != (width,) or not len(rows):
            raise reference.error(f"names no compressed attribute with {width} numbers to a row")
        are_fractions = rows.dtype.kind == "f" and accessor["normalized"].value
        with np.errstate(all="ignore"):
            return Stored.of(accessor, rows.astype("f4" if are_fractions else dtype, copy=False))

    def floats(self, name: str, kind: str) -> NDArray[Any]:
        """An attribute's values, in a type that holds them exactly."""

        def read() -> NDArray[Any]:
            values = self.stored(name, kind).values()
            return values.astype(np.result_type(values.dtype, np.float32), copy=False)

        return self.document.once(("floats", kind, *self.identity(name)), read)

    def indices(self, vertices: int) -> NDArray[Any] | None:
        if self._packed is not None:
            rows = draco.decode(self.document, self._packed).faces
        else:
            reference = self.item["indices"]
            rows = self.document.array(reference, "SCALAR") if reference else None
        if rows is None:
            return None
        if rows.dtype.kind != "u":
            raise self.item["indices"].error("must be unsigned whole numbers")
        if (highest := rows.max(initial=0)) >= vertices:
            raise self.item["indices"].error(
                f"holds {highest}, out of range of {vertices:,} vertices"
            )
        return rows[:, 0]

    @property
    def mode(self) -> int:
        mode = int(self.item["mode"].one_of(range(7), TRIANGLES))
        return min(mode, TRIANGLES) if self._packed else mode  # Draco gives strips as triangles.

    def faces(self, vertices: int) -> NDArray[Any] | None:
        """None for points and lines."""

        def read() -> NDArray[Any]:
            given = self.indices(vertices)
            corners = (
                np.arange(vertices, dtype=np.int32) if given is None else given.astype(np.int32)
            )
            if mode == TRIANGLES:
                return corners[: len(corners) // 3 * 3].reshape(-1, 3)
            i = np.arange(max(len(corners) - 2, 0))
            # Every other triangle of a strip is turned over, so that all face the same way.
            picks = (i, i + 1 + i % 2, i + 2 - i % 2) if mode == _STRIP else (i + 1, i + 2, 0 * i)
            return corners[np.stack(picks, axis=1)]

        if (mode := self.mode) not in (TRIANGLES, _STRIP, _FAN):
            return None
        return self.document.once(("faces", mode, vertices, *self.identity("indices")), read)
