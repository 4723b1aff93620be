"""What PLY, PCD and the plain scans share: runs of records, in binary or as lines of text."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, BinaryIO

import numpy as np

from quatgpu_kernels.backends import cpu
from quatgpu_kernels.ir.graph import FLOAT64, DType

from ..._io.atomic import reserve
from ..._io.cells import Dialect, as_lines, read_rows, to_cells
from ..._io.notices import warn
from ..._io.region import BLOCK_BYTES, Region, TextStyle, decode
from .._fields import position_names
from .._stream import Chunk, Stream, chunk_rows

#: Limits, so that a header cannot ask for any amount of work.
MOST_NUMBERS = 10_000


def split_header(file: Region, last_line: bytes, missing: str) -> tuple[list[str], Region]:
    """The lines up to the first that matches, and what follows."""
    head = file.head(BLOCK_BYTES)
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


def write_binary(stream: Stream, file: BinaryIO) -> None:
    """Each chunk is written while the next is read and moved."""
    with ThreadPoolExecutor(1) as writer:
        writing: Future[Any] = writer.submit(reserve, file, stream.count * stream.dtype.itemsize)
        for records, _ in stream.chunks():
            # The next write is queued before the wait, so that the writer never idles.
            earlier, writing = writing, writer.submit(file.write, records.view(np.uint8).data)
            earlier.result()
        writing.result()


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
    def chunks() -> Iterator[Chunk]:
        for rows in read_rows(body, Dialect(), _width(dtype)):
            records, spellings = np.empty(len(rows.cells), dtype), {}
            for name, part in _slices(dtype).items():
                shape = records[name].shape
                records[name] = rows.numbers(part, dtype[name].base, name).reshape(shape)
                spellings[name] = rows.cells[:, part].reshape(shape)
            yield Chunk(records, spellings)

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
    cells, places = next(read_rows(body, Dialect(), _width(dtype))).cells, _slices(dtype)
    sample = cells[:: 1 + len(cells) // 500]
    if not any(_outruns_float32(cell) for name in narrow for cell in sample[:, places[name]].flat):
        return dtype
    return np.dtype([(n, FLOAT64 if n in narrow else dtype[n]) for n in dtype.names or ()])


def text_columns(chunk: Chunk, decimal: str = ".") -> list[Sequence[str]]:
    """The cells of every column of numbers, spelled as they were read where that still holds."""
    columns: list[Sequence[str]] = []
    for name in chunk.records.dtype.names or ():
        values = chunk.spellings.get(name, chunk.records[name])
        for column in values.reshape(len(values), -1).T:
            columns.append(column.tolist() if column.dtype == object else to_cells(column, decimal))
    return columns


def write_ascii(stream: Stream, file: BinaryIO, style: TextStyle) -> None:
    for chunk in stream.chunks():
        if len(chunk.records):
            file.write(style.encode("\n".join(as_lines(text_columns(chunk), " ")) + "\n"))
