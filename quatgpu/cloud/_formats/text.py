"""Reading XYZ, CSV and PTS."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from quatgpu_kernels.ir.graph import FLOAT64, INDEX, DType

from ..._io.cells import BLANK, Cells, Rows, read_rows, to_numbers
from ..._io.notices import warn
from ..._io.region import Region, quoted
from ..._io.sniffing import EMPTY_ROW, Table, find_table
from .._fields import (
    COLOURS,
    NORMALS,
    XYZ,
    guess_names,
    normal_names,
    position_names,
    positions_of,
    unique,
)
from .._stream import Chunk, Origin, Stream
from .records import MOST_NUMBERS

#: Leica's columns, by how many there are.
PTS_COLUMNS = {3: XYZ, 4: (*XYZ, "intensity"), 7: (*XYZ, "intensity", *COLOURS)}
COUNT_LINE = rf"{BLANK}\d{{1,18}}{EMPTY_ROW}"
_TEXT = np.dtype(object)
_LEADING_ZERO = re.compile(r"(?m)^\s*0\d+\s*$")


@dataclass(frozen=True)
class TextOrigin(Origin):
    kind: str
    table: Table
    names: tuple[str, ...]
    count: int
    #: Comments and count lines below the header, each with the number of rows above it.
    asides: list[tuple[int, str]]

    def contents(self) -> list[str]:
        lines = [*self.table.preamble.split("\n"), *(text for _, text in self.asides)]
        prose = sum(not re.fullmatch(f"{EMPTY_ROW}|{COUNT_LINE}", line) for line in lines)
        return ["comments"] * (prose > bool(self.table.names))

    def in_memory(self) -> Self:
        return replace(self, table=replace(self.table, body=self.table.body.emptied()))


def _narrowest(cells: Cells, known: DType, decimal: str) -> DType:
    """Integers, floats or text: the first that holds these cells as well as the earlier ones."""
    if known != _TEXT and not _LEADING_ZERO.search("\n".join(cells)):  # 007 is a label.
        for dtype in (INDEX, FLOAT64)[known == FLOAT64 :]:
            try:
                to_numbers(cells, dtype, decimal)
            except (ValueError, OverflowError):
                continue
            return dtype
    return _TEXT


def _name_columns(table: Table, kind: str, first: Rows) -> list[str]:
    file = table.body
    if table.names:
        names = unique(name or f"column_{i + 1}" for i, name in enumerate(table.names))
        for name in positions_of(names):
            if [other.lower() for other in table.names].count(name.lower()) > 1:
                raise file.error(f"its header names {name} twice")
        return names
    sample: Any = np.full((min(1000, len(first.cells)), table.width), np.nan)
    for i, cells in enumerate(first.cells[:1000].T):
        if _narrowest(cells, FLOAT64, table.dialect.decimal) != _TEXT:
            sample[:, i] = to_numbers(cells, FLOAT64, table.dialect.decimal)
    counts_up = (
        len(sample) > 2 and (np.diff(sample[:, 0]) == 1).all() and first.cells[0, 0].isdecimal()
    )
    if counts_up and kind != "pts" and (np.modf(sample[:, 1:4])[0] != 0).any(0).sum() == 3:
        cause = "the first column counts up, as an id does. Add a header naming x, y and z"
        raise first.error(0, cause)
    known = PTS_COLUMNS.get(min(table.width, 7), XYZ) if kind == "pts" else XYZ
    if file.name.lower().endswith(".xyzn") and table.width >= 6:
        known = (*XYZ, *NORMALS)
    return guess_names(file.name, sample, known)


def _check_counts(table: Table, asides: list[tuple[int, str]], count: int) -> None:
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


def read(file: Region, kind: str) -> Stream:
    """A first pass checks every row and finds each column's type."""
    table = find_table(file, 3, lambda names: bool(position_names(names)), "x, y and z")
    if table.width > MOST_NUMBERS:
        raise file.error(f"it has {table.width:,} columns, and the limit is {MOST_NUMBERS:,}")
    dialect = table.dialect
    if kind == "pts":
        dialect = dialect._replace(skipped=f"{dialect.skipped}|{COUNT_LINE}")
    blocks = (rows for rows in read_rows(table.body, dialect, table.width) if len(rows.cells))
    names = _name_columns(
        table, kind, next(blocks, None) or next(read_rows(table.body, dialect, table.width))
    )
    vectors = {*positions_of(names), *(normal_names(names) or ())}

    types, count, asides = dict.fromkeys(names, INDEX), 0, []
    for rows in read_rows(table.body, dialect, table.width):
        asides += [
            (count + row, line) for row, line in rows.asides if not re.fullmatch(EMPTY_ROW, line)
        ]
        count += len(rows.cells)
        for i, name in enumerate(names):
            if name in vectors:
                types[name] = rows.numbers(i, FLOAT64, name).dtype
            else:
                types[name] = _narrowest(rows.cells[:, i], types[name], dialect.decimal)
    if alike := [line for _, line in asides if table.looks_like_a_row(line)]:
        warn(
            f"{file.name}: lines such as {quoted(alike[0])} are taken as comments, and do not move"
        )
    if kind == "pts":
        _check_counts(table, asides, count)
    dtype = np.dtype(list(types.items()))

    def chunks() -> Iterator[Chunk]:
        for rows in read_rows(table.body, dialect, table.width):
            records = np.empty(len(rows.cells), dtype)
            for i, name in enumerate(names):
                is_text = types[name] == _TEXT
                records[name] = rows.cells[:, i] if is_text else rows.numbers(i, types[name], name)
            yield Chunk(records, dict(zip(names, rows.cells.T)))

    return Stream(
        file.name, dtype, count, chunks, TextOrigin(kind, table, tuple(names), count, asides)
    )
