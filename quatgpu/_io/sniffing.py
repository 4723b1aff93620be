"""Finding the table in a text file: its delimiter, its decimal mark and its header."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .cells import BLANK, Dialect
from .region import BLOCK_BYTES, Region, TextStyle, decode, quoted

_DELIMITERS = (";", "\t", "|", ",", None)
_MOST_LINES = 1000
_NUMBER = re.compile(
    r"\s*[-+−]?((\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|nan|inf(inity)?)\s*", re.IGNORECASE
)
# A spreadsheet's #N/A or #DIV/0! starts a bad row, not a comment.
_MARK = r"(?:#(?!N/A|[A-Z/0]+[!?])#*|//|%)"
_COMMENT = re.compile(rf"\s*{_MARK}")
EMPTY_ROW = r'(?:[^\S\n]|[,;|"])*'
_ASIDE = rf"{EMPTY_ROW}|{BLANK}{_MARK}.*"


@dataclass(frozen=True)
class Table:
    #: From the first row on.
    body: Region
    dialect: Dialect
    style: TextStyle
    width: int
    #: All the text above the first row.
    preamble: str
    #: None if no header was recognised.
    names: list[str] | None

    def looks_like_a_row(self, line: str) -> bool:
        cells = _names_in(line, self.dialect.delimiter)
        return len(cells) == self.width and _numbers_in(cells) >= 3


def _split(line: str, delimiter: str | None) -> list[str]:
    if not line.strip() or "\r" in line:
        return []
    cells = Dialect(delimiter).split([line])[0] if '"' in line else line.split(delimiter)
    return [cell.strip() for cell in cells]


def _numbers_in(cells: Sequence[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def holds_numbers(cells: Sequence[str]) -> bool:
    return _numbers_in(cells) > 0


def _names_in(line: str, delimiter: str | None) -> list[str]:
    line = line[comment.end() :] if (comment := _COMMENT.match(line)) else line
    # A unit in brackets is no column of its own.
    return _split(re.sub(r"\s+(?=[\[(])", "", line) if delimiter is None else line, delimiter)


def _decimal_mark(region: Region, rows: Sequence[str], delimiter: str | None, line: int) -> str:
    cells = [c for row in rows for c in _split(row, delimiter) if _NUMBER.fullmatch(c)]
    commas = [cell for cell in cells if "," in cell]
    if len(commas) <= sum("." in cell for cell in cells):
        return "."
    if delimiter != ";" and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", c) for c in commas):
        cause = f"the comma in {quoted(commas[0])} may mark decimals or thousands. Use points"
        raise region.error(cause, line)
    return ","


def find_table(
    file: Region, least: int, is_header: Callable[[list[str]], bool], wanted: str, advice: str = ""
) -> Table:
    """The table whose rows have at least `least` numbers. `wanted` describes a good header."""
    region, style = file.as_text()
    if not len(region):
        raise region.error("it is empty")
    raw = region.head(BLOCK_BYTES).split(b"\n", _MOST_LINES)
    raw = raw[: min(_MOST_LINES, len(raw) - (len(region) > BLOCK_BYTES))]
    lines = [decode(line).rstrip("\r\x1a") for line in raw]
    if any("\0" in line for line in lines):
        raise region.error("it holds binary data, not text")

    def is_row(line: str, delimiter: str | None) -> bool:
        return not _COMMENT.match(line) and _numbers_in(_split(line, delimiter)) >= least

    def next_filled(start: int) -> int:
        filled = (i for i in range(start, len(lines)) if not re.fullmatch(_ASIDE, lines[i]))
        return next(filled, len(lines))

    def table(first: int, delimiter: str | None, width: int, names: list[str] | None) -> Table:
        size = min(len(region), sum(len(line) + 1 for line in raw[:first]))
        preamble, body = region.take(size, "the header")
        sample = [line for line in lines[first:][:200] if not re.fullmatch(_ASIDE, line)]
        dialect = Dialect(delimiter, _decimal_mark(region, sample, delimiter, first + 1), _ASIDE)
        return Table(body, dialect, style, width, decode(preamble.read()), names)

    # A header comes first, so that a title with numbers in it is not taken for a row.
    for i, line in enumerate(lines):
        first = next_filled(i + 1) if re.search("[a-df-zA-DF-Z]", line) else None
        for delimiter in _DELIMITERS if first is not None else ():
            if first is None or not is_header(names := _names_in(line, delimiter)):
                continue
            if first < len(lines) and not any(
                _numbers_in(_split(lines[first], d)) for d in _DELIMITERS
            ):
                first = next_filled(first + 1)  # A row of units.
            if first == len(lines):
                return table(first, delimiter, len(names), names)
            for used in (delimiter, *_DELIMITERS):  # A comment may list its names with spaces.
                if len(cells := _split(lines[first], used)) == len(names) and _numbers_in(cells):
                    return table(first, used, len(names), names)
            if not _COMMENT.match(line) and any(is_row(lines[first], d) for d in _DELIMITERS):
                cause = f"{quoted(lines[first])} does not have the header's {len(names)} values"
                raise region.error(cause, first + 1)

    for first, line in enumerate(lines):
        delimiter = max(_DELIMITERS, key=lambda d: _numbers_in(_split(line, d)))
        if not is_row(line, delimiter):
            continue
        width = len(_split(line, delimiter))
        for i in range(first):
            cells = [] if _COMMENT.match(lines[i]) else _split(lines[i], delimiter)
            if len(cells) > 1 and _numbers_in(cells[:2]) == 2:
                raise region.error(f"{quoted(lines[i])} is not a row of {width} numbers", i + 1)
            if len(cells) == width and all(cells) and next_filled(i + 1) == first:
                cause = f"{quoted(lines[i])} does not name {wanted}. {advice}"
                raise region.error(f"{cause}If it is a title, put # first", i + 1)
        return table(first, delimiter, width, None)
    if all(re.fullmatch(rf"{_ASIDE}|\s*0\s*", line) for line in lines) and len(raw) < _MOST_LINES:
        return table(len(lines), None, least, None)
    raise region.error(f"its first {len(lines):,} lines hold no row of {least} or more numbers")
