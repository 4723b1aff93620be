"""Writing XYZ, CSV and PTS. One that was read keeps its header, comments and way of writing."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..._io.cells import Dialect, Spelling
from ..._io.notices import warn
from ..._io.quick_text import format_rows, write_rows
from ..._io.region import TextStyle
from .._fields import COLOURS, NORMALS, XYZ, plain
from .._stream import Chunk, Column, Stream
from . import fitting, records
from .colours import packed_bits
from .options import Writing
from .text import Asides, Carried, TextOrigin

ORIGIN = TextOrigin
#: Leica's columns, by how many there are.
_PTS_COLUMNS = {3: XYZ, 4: (*XYZ, "intensity"), 7: (*XYZ, "intensity", *COLOURS)}
_FORMULA = re.compile(r"[=@\t]|[-+](?![\d.]*$)")


def _quoted(cells: Sequence[str], delimiter: str) -> Sequence[str]:
    """Quote what would otherwise be split, vanish, or be taken for a comment."""
    inside = r'[\s"]|^$' if delimiter == " " else f'["{re.escape(delimiter)}]'
    needs_quotes = re.compile(rf"{inside}|^\s*(#|//|%)")
    joined = "\0".join(cells)
    if "\n" in joined or "\r" in joined:
        raise ValueError("a cloud's text cannot hold a line break")
    if all(cells) and not re.search(rf'["#/%\s{re.escape(delimiter)}]', joined):
        return cells
    return ['"' + c.replace('"', '""') + '"' if needs_quotes.search(c) else c for c in cells]


def _never_formulas(stream: Stream, cells: Sequence[str]) -> Sequence[str]:
    """A spreadsheet would run a cell such as =A1. An apostrophe keeps it text."""
    if first := next(filter(_FORMULA.match, cells), None):
        warn(f"{stream.name}: text such as {first!r} gets a leading ', so that it stays text")
    return [f"'{cell}" if _FORMULA.match(cell) else cell for cell in cells] if first else cells


def _pts_columns(stream: Stream, columns: Sequence[Column]) -> list[Column]:
    by_name = {plain(c.name): c for c in reversed(columns) if c.dtype.kind in "biuf"}
    by_name |= {column.name: column for column in columns if column.name in XYZ}
    width = 7 if by_name.keys() >= set(COLOURS) else 4 if "intensity" in by_name else 3
    kept = [
        by_name.get(name, Column(name, np.dtype(np.uint8), None)) for name in _PTS_COLUMNS[width]
    ]
    dropped = [column.name for column in columns if column not in kept]
    fitting.report_dropped(stream, dropped, "PTS holds only x, y, z, intensity and colour")
    return kept


def _as_numbers(stream: Stream) -> Stream:
    """PCL packs a colour into the bits of a float, which as a float may be NaN."""

    def bits(column: Column) -> Column:
        return Column(column.name, np.dtype("u4"), None, (), lambda r: packed_bits(r[column.name]))

    columns = stream.columns()
    return stream.select(
        [bits(c) if c.name in ("rgb", "rgba") and c.dtype == np.float32 else c for c in columns]
    )


def _new_layout(stream: Stream, kind: str) -> tuple[Stream, str, str]:
    """The columns as a new file has them, its delimiter, and the text above its rows."""
    name = stream.name.lower()
    delimiter = "\t" if name.endswith(".tsv") else "," if kind == "csv" else " "
    stream = _as_numbers(stream)
    columns = fitting.flattened(fitting.usual_names(stream, NORMALS))
    columns = [c._replace(dtype=np.dtype(np.uint8)) if c.dtype == bool else c for c in columns]
    columns.sort(key=lambda c: XYZ.index(c.name) if c.name in XYZ else 3)
    stream = stream.select(_pts_columns(stream, columns) if kind == "pts" else columns)
    names = _never_formulas(stream, stream.names) if kind == "csv" else stream.names
    header = delimiter.join(_quoted(names, delimiter)) + "\n"
    implied = {".xyzn": NORMALS, ".xyzrgb": COLOURS}.get(name[name.rfind(".") :], ())
    commented = f"# {header}" if tuple(names[3:]) not in ((), implied) or not stream.count else ""
    return stream, delimiter, {"pts": f"{stream.count}\n", "csv": header, "xyz": commented}[kind]


def _as_read(chunk: Chunk, names: Sequence[str], delimiter: str) -> list[Spelling | NDArray[Any]]:
    """For the file's own layout: a cell that did not change keeps its spelling."""
    columns: list[Spelling | NDArray[Any]] = []
    for i, name in enumerate(names):
        if name in chunk.spellings:
            cells = chunk.spellings[name][0]
        elif isinstance(chunk.carried, Carried) and name not in (chunk.records.dtype.names or ()):
            cells = chunk.carried.rows.spelling(i)
        else:
            columns.append(chunk.records[name])
            continue
        columns.append(
            cells if cells.needs_no_quotes else _quoted_cells(cells.strings(), delimiter)
        )
    return columns


def _quoted_cells(cells: Any, delimiter: str) -> Spelling:
    return Spelling(_quoted(list(cells), delimiter))


def _with_asides(lines: bytes, asides: Asides) -> bytes:
    """Each goes before the row of its number."""
    rows = lines.split(b"\n") if asides else [lines]
    for place, text in reversed(asides):
        rows[place] = TextStyle().encode(f"{text}\n") + rows[place]
    return b"\n".join(rows)


def write(stream: Stream, file: BinaryIO, writing: Writing) -> None:
    kind, origin = writing.format, stream.origin if isinstance(stream.origin, TextOrigin) else None
    read_decimal = origin.table.dialect.decimal if origin else "."
    if origin and not origin.is_carried:
        is_own = (origin.kind, origin.names, origin.count) == (kind, stream.names, stream.count)
        if not is_own and origin.contents():
            warn(f"{stream.name}: its comments are left out")
        origin = origin if is_own else None
    if origin:
        style, preamble, asides = origin.table.style, origin.table.preamble, deque(origin.asides)
        delimiter, decimal, names = (
            origin.table.dialect.delimiter or " ",
            read_decimal,
            origin.names,
        )
    else:
        stream, delimiter, preamble = _new_layout(stream, kind)
        style, asides, decimal, names = TextStyle(), deque(), ".", stream.names

    def columns_of(chunk: Chunk) -> list[Spelling | NDArray[Any]]:
        """On the caller's thread, which is where its warnings must arise."""
        columns: list[Spelling | NDArray[Any]]
        columns = _as_read(chunk, names, delimiter) if origin else [chunk.records[n] for n in names]
        for i, (name, column) in enumerate(zip(names, columns)):
            if isinstance(column, Spelling):
                continue
            if column.dtype == object:
                cells: Sequence[str] = list(map(str, column))
                is_new = kind == "csv" and name not in chunk.spellings
                columns[i] = _quoted_cells(
                    _never_formulas(stream, cells) if is_new else cells, delimiter
                )
            elif name in chunk.spellings:
                columns[i] = chunk.spellings[name][0].as_bare_numbers(read_decimal)
        ends_blank = origin and origin.ends_blank
        return [*columns, Spelling([""] * len(chunk.records))] if ends_blank else columns

    dialect, size = Dialect(delimiter, decimal), records.text_size(stream, len(names))

    def write_block(columns: list[Spelling | NDArray[Any]], due: Asides) -> None:
        if due or style != TextStyle():
            lines = format_rows(columns, dialect, writing.decimals, size)
            file.write(style.recode(_with_asides(lines, due)))
        else:
            write_rows(file, columns, dialect, writing.decimals, size)

    def tasks() -> Iterator[Callable[[], object]]:
        row = 0
        for chunk in stream.chunks():
            asides.extend(chunk.carried.asides if isinstance(chunk.carried, Carried) else ())
            if count := len(chunk.records):
                due = []
                while asides and asides[0][0] < row + count:
                    place, text = asides.popleft()
                    due.append((place - row, text))
                yield partial(write_block, columns_of(chunk), due)
                row += count

    file.write(style.mark + style.encode(preamble))
    records.in_background(tasks())
    file.write(style.encode("".join(f"{text}\n" for _, text in asides)))
