"""A cloud as a stream of records, which every format reads into and writes from."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.ir.graph import DType

from .._io.cells import Spelling

Records: TypeAlias = NDArray[Any]
CHUNK_BYTES = 4 << 20  # Two huge pages.


class Chunk(NamedTuple):
    """Points that belong to whoever receives them, to change in place."""

    records: Records
    #: From a text file, the cells of each field that still has the value they spell.
    #: A field of several numbers has several columns.
    spellings: Mapping[str, Sequence[Spelling]] = {}
    #: What the reader did not decode, for the writer of the same format.
    carried: object = None

    def respelled(self, changed: Collection[str]) -> Chunk:
        return self._replace(
            spellings={k: v for k, v in self.spellings.items() if k not in changed}
        )


@dataclass(frozen=True)
class Origin:
    """What a file holds beside its points. Only its own format can write that again."""

    def contents(self) -> list[str]:
        """What would be lost in another format."""
        return []

    def own_fields(self) -> Collection[str]:
        """Fields that no other format can hold."""
        return ()

    def has_own(self, field: str) -> bool:
        """Whether LAS's own header has a place for the field."""
        return False

    def is_ascii(self) -> bool:
        return False

    def in_memory(self) -> Self:
        return self

    def left_behind(self, mirrors: bool) -> list[str]:
        """A remark on each thing that a motion makes untrue."""
        return []

    def moved(self, turn: Callable[[Records], Records], finer: float) -> Self:
        """After a motion, which turns normals so, and needs a grid so much finer."""
        return self


@dataclass(frozen=True)
class Stream:
    name: str
    dtype: DType
    #: Only an estimate for text that is carried, in one pass, to its own format.
    count: int
    #: It may be called again, for another pass.
    chunks: Callable[[], Iterator[Chunk]]
    origin: Origin = field(default_factory=Origin)
    #: The step to which the source gives its positions, if that is known or being measured.
    step: Callable[[], float] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.dtype.names or ()

    def records(self) -> Iterator[Records]:
        return (chunk.records for chunk in self.chunks())

    def mapped(self, change: Callable[[Chunk], Chunk]) -> Stream:
        return replace(self, chunks=lambda: map(change, self.chunks()))

    def select(self, columns: Sequence[Column]) -> Stream:
        """Fields renamed, converted, split or left out."""
        dtype = np.dtype([(column.name, column.dtype) for column in columns])
        if dtype == self.dtype and all(c.name == c.source and not c.convert for c in columns):
            return self

        def change(chunk: Chunk) -> Chunk:
            records, spellings = np.zeros(len(chunk.records), dtype), {}
            for name, _, source, within, convert in columns:
                index: Any = (slice(None), *within)
                with np.errstate(over="ignore", invalid="ignore"):
                    if convert:
                        records[name] = convert(chunk.records)
                    elif source is not None:
                        records[name] = chunk.records[source][index]
                if source is not None and source in chunk.spellings and not convert:
                    cells = chunk.spellings[source]
                    spellings[name] = [cells[within[0]]] if within else cells
            return Chunk(records, spellings, chunk.carried)

        return replace(self.mapped(change), dtype=dtype)

    def columns(self) -> list[Column]:
        return [Column(name, self.dtype[name], name) for name in self.names]

    def retyped(self, types: Mapping[str, DType]) -> Stream:
        if all(self.dtype[name] == dtype for name, dtype in types.items()):
            return self
        return self.select([c._replace(dtype=types.get(c.name, c.dtype)) for c in self.columns()])


class Column(NamedTuple):
    """A field to write, and the field, or the part of one, that fills it. None gives zeros."""

    name: str
    dtype: DType
    source: str | None
    index_within: tuple[int, ...] = ()
    #: Gives the values, in place of the source.
    convert: Callable[[Records], NDArray[Any]] | None = None


class Span(NamedTuple):
    """The finite values of a field."""

    low: Any
    high: Any
    all_whole: bool

    def fits(self, low: float, high: float) -> bool:
        return self.all_whole and low <= self.low and self.high <= high


def spans(stream: Stream, names: Sequence[str]) -> dict[str, Span]:
    """One pass over the stream, if any field is named. With no value, low is above high."""
    found = dict.fromkeys(names, Span(np.inf, -np.inf, True))
    for records in stream.records() if names else ():
        for name, (low, high, all_whole) in found.items():
            values = records[name]
            if values.dtype.kind == "f":
                finite = np.isfinite(values)
                all_whole = all_whole and finite.all() and (values == np.rint(values)).all()
                values = values[finite]
            if values.size:
                low, high = min(low, values.min().item()), max(high, values.max().item())
            found[name] = Span(low, high, bool(all_whole))
    return found


def chunk_rows(dtype: DType) -> int:
    return max(1, CHUNK_BYTES // dtype.itemsize)
