"""Large tables of text through polars, where it is installed.

Only plain blocks go that way. One with quotes, comments or a fault is left to `cells`, which so
remains the definition of what is read, and words every error.
"""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache, cached_property, partial
from importlib import import_module
from typing import Any, BinaryIO, SupportsInt, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .cells import Cells, Dialect, Rows, Spelling, as_lines, read_rows, to_cells
from .forks import threads_survive
from .region import Region, TextStyle

#: Below this many bytes, the work is done before polars has been imported.
WORTH_POLARS = 1 << 20
BLOCK_BYTES = 4 << 20

Columns: TypeAlias = Sequence[Spelling | NDArray[Any]]

_COMMENT = re.compile(rb"(?m)^[^\S\n]*(#|//|%)")
_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}


@cache
def _imported() -> Any:
    try:
        return import_module("polars")
    except ImportError:
        return None


def polars_for(size: int) -> Any:
    """The module, if it is there and so many bytes of text are worth it. Otherwise None."""
    return _imported() if size >= WORTH_POLARS and threads_survive("polars") else None


class QuickSpelling(Spelling):
    """Cells that polars holds, and splits from their lines only if they are asked for."""

    needs_no_quotes = True

    def __init__(self, load: Callable[[], Any]) -> None:
        self._load = load

    @cached_property
    def series(self) -> Any:
        return self._load()

    def strings(self, most: int | None = None) -> Cells:
        cells: Cells = self.series[:most].to_numpy()
        return cells

    def joined(self) -> str:
        return str(self.series.str.join("\n").item())

    def as_bare_numbers(self, decimal: str) -> Spelling:
        bare = self.series.str.strip_chars().str.replace_many([decimal, "−"], [".", "-"])
        return QuickSpelling(lambda: bare.replace("", "nan"))


class QuickRows(Rows):
    """Rows with no other lines among them. `frame` holds floats where they were expected."""

    def __init__(self, frame: Any, split: Callable[[], Any], dialect: Dialect, block: Region):
        self.asides, self.dialect, self.size = [], dialect, len(block)
        self._frame, self._split, self._block = frame, cache(split), block

    def __len__(self) -> int:
        return int(self._frame.height)

    def _strings(self, column: int) -> Any:
        is_text = not self._frame.dtypes[column].is_float()
        return (self._frame if is_text else self._split()).to_series(column).fill_null("")

    def spelling(self, column: int) -> Spelling:
        return QuickSpelling(partial(self._strings, column))

    def error(self, row: SupportsInt, cause: str) -> ValueError:
        return self._block.error(cause, self._block.line_number() + int(row))

    def _cast(self, column: int, dtype: np.dtype[Any]) -> NDArray[Any] | None:
        series = self._frame.to_series(column)
        wanted = getattr(
            _imported(), f"{_TYPES[dtype.kind]}{64 if dtype.kind == 'f' else 8 * dtype.itemsize}"
        )
        if series.dtype.is_float():
            return None if dtype.kind != "f" else series.to_numpy()
        if self.dialect.decimal != ".":
            series = series.str.replace(self.dialect.decimal, ".", literal=True)
        numbers = series.cast(wanted, strict=False)
        if numbers.null_count() > series.null_count():
            numbers = series.str.strip_chars(" \t").cast(wanted, strict=False)
        empty = series.null_count() if dtype.kind == "f" else 0
        return numbers.to_numpy() if numbers.null_count() == empty else None

    def column(self, column: int, dtype: Any, name: str) -> NDArray[Any]:
        if (numbers := self._cast(column, np.dtype(dtype))) is None:
            return super().column(column, dtype, name)
        with np.errstate(over="ignore"):
            return numbers.astype(dtype, copy=False)

    def holds(self, column: int, dtype: np.dtype[Any]) -> bool:
        return self._cast(column, dtype) is not None or super().holds(column, dtype)

    def has_leading_zeros(self, column: int) -> bool:
        return bool(self._strings(column).str.contains(r"^\s*0\d+\s*$").any())


def _is_plain(block: bytes, dialect: Dialect) -> bool:
    if not block.endswith(b"\n") or b'"' in block or b"\0" in block:
        return False
    if dialect.decimal != "." and b"." in block:
        return False
    if b"\r" in block and block.count(b"\r") != block.count(b"\r\n"):
        return False
    if not block.isascii() and (dialect.delimiter is None or block.startswith(b"\xef\xbb\xbf")):
        return False  # Unicode has more kinds of space.
    if dialect.delimiter is None and any(space in block for space in b"\v\f\x1c\x1d\x1e\x1f"):
        return False
    return not (any(mark in block for mark in b"#/%") and _COMMENT.search(block))


def _single_spaced(block: bytes) -> bytes:
    """One space between cells, and none at the ends of a line."""
    raw = np.frombuffer(block.replace(b"\t", b" ").replace(b"\r", b""), np.uint8)
    needless = raw == ord(" ")
    needless[1:] &= needless[:-1] | (raw[:-1] == ord("\n"))
    return bytes(raw[~needless].data).replace(b" \n", b"\n")


def _parse(block: bytes, dialect: Dialect, width: int, floats: Collection[int]) -> Any:
    """A frame, or None unless every line is a row of `width` cells."""
    polars, separator = _imported(), dialect.delimiter or " "
    schema = {str(i): polars.Float64 if i in floats else polars.String for i in range(width)}
    try:
        frame = polars.read_csv(
            block,
            has_header=False,
            separator=separator,
            quote_char=None,
            schema=schema,
            decimal_comma=dialect.decimal == ",",
        )
    except (polars.exceptions.PolarsError, OSError):
        return None
    if any(empty := [series.null_count() for series in frame]):
        # An empty cell and a missing one look alike, and a row of empty cells is no row.
        if dialect.delimiter is None or not floats or any(empty[i] for i in floats):
            return None
        if block.count(separator.encode()) != frame.height * (width - 1):
            return None
    return frame


def _quick_rows(
    block: bytes, place: Region, dialect: Dialect, width: int, floats: Collection[int]
) -> Rows | None:
    if not _is_plain(block, dialect):
        return None
    is_regular = dialect.delimiter is not None or b"\t" not in block
    frame = _parse(block, dialect, width, floats) if is_regular else None
    if frame is None and dialect.delimiter is None:
        frame = _parse(block := _single_spaced(block), dialect, width, floats)
    if frame is None:
        return None

    def split() -> Any:
        options = {"has_header": False, "quote_char": None, "infer_schema": False}
        return _imported().read_csv(block, separator=dialect.delimiter or " ", **options)

    return QuickRows(frame, split, dialect, place)


def read_rows_quickly(
    region: Region, dialect: Dialect, width: int, floats: Collection[int]
) -> Iterator[Rows]:
    """As `read_rows`. The columns `floats` are expected to hold a number in every row."""
    if not len(region) or not polars_for(len(region)):
        yield from read_rows(region, dialect, width)
        return
    for offset, block in region.line_blocks(BLOCK_BYTES):
        place = region.part(offset, len(block))
        if (rows := _quick_rows(block, place, dialect, width, floats)) is not None:
            yield rows
        elif block:
            yield from read_rows(place, dialect, width)


def _series(polars: Any, column: Spelling | NDArray[Any]) -> Any:
    if isinstance(column, QuickSpelling):
        return column.series
    if isinstance(column, Spelling):
        return polars.Series(column.strings().tolist(), dtype=polars.String)
    native = np.ascontiguousarray(column, column.dtype.newbyteorder("="))
    # As a null, NaN can be given the spelling that PCL reads.
    return polars.Series(native, nan_to_null=native.dtype.kind == "f" and np.isnan(native).any())


def write_rows(
    file: BinaryIO, columns: Columns, dialect: Dialect, decimals: int | None, size: int
) -> None:
    """Lines of UTF-8. Spelled cells go as they are. `size` is about the whole file's."""
    separator, polars = dialect.delimiter or " ", polars_for(size)
    is_usual = all(isinstance(c, Spelling) or c.dtype.char not in "?eg" for c in columns)
    if polars and is_usual and dialect.decimal != separator:
        try:
            frame = polars.DataFrame({str(i): _series(polars, c) for i, c in enumerate(columns)})
        except (UnicodeError, TypeError):  # Bytes from an old code page.
            pass
        else:
            frame.write_csv(
                file,
                include_header=False,
                separator=separator,
                quote_style="never",
                null_value="nan",
                float_precision=decimals,
                decimal_comma=dialect.decimal == ",",
            )
            file.seek(0, io.SEEK_END)  # polars writes past the file's own buffer.
            return
    cells = [
        c.strings().tolist() if isinstance(c, Spelling) else to_cells(c, dialect.decimal, decimals)
        for c in columns
    ]
    for column, spelled in zip(columns, cells) if dialect.decimal == separator else ():
        spelled[:] = spelled if isinstance(column, Spelling) else [f'"{cell}"' for cell in spelled]
    file.write(TextStyle().encode("\n".join([*as_lines(cells, separator), ""])))


def format_rows(columns: Columns, dialect: Dialect, decimals: int | None, size: int) -> bytes:
    write_rows(lines := io.BytesIO(), columns, dialect, decimals, size)
    return lines.getvalue()
