"""Rows of text to columns of numbers and back, a block at a time, through NumPy's parser."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import islice, repeat
from typing import Any, NamedTuple, SupportsInt, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .region import Region, decode, quoted

#: Python strings, as they stood in the file.
Cells: TypeAlias = NDArray[Any]

BLANK = r"[^\S\n]*"
_LEADING_ZERO = re.compile(r"(?m)^\s*0\d+\s*$")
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


def to_cells(numbers: NDArray[Any], decimal: str = ".", decimals: int | None = None) -> list[str]:
    """With so many decimals, or the shortest text that reads back as each number of one column."""
    if numbers.dtype.kind == "f" and decimals is not None:
        cells = list(map(f"{{:.{decimals}f}}".format, numbers.tolist()))
    elif numbers.dtype.kind == "f" and numbers.dtype.itemsize < 8:
        cells = numbers.astype(str).tolist()
    else:
        cells = list(map(repr, numbers.tolist()))
    return cells if decimal == "." else "\n".join(cells).replace(".", decimal).split("\n")


def as_lines(columns: Sequence[Sequence[str]], delimiter: str) -> list[str]:
    return list(map(delimiter.join, zip(*columns)))


class Spelling:
    """One column of cells, as they stood in the file."""

    #: Whether they can go back between their own delimiters as they are.
    needs_no_quotes = False

    def __init__(self, cells: Cells | Sequence[str]) -> None:
        self._cells = np.asarray(cells, object)

    def strings(self, most: int | None = None) -> Cells:
        return self._cells[:most]

    def joined(self) -> str:
        return "\n".join(self._cells)

    def as_bare_numbers(self, decimal: str) -> Spelling:
        """The same digits as any program reads them: a point, no padding, and nan if empty."""
        cells = self.joined().replace(decimal, ".").replace("−", "-").split("\n")
        return Spelling([cell.strip() or "nan" for cell in cells])


class Rows:
    """Some rows of a table."""

    def __init__(self, width: int, dialect: Dialect, block: Region, text: str) -> None:
        self.cells: Cells = np.empty((0, width), object)
        #: The other lines among them, each with the number of these rows that come before it.
        self.asides: list[tuple[int, str]] = []
        self.dialect, self.size, self._block, self._text = dialect, len(block), block, text

    def __len__(self) -> int:
        return len(self.cells)

    def error(self, row: SupportsInt, cause: str) -> ValueError:
        is_aside = re.compile(self.dialect.skipped).fullmatch
        lines = (i for i, line in enumerate(self._text.split("\n")) if not is_aside(line))
        line = self._block.line_number() + next(islice(lines, int(row), None))
        return self._block.error(cause, line)

    def spelling(self, column: int) -> Spelling:
        return Spelling(self.cells[:, column])

    def holds(self, column: int, dtype: np.dtype[Any]) -> bool:
        try:
            to_numbers(self.spelling(column).strings(), dtype, self.dialect.decimal)
        except (ValueError, OverflowError):
            return False
        return True

    def has_leading_zeros(self, column: int) -> bool:
        return bool(_LEADING_ZERO.search(self.spelling(column).joined()))

    def column(self, column: int, dtype: Any, name: str) -> NDArray[Any]:
        return self._numbers(self.spelling(column).strings(), dtype, name)

    def numbers(self, columns: int | slice, dtype: Any, name: str) -> NDArray[Any]:
        return self._numbers(self.cells[:, columns], dtype, name)

    def _numbers(self, cells: Cells, dtype: Any, name: str) -> NDArray[Any]:
        decimal = self.dialect.decimal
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
        rows = Rows(width, dialect, region.part(offset, len(block)), text)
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


def _filled_lines(block: bytes) -> int:
    raw = np.frombuffer(block, np.uint8)
    starts = np.flatnonzero(raw[:-1] == ord("\n")) + 1
    if block[:1] > b" " and (raw[starts] > ord(" ")).all():  # Far quicker than the pattern.
        return len(starts) + 1
    return len(_FILLED_LINE.findall(block))


def take_lines(region: Region, count: int, what: str) -> tuple[Region, Region]:
    """The first `count` lines that are not blank, and the rest."""
    left = count
    for offset, block in region.line_blocks() if count else ():
        found = _filled_lines(block)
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
