"""Reading the matrix that a registration saved."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._io.cells import read_rows
from .._io.region import BLOCK_BYTES, Region, TextStyle, decode
from .._io.sniffing import find_table
from ._formats import PathLike


def _entries(file: Region) -> NDArray[Any]:
    if file.head(6) == b"\x93NUMPY":
        with file.reopen() as opened:
            try:
                return np.asarray(np.load(opened), float)
            except (ValueError, TypeError, EOFError, MemoryError) as error:
                raise file.error(f"it holds no array of numbers: {error}") from None
    # NumPy, JSON and MATLAB print brackets round the rows.
    text = decode(file.as_text()[0].read())
    if "[" in re.sub(r"(?m)^\s*(#|//|%).*", "", text):
        text = re.sub(r"\][\s,]*|;", "\n", text).replace("[", " ")
        text = re.sub(r",\s*|[^\S\n]+", " ", re.sub(r"array\(|\)", "", text))
    table = find_table(Region.holding(file.name, TextStyle().encode(text)), 3, lambda _: False, "")
    blocks = read_rows(table.body, table.dialect, table.width)
    return np.concatenate([rows.numbers(slice(None), float, "an entry") for rows in blocks])


def read_matrix(path: PathLike) -> NDArray[Any]:
    file = Region.of(path)
    if len(file) > BLOCK_BYTES:
        raise file.error(f"it has {len(file):,} bytes, too many for one matrix")
    entries = _entries(file)
    if entries.squeeze().shape not in ((3, 4), (4, 4), (12,), (16,)):
        raise file.error(
            f"it must have 3 or 4 rows of 4 numbers, or one of 12 or 16, "
            f"but has shape {entries.shape}"
        )
    if not np.isfinite(entries).all():
        raise file.error("an entry is empty or not finite")
    return entries.reshape(-1, 4)
