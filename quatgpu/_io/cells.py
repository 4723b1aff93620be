"""Rows of text to columns of numbers and back, a block at a time, through NumPy's parser."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, repeat
from typing import Any, NamedTuple, SupportsInt, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .region import Region, decode, quoted

#: Python strings, as they stood in the file.
Cells: TypeAlias = NDArray[Any]

BLANK = r"[^\S\n]*"
_FILLED_LINE = re.compile(rb"^[ \t\r]*\S.*\n?", re.MULTILINE)


class Dialect(NamedTuple):
    #: None for any run of spaces and tabs.
    delimiter: str | None = None
    decimal: str = "."
    #: A pattern for whole lines that are not rows.
    skipped: str = BLANK

    def split(self, lines: Sequence[str]) -> Cells:
        if self.delimiter is None and any(map(str.endswith, lines, repeat('""'))):
            # NumPy would drop an empty last cell.
            return self.split([f"{line} ." for line in lines])[:, :-1]
        cells: Cells = np.loadtxt(
            lines, object, comments=None, delimiter=self.delimiter, quotechar='"', ndmin=2
        )
        return cells


def to_numbers(cells: Cells, dtype: Any, decimal: str = ".") -> NDArray[Any]:
    """An empty cell is NaN. Raises ValueError or OverflowError."""
    text = "\n".join(cells.ravel())
    if "_" in text or (decimal == "," and "." in text):
        raise ValueError("digits in groups")
    if text and (decimal == "," or "−" in text):
        text = text.replace(decimal, ".").replace("−", "-")
        cells = np.array(text.split("\n"), object).reshape(cells.shape)
    with np.errstate(over="ignore"):
        try:
            return cells.astype(dtype)
        except ValueError:
            if np.dtype(dtype).kind != "f":
                raise
            blank = np.frompyfunc(str.strip, 1, 1)(cells) == ""
            return np.where(blank, "nan", cells).astype(dtype)


def to_cells(numbers: NDArray[Any], decimal: str = ".") -> list[str]:
    """The shortest text that reads back as each number of one column."""
    narrow = numbers.dtype.kind == "f" and numbers.dtype.itemsize < 8
    cells: list[str] = numbers.astype(str).tolist() if narrow else list(map(repr, numbers.tolist()))
    return cells if decimal == "." else "\n".join(cells).replace(".", decimal).split("\n")


def as_lines(columns: Sequence[Sequence[str]], delimiter: str) -> list[str]:
    return list(map(delimiter.join, zip(*columns)))


@dataclass
class Rows:
    """Some rows of a table."""

    cells: Cells
    #: The other lines among them, each with the number of these rows that come before it.
    asides: list[tuple[int, str]]
    _dialect: Dialect
    _region: Region
    _offset: int
    _text: str

    def error(self, row: SupportsInt, cause: str) -> ValueError:
        is_aside = re.compile(self._dialect.skipped).fullmatch
        lines = (i for i, line in enumerate(self._text.split("\n")) if not is_aside(line))
        line = self._region.line_number(self._offset) + next(islice(lines, int(row), None))
        return self._region.error(cause, line)

    def numbers(self, columns: int | slice, dtype: Any, name: str) -> NDArray[Any]:
        cells, decimal = self.cells[:, columns], self._dialect.decimal
        try:
            return to_numbers(cells, dtype, decimal)
        except (ValueError, OverflowError):
            pass
        numbers = np.empty(cells.shape, dtype)
        for index, cell in np.ndenumerate(cells):  # Slow, but it finds the place.
            try:
                number = to_numbers(np.array([cell], object), float, decimal)[0]
                if numbers.dtype.kind == "f":
                    numbers[index] = to_numbers(np.array([cell], object), dtype, decimal)[0]
                elif number.is_integer():
                    numbers[index] = int(number if abs(number) < 2**53 else cell)
                else:
                    raise OverflowError
            except (ValueError, OverflowError) as error:
                wanted = "a number" if type(error) is ValueError else f"a {numbers.dtype.name}"
                if re.search(r"\d[.,' ]\d", cell) and type(error) is ValueError:
                    wanted += f" with {decimal!r} as its decimal mark and no thousands separator"
                raise self.error(index[0], f"{name} is {quoted(cell)}, not {wanted}") from None
        return numbers


def read_rows(region: Region, dialect: Dialect, width: int) -> Iterator[Rows]:
    """Blocks of rows, each of which must have `width` cells."""
    skipped = re.compile(f"^(?:{dialect.skipped})\n", re.MULTILINE)
    for offset, block in region.line_blocks():
        text = decode(block).removesuffix("\n").rstrip("\r\x1a") + "\n" if block else ""
        rows = Rows(np.empty((0, width), object), [], dialect, region, offset, text)
        before = end = 0
        for match in skipped.finditer(text):
            before, end = before + text.count("\n", end, match.start()), match.end()
            rows.asides.append((before, match[0][:-1]))
        if lines := (skipped.sub("", text) if rows.asides else text).split("\n")[:-1]:
            try:
                rows.cells = dialect.split(lines)
            except ValueError:
                rows.cells = rows.cells[:0]
            if rows.cells.shape != (len(lines), width):
                raise _ragged(rows, lines, dialect, width)
        yield rows


def _ragged(rows: Rows, lines: Sequence[str], dialect: Dialect, width: int) -> ValueError:
    for row, line in enumerate(lines):
        if "\r" in line or line.count('"') % 2:
            return rows.error(row, f"{quoted(line)} has an open quote or a stray line break")
        if (found := dialect.split([line]).size) != width:
            return rows.error(row, f"{quoted(line)} has {found} values, but should have {width}")
    return rows.error(0, "these rows cannot be split into values")


def take_lines(region: Region, count: int, what: str) -> tuple[Region, Region]:
    """The first `count` lines that are not blank, and the rest."""
    left = count
    for offset, block in region.line_blocks() if count else ():
        found = len(_FILLED_LINE.findall(block))
        if found >= left:
            last = next(islice(_FILLED_LINE.finditer(block), left - 1, None))
            return region.take(offset + last.end(), what)
        left -= found
    if not count:
        return region.take(0, what)
    cause = (
        f"truncated: the header promises {count:,} {what}, but the file ends after {count - left:,}"
    )
    raise region.error(cause, region.line_number(max(len(region) - 1, 0)))
