"""Writing XYZ, CSV and PTS. One that was read keeps its header, comments and way of writing."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from ..._io.cells import as_lines
from ..._io.notices import warn
from ..._io.region import TextStyle
from .._fields import COLOURS, NORMALS, XYZ, plain
from .._stream import Chunk, Column, Stream
from . import fitting
from .records import text_columns
from .text import PTS_COLUMNS, TextOrigin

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
        by_name.get(name, Column(name, np.dtype(np.uint8), None)) for name in PTS_COLUMNS[width]
    ]
    dropped = [column.name for column in columns if column not in kept]
    fitting.report_dropped(stream, dropped, "PTS holds only x, y, z, intensity and colour")
    return kept


def _as_numbers(stream: Stream) -> Stream:
    """PCL packs a colour into the bits of a float, which as a float may be NaN."""
    packed = [n for n in ("rgb", "rgba") if n in stream.names and stream.dtype[n] == np.float32]
    dtype = np.dtype([(n, np.uint32 if n in packed else stream.dtype[n]) for n in stream.names])

    def change(chunk: Chunk) -> Chunk:
        records = np.empty(len(chunk.records), dtype)
        for name in stream.names:
            values = chunk.records[name]
            records[name] = values.view(np.uint32) if name in packed else values
        return Chunk(records, {k: v for k, v in chunk.spellings.items() if k not in packed})

    return (
        Stream(stream.name, dtype, stream.count, stream.mapped(change).chunks) if packed else stream
    )


def write(stream: Stream, file: BinaryIO, kind: str) -> None:
    origin = stream.origin if isinstance(stream.origin, TextOrigin) else None
    read_decimal = origin.table.dialect.decimal if origin else "."
    if origin and (origin.kind, origin.names, origin.count) == (kind, stream.names, stream.count):
        style, preamble, asides = origin.table.style, origin.table.preamble, deque(origin.asides)
        delimiter, decimal = origin.table.dialect.delimiter or " ", read_decimal
    else:
        if origin and origin.contents():
            warn(f"{stream.name}: its comments are left out")
        style, asides, decimal = TextStyle(), deque(), "."
        delimiter = "\t" if stream.name.lower().endswith(".tsv") else "," if kind == "csv" else " "
        stream = _as_numbers(stream)
        columns = fitting.flattened(fitting.usual_names(stream, NORMALS))
        columns = [c._replace(dtype=np.dtype(np.uint8)) if c.dtype == bool else c for c in columns]
        columns.sort(key=lambda c: XYZ.index(c.name) if c.name in XYZ else 3)
        stream = stream.select(_pts_columns(stream, columns) if kind == "pts" else columns)
        names = _never_formulas(stream, stream.names) if kind == "csv" else stream.names
        header = delimiter.join(_quoted(names, delimiter)) + "\n"
        commented = f"# {header}" if len(names) > 3 or not stream.count else ""
        preamble = {"pts": f"{stream.count}\n", "csv": header, "xyz": commented}[kind]

    file.write(style.mark + style.encode(preamble))
    row = 0
    for chunk in stream.chunks():
        cells = text_columns(chunk, decimal) if len(chunk.records) else []
        for i, name in enumerate(stream.names if cells else ()):
            if stream.dtype[name].kind == "O" and name not in chunk.spellings:
                cells[i] = list(map(str, cells[i]))
                cells[i] = _never_formulas(stream, cells[i]) if kind == "csv" else cells[i]
            elif stream.dtype[name].kind != "O" and decimal != read_decimal:
                cells[i] = "\n".join(cells[i]).replace(read_decimal, decimal).split("\n")
            cells[i] = _quoted(cells[i], delimiter)
        lines = as_lines(cells, delimiter)
        due = []
        while asides and asides[0][0] < row + len(lines):
            due.append(asides.popleft())
        for place, text in reversed(due):
            lines[place - row] = f"{text}\n{lines[place - row]}"
        file.write(style.encode("".join(map("{}\n".format, lines))))
        row += len(lines)
    file.write(style.encode("".join(f"{text}\n" for _, text in asides)))
