"""What PLY, PCD and the plain scans share: runs of records, in binary or as lines of text."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.backends import cpu
from quatgpu_kernels.ir.graph import FLOAT64, DType

from ..._io.atomic import reserve
from ..._io.cells import Dialect, Spelling, read_rows
from ..._io.notices import warn
from ..._io.quick_text import format_rows, read_rows_quickly
from ..._io.region import BLOCK_BYTES, Region, TextStyle, decode
from .._fields import position_names
from .._stream import Chunk, Stream, chunk_rows
from .._vectors import find_vectors

#: Limits, so that a header cannot ask for any amount of work.
MOST_NUMBERS = 10_000
_BYTES_IN_A_CELL = 10


def as_text(file: Region, binary_line: bytes) -> tuple[Region, TextStyle]:
    """As `Region.as_text`. But where only a header is text, lines that end in CR are left so."""
    if re.match(rb"(?i)[^\n\0]*\r[ \t]*" + binary_line, file.head(BLOCK_BYTES)):
        return file, TextStyle()
    return file.as_text()


def split_header(file: Region, last_line: bytes, missing: str) -> tuple[list[str], Region]:
    """The lines up to the first that matches, and what follows."""
    head = file.head(BLOCK_BYTES)
    if re.match(rb"[^\r\n]*\r[^\r\n]", head):
        head = head.replace(b"\r", b"\n")
    end = re.search(rb"(?mi)^[ \t]*" + last_line + rb"[ \t\r]*(\n|\Z)", head)
    if not end:
        raise file.error(
            f"truncated, or of another format: its first megabyte has no {missing} line"
        )
    return decode(head[: end.end()]).rstrip().split("\n"), file.take(end.end(), "the header")[1]


def refuse_recoded(file: Region, style: TextStyle) -> None:
    if style.is_recoded:
        raise file.error("damaged: its data is binary, but it has been saved as text")


def binary_chunks(body: Region, dtype: DType) -> Callable[[], Iterator[Chunk]]:
    count, step = len(body) // dtype.itemsize, chunk_rows(dtype)

    def chunks() -> Iterator[Chunk]:
        with body.reopen() as file:
            file.seek(body.start)
            for start in range(0, count, step):
                records = cpu.empty((min(step, count - start),), dtype)
                if file.readinto(records.view(np.uint8)) != records.nbytes:  # type: ignore[attr-defined]
                    raise body.error("it shrank while it was being read")
                yield Chunk(records)

    return chunks


def in_background(tasks: Iterable[Callable[[], object]]) -> None:
    """Run each in turn on another thread, while the next is being prepared."""
    with ThreadPoolExecutor(1) as worker:
        running: Future[object] = worker.submit(int)
        for task in tasks:
            # The next is queued before the wait, so that the worker never idles.
            earlier, running = running, worker.submit(task)
            earlier.result()
        running.result()


def write_binary(stream: Stream, file: BinaryIO) -> None:
    def tasks() -> Iterator[Callable[[], object]]:
        yield partial(reserve, file, stream.count * stream.dtype.itemsize)
        for records in stream.records():
            yield partial(file.write, records.view(np.uint8).data)

    in_background(tasks())


def _has_content(rest: Region) -> bool:
    return any(block.strip(b"\0\x1a \t\r\n") for block in rest.blocks())


def report_trailing(rest: Region) -> None:
    if _has_content(rest):
        warn(f"{rest.name}: {len(rest):,} bytes follow what its header describes, and are left out")


def refuse_trailing_lines(rest: Region) -> None:
    if _has_content(rest):
        raise rest.error("there are more rows than its header says", rest.line_number())


def _slices(dtype: DType) -> dict[str, slice]:
    sizes = [int(np.prod(dtype[name].shape)) for name in dtype.names or ()]
    ends = np.cumsum(sizes).tolist()
    return {name: slice(end - size, end) for name, size, end in zip(dtype.names or (), sizes, ends)}


def _width(dtype: DType) -> int:
    return int(max(part.stop for part in _slices(dtype).values()))


def ascii_chunks(body: Region, dtype: DType) -> Callable[[], Iterator[Chunk]]:
    places = {name: range(part.start, part.stop) for name, part in _slices(dtype).items()}
    moving = [name for vector in find_vectors(dtype) for name in vector.names if name in places]
    floats = {i for name in moving if dtype[name].base.kind == "f" for i in places[name]}

    def chunks() -> Iterator[Chunk]:
        for rows in read_rows_quickly(body, Dialect(), _width(dtype), floats):
            records = np.empty(len(rows), dtype)
            for name, columns in places.items():
                field = records[name] if dtype[name].shape else records[name][:, None]
                for within, i in enumerate(columns):
                    field[:, within] = rows.column(i, dtype[name].base, name)
            yield Chunk(records, {n: list(map(rows.spelling, at)) for n, at in places.items()})

    return chunks


def _outruns_float32(cell: str) -> bool:
    digits = len(re.sub(r"\D", "", re.split("[eE]", cell)[0]).strip("0"))
    try:
        with np.errstate(over="ignore"):
            return digits > 6 and float(f"{np.float32(cell):.{digits}g}") != float(cell)
    except ValueError:
        return False


def with_room_for_digits(body: Region, dtype: DType) -> DType:
    """Text may give positions more digits than their declared float32 holds. Keep them."""
    narrow = [name for name in position_names(dtype.names or ()) or () if dtype[name] == np.float32]
    start = body.part(0, len(next(body.line_blocks(1 << 16))[1]))
    cells, places = next(read_rows(start, Dialect(), _width(dtype))).cells, _slices(dtype)
    sample = cells[:: 1 + len(cells) // 500]
    if not any(_outruns_float32(cell) for name in narrow for cell in sample[:, places[name]].flat):
        return dtype
    return np.dtype([(n, FLOAT64 if n in narrow else dtype[n]) for n in dtype.names or ()])


def text_size(stream: Stream, width: int) -> int:
    """Roughly."""
    return stream.count * width * _BYTES_IN_A_CELL


def write_ascii(stream: Stream, file: BinaryIO, style: TextStyle, decimals: int | None) -> None:
    """Each cell is spelled as it was read, where that still holds."""
    size = text_size(stream, _width(stream.dtype))

    def write(chunk: Chunk) -> None:
        columns: list[Spelling | NDArray[Any]] = []
        for name in stream.names:
            values = chunk.records[name]
            columns += chunk.spellings.get(name) or list(values.reshape(len(values), -1).T)
        file.write(style.recode(format_rows(columns, Dialect(), decimals, size)))

    in_background(partial(write, chunk) for chunk in stream.chunks() if len(chunk.records))
