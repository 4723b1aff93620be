"""NumPy's .npy: an array (..., 3 or more), or records with fields x, y and z."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from tokenize import TokenError
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from quatgpu_kernels.ir.graph import DType

from ..._io.region import Region
from .._fields import NORMALS, XYZ
from .._guessing import SAMPLE_ROWS, check_width, guess_names
from .._stream import Chunk, Origin, Stream, chunk_rows
from . import fitting, records
from .options import Reading, Writing


@dataclass(frozen=True)
class NpyOrigin(Origin):
    #: The axes that count points.
    grid: tuple[int, ...]
    #: The names given to a plain array's columns.
    columns: tuple[str, ...] | None

    def contents(self) -> list[str]:
        return [f"its grid of {self.grid}"] * (len(self.grid) > 1)


ORIGIN = NpyOrigin


def _read_header(file: Region) -> tuple[tuple[int, ...], bool, DType, Region]:
    with file.reopen() as opened:
        try:
            version = npy_format.read_magic(opened)
            reader = {1: npy_format.read_array_header_1_0, 2: npy_format.read_array_header_2_0}
            shape, fortran, dtype = reader[version[0]](opened)
        except (ValueError, KeyError, SyntaxError, TypeError, TokenError) as error:
            raise file.error(f"its header is not that of .npy version 1 or 2: {error}") from None
        rest = file.take(opened.tell(), "the header")[1]
    kinds = {dtype[name].base.kind for name in dtype.names} if dtype.names else {dtype.kind}
    if not kinds <= set("biuf") or min(shape, default=0) < 0:
        raise file.error(f"it holds {dtype} of shape {shape}, but must hold real numbers")
    if not dtype.names and (len(shape) < 2 or not 3 <= shape[-1] <= records.MOST_NUMBERS):
        raise file.error(f"its shape is {shape}, but must be (N, 3), or have a few more columns")
    if not dtype.names and len(shape) == 2 and shape[0] in (3, 4) and shape[1] > 64:
        raise file.error(f"its shape is {shape}, but points must be rows. Save its transpose")
    body, rest = rest.take(math.prod(shape) * dtype.itemsize, f"an array of shape {shape}")
    records.report_trailing(rest)
    return shape, fortran, dtype, body


def read(file: Region, reading: Reading) -> Stream:
    shape, fortran, stored, body = _read_header(file)
    grid = shape if stored.names else shape[:-1]
    count = math.prod(grid)

    def rows(start: int, stop: int) -> np.ndarray:
        # A new mapping each time, so that the pages of earlier chunks are given back.
        if not count:
            return np.empty((0, *shape[len(grid) :]), stored)
        with file.reopen() as opened:
            mapped = np.memmap(
                opened, stored, "r", body.start, shape or (1,), "F" if fortran else "C"
            )
        return np.ascontiguousarray(mapped[np.unravel_index(np.arange(start, stop), grid or (1,))])

    dtype, columns = stored, None
    if stored.names and reading.columns:
        raise file.error("it names its own fields. --columns (columns=) is for a plain array")
    if not stored.names:
        sample = rows(0, min(count, SAMPLE_ROWS)).astype(float)
        columns = tuple(reading.columns or guess_names(file, sample))
        check_width(file, columns, shape[-1])
        dtype = np.dtype([(name, stored) for name in columns])

    def reordered() -> Iterator[Chunk]:
        for start in range(0, count, step := chunk_rows(dtype)):
            yield Chunk(rows(start, min(start + step, count)).view(dtype).ravel())

    chunks = reordered if fortran else records.binary_chunks(body, dtype)
    return Stream(file.name, dtype, count, chunks, NpyOrigin(grid, columns))


def write(stream: Stream, file: BinaryIO, _: Writing) -> None:
    origin = stream.origin if isinstance(stream.origin, NpyOrigin) else None
    columns = stream.columns() if origin else fitting.usual_names(stream, NORMALS)
    if stream.dtype.hasobject:
        columns = fitting.numeric(stream, columns)
    shape = origin.grid if origin and math.prod(origin.grid) == stream.count else (stream.count,)
    stored = None
    if tuple(column.name for column in columns) == (origin.columns if origin else XYZ):
        types = {column.dtype for column in columns}
        stored = types.pop() if len(types) == 1 else np.result_type(*types)
        columns, shape = [c._replace(dtype=stored) for c in columns], (*shape, len(columns))
    stream = stream.select(columns)
    description = npy_format.dtype_to_descr(stored or stream.dtype)
    npy_format.write_array_header_1_0(
        file, {"descr": description, "fortran_order": False, "shape": shape}
    )
    records.write_binary(stream, file)
