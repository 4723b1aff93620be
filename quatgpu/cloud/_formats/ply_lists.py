"""PLY vertices that hold lists. Such a field has an array for each point."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.ir.graph import DType

from ..._io.cells import Spelling, to_cells, to_numbers
from ..._io.region import decode, quoted
from .._stream import Chunk, Stream
from .ply_elements import Element, Property, binary_blocks, word_places


def _objects(rows: list[NDArray[Any]]) -> NDArray[Any]:
    return np.fromiter(rows, object, len(rows))


def binary_chunks(vertices: Element, dtype: DType) -> Callable[[], Iterator[Chunk]]:
    def chunks() -> Iterator[Chunk]:
        for block, places in binary_blocks(vertices):
            raw, records = np.frombuffer(block, np.uint8), np.empty(len(places), dtype)
            for i, (name, stored, counter, _) in enumerate(vertices.properties):
                if counter is None:
                    records[name] = raw[places[:, [i]] + np.arange(stored.itemsize)].view(stored)[
                        :, 0
                    ]
                    continue
                ends = zip((places[:, i] + counter.itemsize).tolist(), places[:, i + 1].tolist())
                own = stored.newbyteorder("=")
                records[name] = _objects([raw[a:b].view(stored).astype(own) for a, b in ends])
            yield Chunk(records)

    return chunks


def _parsed(lines: list[list[str]], vertices: Element, dtype: DType) -> Chunk:
    """Raises ValueError, IndexError or OverflowError."""
    places = [word_places(words, vertices) for words in lines]
    records, spellings = np.empty(len(lines), dtype), {}
    for i, (name, stored, counter, _) in enumerate(vertices.properties):
        parts = [words[at[i] : at[i + 1]] for words, at in zip(lines, places)]
        if counter is None:
            spellings[name] = [cells := Spelling([part[0] for part in parts])]
            records[name] = to_numbers(cells.strings(), dtype[name])
            continue
        items = to_numbers(np.array([word for part in parts for word in part[1:]], object), stored)
        ends = np.cumsum([len(part) - 1 for part in parts])
        records[name] = _objects(np.split(items, ends)[:-1] if parts else [])
    return Chunk(records, spellings)


def ascii_chunks(vertices: Element, dtype: DType) -> Callable[[], Iterator[Chunk]]:
    def chunks() -> Iterator[Chunk]:
        for offset, block in vertices.body.line_blocks():
            lines = [line.split() for line in decode(block).split("\n")]
            try:
                chunk = _parsed([words for words in lines if words], vertices, dtype)
            except (ValueError, IndexError, OverflowError):
                for i, words in enumerate(lines):  # Slow, but it finds the place.
                    try:
                        _parsed([words] if words else [], vertices, dtype)
                    except (ValueError, IndexError, OverflowError):
                        cause = f"{quoted(' '.join(words))} does not match the vertex's properties"
                        raise vertices.body.error(
                            cause, vertices.body.line_number(offset) + i
                        ) from None
                raise
            yield chunk

    return chunks


def _pairs(stream: Stream, rows: NDArray[Any], declared: Property) -> Iterator[tuple[Any, Any]]:
    """Each list's length and items, in their declared types."""
    for row in rows:
        items = np.asarray(row).ravel()
        if items.size and items.dtype.kind not in ("biuf" if declared.dtype.kind == "f" else "biu"):
            raise ValueError(
                f"{stream.name}: {declared.name} must hold lists of {declared.dtype.name}"
            )
        if len(items) > np.iinfo(declared.counter).max:
            raise ValueError(f"{stream.name}: a list in {declared.name} is too long for its header")
        yield np.array(len(items), declared.counter), items.astype(declared.dtype)


def write_binary(stream: Stream, file: BinaryIO, lists: Mapping[str, Property]) -> None:
    for records in stream.records():
        columns = [
            [
                size.tobytes() + items.tobytes()
                for size, items in _pairs(stream, records[n], lists[n])
            ]
            if n in lists
            else np.ascontiguousarray(records[n]).view(f"V{records.dtype[n].itemsize}").tolist()
            for n in stream.names
        ]
        file.write(b"".join(part for row in zip(*columns) for part in row))


def spelled(stream: Stream, lists: Mapping[str, Property]) -> Stream:
    """Each list as one cell, for `records.write_ascii`."""

    def change(chunk: Chunk) -> Chunk:
        spellings = dict(chunk.spellings)
        for name, declared in lists.items():
            pairs = _pairs(stream, chunk.records[name], declared)
            spellings[name] = [
                Spelling([" ".join([str(n), *to_cells(items)]) for n, items in pairs])
            ]
        return chunk._replace(spellings=spellings)

    return stream.mapped(change)
