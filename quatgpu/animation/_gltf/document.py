"""A glTF file's JSON, read with errors that give the place, and the arrays that it describes."""

from __future__ import annotations

import base64
import json
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote, unquote_to_bytes

import numpy as np
from numpy.typing import NDArray

from ..._io.region import Region, quoted

_COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC3": 3, "VEC4": 4, "MAT4": 16}
# Accessors may overlap, or have no data at all, so a small file could ask for any amount.
_FREE_NUMBERS, _NUMBERS_PER_BYTE = 1 << 24, 16


@dataclass(frozen=True)
class Item:
    """A JSON value and its place. One that is absent is None, and false."""

    file: Region
    place: str
    value: Any

    def error(self, cause: str) -> ValueError:
        return self.file.error(f"{self.place.lstrip('.') or 'its JSON'} {cause}")

    def _must_be(self, wanted: str, valid: bool) -> Any:
        if not valid:
            found = "missing" if self.value is None else quoted(str(self.value))
            raise self.error(f"must be {wanted}, but is {found}")
        return self.value

    def __bool__(self) -> bool:
        return self.value is not None

    def keys(self) -> list[str]:
        return list(self._must_be("an object", isinstance(self.value, dict | None)) or ())

    def __getitem__(self, key: str) -> Item:
        members = self._must_be("an object", isinstance(self.value, dict | None)) or {}
        return Item(self.file, f"{self.place}.{key}", members.get(key))

    def __len__(self) -> int:
        return len(self._must_be("a list", isinstance(self.value, list | None)) or ())

    def __iter__(self) -> Iterator[Item]:
        return map(self._at, range(len(self)))

    def _at(self, i: int) -> Item:
        return Item(self.file, f"{self.place}[{i}]", self.value[i])

    def whole(self, default: int | None = None, least: int = 0) -> int:
        if self.value is None and default is not None:
            return default
        valid = (
            type(self.value) in (int, float) and least <= self.value < 2**53 and self.value % 1 == 0
        )
        return int(self._must_be(f"a whole number from {least} up", valid))

    def index_in(self, items: Item) -> int:
        if self.whole() >= len(items):
            raise self.error(
                f"is {self.whole()}, out of range: there are {len(items)} {items.place.lstrip('.')}"
            )
        return self.whole()

    def among(self, items: Item) -> Item:
        return items._at(self.index_in(items))

    def text(self, default: str | None = None) -> str:
        if self.value is None and default is not None:
            return default
        return str(self._must_be("text", isinstance(self.value, str)))

    def one_of(self, choices: Any, default: Any = None) -> Any:
        value = default if self.value is None else self.value
        self._must_be(" or ".join(map(str, choices)), any(value == choice for choice in choices))
        return value

    def numbers(self, default: list[float]) -> NDArray[Any]:
        values = default if self.value is None else self.value
        valid = isinstance(values, list) and len(values) == len(default)
        valid = valid and all(type(x) in (int, float) and abs(x) < 1e100 for x in values)
        self._must_be(f"{len(default)} finite numbers", valid)
        return np.array(values, float)


def _split_glb(file: Region) -> tuple[Region, Region | None]:
    head, _ = file.take(12, "the GLB header")
    _, version, size = struct.unpack("<4sII", head.read())
    if version != 2:
        raise file.error(f"it is GLB version {version}, and only 2 is handled")
    rest = file.take(size, "the GLB")[0].take(12, "the GLB header")[1]
    chunks: dict[bytes, Region] = {}
    while len(rest) >= 8 and len(chunks) < 2:
        head, rest = rest.take(8, "")
        size, kind = struct.unpack("<I4s", head.read())
        chunk, rest = rest.take(size, "a GLB chunk")
        if chunks.setdefault(kind, chunk) is not chunk:
            break
    if b"JSON" not in chunks:
        raise file.error("damaged: the GLB chunk at byte 12 is not JSON")
    return chunks[b"JSON"], chunks.get(b"BIN\0")


class Document:
    def __init__(self, file: Region) -> None:
        text, self._binary = _split_glb(file) if file.head(4) == b"glTF" else (file, None)
        try:
            parsed = json.loads(text.as_text()[0].read().rstrip(b"\0").decode(errors="replace"))
        except json.JSONDecodeError as error:
            raise file.error(
                f"its JSON is damaged or truncated: {error.msg}", error.lineno
            ) from None
        except (RecursionError, ValueError):
            raise file.error("its JSON is nested too deeply, or has too long a number") from None
        self.file, self.root = file, Item(file, "", parsed)
        self._numbers_left = _FREE_NUMBERS + _NUMBERS_PER_BYTE * len(file)
        self._buffer, self._decoded = cache(self._load_buffer), cache(self._decode)
        self._files: dict[Path, bytes] = {}

    def _read_beside(self, uri: Item) -> bytes:
        folder, name = Path(self.file.name).parent.resolve(), unquote(uri.text()).replace("\\", "/")
        is_relative = not re.match(r"[A-Za-z][A-Za-z\d+.-]*:|/", name) and name.isprintable()
        if not is_relative or not (path := (folder / name).resolve()).is_relative_to(folder):
            raise uri.error(
                f"is {quoted(uri.text())}, but buffers load only from data URIs and from files "
                "inside the model's folder"
            )
        if path not in self._files:
            try:
                self._files[path] = Region.of(path).read()
            except OSError as error:
                raise uri.error(
                    f"is {quoted(name)}, which cannot be read: {error.strerror}"
                ) from error
            self._numbers_left += _NUMBERS_PER_BYTE * len(self._files[path])
        return self._files[path]

    def _load_buffer(self, index: int) -> bytes:
        buffer = self.root["buffers"]._at(index)
        if not buffer["uri"] and index == 0 and self._binary is not None:
            content = self._binary.read()
        elif buffer["uri"].text()[:5].lower() != "data:":
            content = self._read_beside(buffer["uri"])
        else:
            kind, _, data = buffer["uri"].text().partition(",")
            try:
                content = unquote_to_bytes(data)
                content = base64.b64decode(content + b"==") if kind.endswith(";base64") else content
            except ValueError as error:
                raise buffer["uri"].error(f"is damaged: {error}") from None
        if len(content) < (size := buffer["byteLength"].whole()):
            raise buffer.error(f"is truncated: it has {len(content):,} of its {size:,} bytes")
        return content[:size]

    def _rows(self, user: Item, dtype: np.dtype[Any], count: int, width: int) -> NDArray[Any]:
        view = user["bufferView"].among(self.root["bufferViews"])
        content = self._buffer(view["buffer"].index_in(self.root["buffers"]))
        start, size = view["byteOffset"].whole(0), view["byteLength"].whole()
        offset = user["byteOffset"].whole(0)
        row = dtype.itemsize * width
        stride = view["byteStride"].whole(0) or row
        if start + size > len(content):
            raise view.error(
                f"ends at byte {start + size:,}, out of range of its buffer's {len(content):,}"
            )
        if stride < row or offset + stride * (count - 1) + row > size:
            raise user.error(
                f"needs {count:,} rows of {row} bytes, out of range of {view.place[1:]}"
            )
        return np.ndarray((count, width), dtype, content, start + offset, (stride, dtype.itemsize))

    def spend(self, user: Item, numbers: int) -> None:
        self._numbers_left -= numbers
        if self._numbers_left < 0:
            raise user.error(f"asks for {numbers:,} more numbers, far beyond what the file holds")

    def _decode(self, index: int, width: int) -> NDArray[Any]:
        accessor = self.root["accessors"]._at(index)
        dtype = np.dtype(_COMPONENTS[accessor["componentType"].one_of(_COMPONENTS)])
        count = accessor["count"].whole(least=1)
        stored = self._rows(accessor, dtype, count, width) if accessor["bufferView"] else None
        self.spend(accessor, count * width)
        rows = np.zeros((count, width), dtype) if stored is None else stored.copy()
        if sparse := accessor["sparse"]:
            changed = sparse["count"].whole(least=1)
            index_type = _COMPONENTS[sparse["indices"]["componentType"].one_of((5121, 5123, 5125))]
            places = self._rows(sparse["indices"], np.dtype(index_type), changed, 1)[:, 0]
            if places.max() >= count:
                raise sparse["indices"].error(
                    f"holds {places.max()}, out of range of {count:,} rows"
                )
            rows[places] = self._rows(sparse["values"], dtype, changed, width)
        if dtype.kind == "f" and not np.isfinite(rows).all():
            raise accessor.error(f"is not finite in row {np.isfinite(rows).all(axis=1).argmin()}")
        if accessor["normalized"].value and dtype.kind != "f":
            return np.maximum(rows / np.iinfo(dtype).max, -1)
        return rows

    def array(self, reference: Item, kind: str) -> NDArray[Any]:
        """An accessor's rows. They may be shared, so must not be changed."""
        reference.among(self.root["accessors"])["type"].one_of([kind])
        return self._decoded(reference.whole(), _WIDTHS[kind])
