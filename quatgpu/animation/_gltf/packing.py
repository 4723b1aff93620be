"""The one buffer of a file that is being written, with its views and accessors."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .document import COMPONENTS, WIDTHS

#: A JSON object.
Json = dict[str, Any]

VERTICES, INDICES = 34962, 34963
_CODES = {np.dtype(name): code for code, name in COMPONENTS.items()}
_KINDS = {width: kind for kind, width in WIDTHS.items()}


class Buffer:
    """Every view starts at a multiple of four bytes, and so does every vertex."""

    def __init__(self) -> None:
        self.parts: list[bytes] = []
        self.views: list[Json] = []
        self.accessors: list[Json] = []
        self.size = 0

    def view(self, content: bytes, **more: int) -> int:
        self.views.append({"buffer": 0, "byteOffset": self.size, "byteLength": len(content)} | more)
        self.parts.append(content + bytes(-len(content) % 4))
        self.size += len(self.parts[-1])
        return len(self.views) - 1

    def _describe(self, rows: NDArray[Any], count: int, **more: Any) -> int:
        kind = {"componentType": _CODES[rows.dtype], "type": _KINDS[rows.shape[1]]}
        self.accessors.append({"count": count} | kind | more)
        return len(self.accessors) - 1

    def accessor(
        self,
        rows: NDArray[Any],
        target: int | None = None,
        *,
        normalized: bool = False,
        bounds: bool = False,
    ) -> int:
        layout, stored = {} if target is None else {"target": target}, rows
        if target == VERTICES and (spare := -rows[0].nbytes % 4):
            layout["byteStride"] = rows[0].nbytes + spare
            stored = np.pad(rows, [(0, 0), (0, spare // rows.itemsize)])
        more: Json = {"bufferView": self.view(stored.tobytes(), **layout)}
        more |= {"normalized": True} if normalized else {}
        return self._describe(rows, len(rows), **more, **(_bounds(rows) if bounds else {}))

    def sparse(self, count: int, places: NDArray[Any], rows: NDArray[Any]) -> int:
        """Zeros, but for these rows."""
        if not len(places):  # Not every reader takes an accessor with no data at all.
            places, rows = np.zeros(1), np.zeros((1, rows.shape[1]), rows.dtype)
        indices = {"bufferView": self.view(places.astype("<u4").tobytes()), "componentType": 5125}
        values = {"bufferView": self.view(rows.tobytes())}
        sparse = {"count": len(rows), "indices": indices, "values": values}
        seen = np.pad(rows, [(0, int(len(rows) < count)), (0, 0)])
        return self._describe(rows, count, sparse=sparse, **_bounds(seen))


def _bounds(rows: NDArray[Any]) -> Json:
    return {"min": rows.min(axis=0).tolist(), "max": rows.max(axis=0).tolist()}
