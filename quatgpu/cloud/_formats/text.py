"""Reading XYZ, CSV and PTS."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.ir.graph import FLOAT64, INDEX, DType

from ..._io.cells import BLANK, Dialect, Rows, read_rows
from ..._io.notices import warn
from ..._io.progress import with_progress
from ..._io.quick_text import read_rows_quickly
from ..._io.region import Region, quoted
from ..._io.sniffing import EMPTY_ROW, Table, find_table, holds_numbers
from .._fields import COLOURS, NORMALS, XYZ, normal_names, position_names, positions_of, unique
from .._guessing import NAME_THEM, SAMPLE_ROWS, check_width, guess_names
from .._moving import moving_fields
from .._stream import Chunk, Origin, Stream
from .options import Reading
from .records import MOST_NUMBERS

#: Comments and count lines below the header, each with the number of rows above it.
Asides: TypeAlias = list[tuple[int, str]]

COUNT_LINE = rf"{BLANK}\d{{1,18}}{EMPTY_ROW}"
_TEXT = np.dtype(object)
_SAMPLE_BYTES = 1 << 16


class Carried(NamedTuple):
    """What goes with a chunk of text that is read in one pass."""

    rows: Rows
    asides: Asides


@dataclass(frozen=True)
class TextOrigin(Origin):
    kind: str
    table: Table
    names: tuple[str, ...]
    count: int
    asides: Asides
    #: Only the fields that move are in the stream, and each chunk carries the rest.
    is_carried: bool = False
    #: Each row ends in a delimiter. The empty column after it is no field, and not in `names`.
    ends_blank: bool = False

    def contents(self) -> list[str]:
        lines = [*self.table.preamble.split("\n"), *(text for _, text in self.asides)]
        prose = sum(not re.fullmatch(f"{EMPTY_ROW}|{COUNT_LINE}", line) for line in lines)
        return ["comments"] * (prose > bool(self.table.names))

    def in_memory(self) -> Self:
        return replace(self, table=replace(self.table, body=self.table.body.emptied()))


def _narrowest(rows: Rows, column: int, known: DType) -> DType:
    """Integers, floats or text: the first that holds these cells as well as the earlier ones."""
    if known == _TEXT or rows.has_leading_zeros(column):  # 007 is a label.
        return _TEXT
    numeric = (INDEX, FLOAT64)[known == FLOAT64 :]
    return next((dtype for dtype in numeric if rows.holds(column, dtype)), _TEXT)


def _first_rows(body: Region, dialect: Dialect, width: int) -> Rows:
    for offset, block in body.line_blocks(_SAMPLE_BYTES):
        if len(rows := next(read_rows(body.part(offset, len(block)), dialect, width))):
            break
    return rows


def _ends_blank(rows: Rows, width: int) -> bool:
    return not rows.spelling(width - 1).joined().strip()


def _name_columns(table: Table, kind: str, first: Rows) -> list[str]:
    file = table.body
    if table.names:
        names = unique(name or f"column_{i + 1}" for i, name in enumerate(table.names))
        for name in positions_of(names):
            if [other.lower() for other in table.names].count(name.lower()) > 1:
                raise file.error(f"its header names {name} twice")
        return names
    width = table.width - (table.width > 3 and _ends_blank(first, table.width))
    sample = np.full((min(SAMPLE_ROWS, len(first)), width), np.nan)
    for i in range(width):
        if first.holds(i, FLOAT64):
            sample[:, i] = first.column(i, FLOAT64, "")[:SAMPLE_ROWS]
        elif i < 3 and not any(holds_numbers([cell]) for cell in first.cells[:, i]):
            raise first.error(0, f"column {i + 1} holds text, so is not {XYZ[i]}. {NAME_THEM}")
    others = {".xyzn": NORMALS, ".xyzrgb": COLOURS}.get(os.path.splitext(file.name)[1].lower(), ())
    return guess_names(file, sample, (*XYZ, *others * (width >= 6)), kind == "pts")


def _check_counts(table: Table, asides: Asides, count: int) -> None:
    """Each scan of a PTS file starts with the number of its points."""
    above = [(0, line) for line in table.preamble.split("\n")]
    starts = [
        (row, int(line.strip(' \t,;|"')))
        for row, line in above + asides
        if re.fullmatch(COUNT_LINE, line)
    ]
    for (row, promised), (end, _) in zip(starts, [*starts[1:], (count, 0)]):
        if end - row != promised:
            cause = "truncated: " * (end - row < promised)
            raise table.body.error(
                f"{cause}the count line above point {row + 1:,} promises {promised:,} points, "
                f"but {end - row:,} follow"
            )


def _checked_rows(
    table: Table, kind: str, floats: Sequence[int], is_first_pass: bool
) -> Iterator[Carried]:
    """The whole table. What only its end can tell is checked when that has been reached."""
    count, notable = 0, Asides()
    for rows in read_rows_quickly(table.body, table.dialect, table.width, floats):
        asides = [
            (count + row, line) for row, line in rows.asides if not re.fullmatch(EMPTY_ROW, line)
        ]
        notable += [(row, line) for row, line in asides if re.fullmatch(COUNT_LINE, line)]
        alike = (line for _, line in asides if table.looks_like_a_row(line))
        if is_first_pass and (line := next(alike, None)):
            is_first_pass = False
            warn(
                f"{table.body.name}: lines such as {quoted(line)} are taken as comments, "
                "and do not move"
            )
        count += len(rows)
        yield Carried(rows, asides)
    if kind == "pts":
        _check_counts(table, notable, count)


def _in_one_pass(table: Table, kind: str, names: list[str], first: Rows) -> Stream:
    """The other columns go through as text, so neither their types nor the count are needed."""
    vectors = {*positions_of(names), *(normal_names(names) or ())}
    types = {
        name: FLOAT64 if name in vectors or first.holds(i, FLOAT64) else _TEXT
        for i, name in enumerate(names)
    }
    moving = moving_fields(np.dtype(list(types.items())))
    if any(types[name] == _TEXT for name in moving):  # To be named in a warning.
        return _typed(table, kind, names, first)
    places = {name: names.index(name) for name in moving}
    dtype, passes = np.dtype([(name, FLOAT64) for name in places]), 0

    def chunks() -> Iterator[Chunk]:
        nonlocal passes
        passes += 1
        for carried in _checked_rows(table, kind, list(places.values()), passes == 1):
            records = np.empty(len(rows := carried.rows), dtype)
            for name, i in places.items():
                records[name] = rows.column(i, FLOAT64, name)
            yield Chunk(records, {name: [rows.spelling(i)] for name, i in places.items()}, carried)

    count = len(first) * len(table.body) // max(first.size, 1)
    origin = TextOrigin(kind, table, tuple(names), count, [], is_carried=True)
    return Stream(table.body.name, dtype, count, chunks, origin)


def _typed(table: Table, kind: str, names: list[str], first: Rows) -> Stream:
    """A first pass checks every row and finds each column's type."""
    file, vectors = table.body, {*positions_of(names), *(normal_names(names) or ())}
    floats = [i for i, name in enumerate(names) if name in vectors]
    types, count, asides = {n: FLOAT64 if n in vectors else INDEX for n in names}, 0, Asides()
    blocks, label = _checked_rows(table, kind, floats, True), os.path.basename(file.name)
    ends_blank = names[-1] == f"column_{len(names)}" and len(first) > 0
    for rows, found in with_progress(blocks, lambda block: block.rows.size, len(file), label):
        ends_blank = ends_blank and _ends_blank(rows, len(names))
        asides += found
        count += len(rows)
        for i, name in enumerate(names):
            if name in vectors:
                rows.column(i, FLOAT64, name)
            else:
                types[name] = _narrowest(rows, i, types[name])
    names = names[:-1] if ends_blank else names
    dtype = np.dtype([(name, types[name]) for name in names])
    # Where a space follows every comma, it is part of the delimiter.
    padded = [i for i in range(1, len(names)) if all(c[:1] == " " for c in first.cells[:, i])]

    def values(rows: Rows, i: int, name: str) -> NDArray[Any]:
        if types[name] != _TEXT:
            return rows.column(i, types[name], name)
        cells = rows.spelling(i).strings()
        return np.array([cell.strip(" ") for cell in cells], object) if i in padded else cells

    def chunks() -> Iterator[Chunk]:
        for rows in read_rows_quickly(file, table.dialect, table.width, floats):
            records = np.empty(len(rows), dtype)
            for i, name in enumerate(names):
                records[name] = values(rows, i, name)
            yield Chunk(records, {name: [rows.spelling(i)] for i, name in enumerate(names)})

    origin = TextOrigin(kind, table, tuple(names), count, asides, ends_blank=ends_blank)
    return Stream(file.name, dtype, count, chunks, origin)


def read(file: Region, reading: Reading) -> Stream:
    given = reading.columns

    def is_header(names: list[str]) -> bool:
        is_replaced = given and len(names) == len(given) and not holds_numbers(names)
        return bool(is_replaced or position_names(names))

    table = find_table(file, 3, is_header, "x, y and z", f"{NAME_THEM}. " * (not given))
    if table.width > MOST_NUMBERS:
        raise file.error(f"it has {table.width:,} columns, and the limit is {MOST_NUMBERS:,}")
    if given and not len(table.body):
        table = replace(table, width=len(given))
    if reading.format == "pts":
        skipped = f"{table.dialect.skipped}|{COUNT_LINE}"
        table = replace(table, dialect=table.dialect._replace(skipped=skipped))
    first = _first_rows(table.body, table.dialect, table.width)
    names = given or _name_columns(table, reading.format, first)
    if len(names) == table.width - 1 and _ends_blank(first, table.width):
        names = [*names, f"column_{table.width}"]
    check_width(file, names, table.width)
    return (_in_one_pass if reading.carry else _typed)(table, reading.format, names, first)
