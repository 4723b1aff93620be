"""A glTF file's JSON, and the bytes and arrays that it describes."""

from __future__ import annotations

import base64
import json
import re
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.parse import unquote, unquote_to_bytes

import numpy as np
from numpy.typing import NDArray

from ..._io.region import Region, quoted
from . import container, meshopt
from .items import Item

COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
# Accessors may overlap, be compressed or have no data, so a small file could ask for any amount.
_FREE_NUMBERS, _NUMBERS_PER_BYTE = 1 << 24, 16

Value = TypeVar("Value")


class Stored(NamedTuple):
    """An accessor's rows, in the file's own type."""

    rows: NDArray[Any]
    normalized: bool = False

    @classmethod
    def of(cls, accessor: Item, rows: NDArray[Any]) -> Stored:
        if rows.dtype.kind == "f" and not np.isfinite(rows).all():
            raise accessor.error(f"is not finite in row {np.isfinite(rows).all(axis=1).argmin()}")
        return cls(rows, bool(accessor["normalized"].value) and rows.dtype.kind != "f")

    def values(self) -> NDArray[Any]:
        if not self.normalized:
            return self.rows
        return np.asarray(np.maximum(self.rows / np.iinfo(self.rows.dtype).max, -1))


def type_of(accessor: Item) -> tuple[np.dtype[Any], int]:
    """The type of its numbers, and how many make a row."""
    dtype = np.dtype(COMPONENTS[accessor["componentType"].one_of(COMPONENTS)])
    return dtype, WIDTHS[accessor["type"].one_of(WIDTHS)]


class Document:
    """Arrays that it gives may be shared, so must not be changed."""

    def __init__(self, file: Region) -> None:
        text, binary = container.split(file) if file.head(4) == b"glTF" else (file, None)
        try:
            parsed = json.loads(text.as_text()[0].read().rstrip(b"\0").decode(errors="replace"))
        except json.JSONDecodeError as error:
            raise file.error(
                f"its JSON is damaged or truncated: {error.msg}", error.lineno
            ) from None
        except (RecursionError, ValueError):
            raise file.error("its JSON is nested too deeply, or has too long a number") from None
        self.file, self.root = file, Item(file, "", parsed)
        self._binary = None if binary is None else binary.read()
        self._folder = Path(file.name).parent.resolve()
        self._numbers_left = _FREE_NUMBERS + _NUMBERS_PER_BYTE * len(file)
        self._known: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Any number of things may share a part of the file, so each is read only once."""
        if key not in self._known:
            self._known[key] = compute()
        known: Value = self._known[key]
        return known

    def spend(self, user: Item, numbers: int) -> None:
        """Call this before taking memory for them."""
        if numbers > self._numbers_left:
            raise user.error(f"asks for {numbers:,} more numbers, far beyond what the file holds")
        self._numbers_left -= numbers

    def requires(self, extension: str) -> bool:
        required = self.root["extensionsRequired"]
        return extension in self.once("required", lambda: {name.text() for name in required})

    def _read_beside(self, uri: Item) -> bytes:
        name = unquote(uri.text()).replace("\\", "/")
        is_relative = not re.match(r"[A-Za-z][A-Za-z\d+.-]*:|/", name) and name.isprintable()
        path = (self._folder / name).resolve() if is_relative else None
        if path is None or not path.is_relative_to(self._folder):
            raise uri.error(
                f"is {quoted(uri.text())}, but only data URIs are read, and files "
                "inside the model's folder"
            )

        def read() -> bytes:
            try:
                content = Region.of(path).read()
            except OSError as error:
                raise uri.error(
                    f"is {quoted(name)}, which cannot be read: {error.strerror}"
                ) from error
            self._numbers_left += _NUMBERS_PER_BYTE * len(content)
            return content

        return self.once(path, read)

    def fetch(self, uri: Item) -> bytes:
        """What a buffer's or an image's URI stands for."""

        def read() -> bytes:
            if uri.text()[:5].lower() != "data:":
                return self._read_beside(uri)
            kind, _, data = uri.text().partition(",")
            try:
                content = unquote_to_bytes(data)
                return base64.b64decode(content + b"==") if kind.endswith(";base64") else content
            except ValueError as error:
                raise uri.error(f"is damaged: {error}") from None

        return self.once(uri.place, read)

    def fetch_all(self) -> None:
        """Saving must not depend on files that have gone by then. It reports what is missing."""
        for kind in ("buffers", "images"):
            items = self.root[kind]
            for item in items if isinstance(items.value, list) else ():
                with suppress(ValueError):
                    if item["uri"].text()[:5].lower() != "data:":
                        self.fetch(item["uri"])

    def _span(self, view: Item) -> memoryview:
        """The bytes that a view, or its compressed form, names in a buffer."""
        buffer = view["buffer"].among(self.root["buffers"])
        is_own = not buffer["uri"] and view["buffer"].whole() == 0
        content = self._binary if is_own and self._binary is not None else self.fetch(buffer["uri"])
        if len(content) < (size := buffer["byteLength"].whole()):
            raise buffer.error(f"is truncated: it has {len(content):,} of its {size:,} bytes")
        start = view["byteOffset"].whole(0)
        if (stop := start + view["byteLength"].whole()) > size:
            raise view.error(f"ends at byte {stop:,}, out of range of its buffer's {size:,}")
        return memoryview(content)[start:stop]

    def view(self, reference: Item) -> memoryview:
        view = reference.among(self.root["bufferViews"])
        name = next((name for name in meshopt.NAMES if view["extensions"][name]), None)
        if name is None:
            return self._span(view)
        if not self.requires(name):
            with suppress(ValueError):  # There may be a plain copy, which needs no library.
                return self._span(view)
        packed = view["extensions"][name]

        def inflate() -> bytes:
            self.spend(packed, meshopt.inflated_bytes(packed) // 2)
            return meshopt.decode(packed, self._span(packed))

        return memoryview(self.once(view.place, inflate))

    def _rows(self, user: Item, dtype: np.dtype[Any], count: int, width: int) -> NDArray[Any]:
        view = user["bufferView"].among(self.root["bufferViews"])
        content, offset = self.view(user["bufferView"]), user["byteOffset"].whole(0)
        row = dtype.itemsize * width
        stride = view["byteStride"].whole(0) or row
        if stride < row or offset + stride * (count - 1) + row > len(content):
            raise user.error(
                f"needs {count:,} rows of {row} bytes, out of range of {view.place[1:]}"
            )
        return np.ndarray((count, width), dtype, content, offset, (stride, dtype.itemsize))

    def accessor(self, reference: Item, kind: str | None = None) -> Item:
        accessor = reference.among(self.root["accessors"])
        accessor["type"].one_of([kind] if kind else WIDTHS)
        return accessor

    def changes(self, accessor: Item) -> tuple[NDArray[Any], Stored]:
        """The rows that a sparse accessor sets, in rising order, and their values."""

        def read() -> tuple[NDArray[Any], Stored]:
            (dtype, width), count = type_of(accessor), accessor["count"].whole(least=1)
            if not (sparse := accessor["sparse"]):
                return np.empty(0, np.uint32), Stored.of(accessor, np.empty((0, width), dtype))
            changed = sparse["count"].whole(least=1)
            index_type = COMPONENTS[sparse["indices"]["componentType"].one_of((5121, 5123, 5125))]
            places = self._rows(sparse["indices"], np.dtype(index_type), changed, 1)[:, 0]
            self.spend(sparse, changed * (width + 1))
            if places.max() >= count:
                raise sparse["indices"].error(
                    f"holds {places.max()}, out of range of {count:,} rows"
                )
            places, last = np.unique(places[::-1], return_index=True)
            values = self._rows(sparse["values"], dtype, changed, width)[::-1][last]
            return places, Stored.of(accessor, values)

        return self.once(("changes", accessor.place), read)

    def stored(self, accessor: Item) -> Stored:
        def read() -> Stored:
            (dtype, width), count = type_of(accessor), accessor["count"].whole(least=1)
            given = self._rows(accessor, dtype, count, width) if accessor["bufferView"] else None
            self.spend(accessor, count * width)
            rows = np.zeros((count, width), dtype) if given is None else given.copy()
            places, changed = self.changes(accessor)
            rows[places] = changed.rows
            return Stored.of(accessor, rows)

        return self.once(accessor.place, read)

    def array(self, reference: Item, kind: str | None) -> NDArray[Any]:
        """An accessor's rows, with normalized integers as the fractions that they stand for."""
        accessor = self.accessor(reference, kind)
        return self.once(("values", accessor.place), lambda: self.stored(accessor).values())
