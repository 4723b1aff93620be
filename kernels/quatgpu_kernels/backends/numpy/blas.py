"""The `numpy` back end's one shortcut: a program that is one matrix times each row goes to BLAS.

Step by step, NumPy takes three times as long to turn a cloud by one quaternion.
"""

from __future__ import annotations

from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...ir.graph import Value
from ...tracing.operation import Program
from .. import threads
from ..layout import blocks

# Every product has this many rows, so that BLAS takes each row through the same instructions.
_TILE_ROWS = 4096
# A strided or unaligned operand is copied, so many rows at a time.
_COPIED_ROWS = 4 * _TILE_ROWS


def _terms(value: Value) -> list[Value]:
    return [term for arg in value.args for term in _terms(arg)] if value.op == "add" else [value]


@lru_cache(maxsize=256)
def matrix_entries(program: Program) -> NDArray[Any] | None:
    """If the program is `second @ first[entries]` for its two inputs, those entries."""
    if len(program.inputs) != 2 or [len(o.shape) for o in program.operands] != [1, 1, 1]:
        return None
    numbers, row = (operand.components() for operand in program.inputs)
    products = {
        number * x: (i, j)
        for i, number in enumerate(numbers)
        for j, x in enumerate(row)
        if number.dtype == x.dtype
    }
    columns = []
    for value in program.values:
        places = [products.get(term, (0, -1)) for term in _terms(value)]
        if [j for _, j in places] != list(range(len(row))):
            return None
        columns.append([i for i, _ in places])
    return np.array(columns).T.copy()


def multiply_rows(rows: NDArray[Any], matrix: NDArray[Any], out: NDArray[Any]) -> None:
    """Write `rows @ matrix` to `out`, which may be `rows`."""
    rows = np.broadcast_to(rows, (*out.shape[:-1], len(matrix)))
    is_clean = all(
        x.flags.c_contiguous and x.flags.aligned and x.dtype.isnative for x in (rows, out)
    )
    for box in blocks(out.shape[:-1], out.size if is_clean else _COPIED_ROWS):
        source = np.require(rows[box], matrix.dtype, ["C", "A"]).reshape(-1, len(matrix))
        target = np.require(part := out[box], matrix.dtype, ["C", "A"])
        work = partial(_multiply_tiles, source, matrix, target.reshape(len(source), -1))
        threads.share(work, len(source), (source.nbytes + target.nbytes) // threads.BYTES_EACH)
        if target is not part:
            part[...] = target


def _multiply_tiles(
    rows: NDArray[Any], matrix: NDArray[Any], out: NDArray[Any], start: int, stop: int
) -> None:
    end = stop - (stop - start) % _TILE_ROWS
    with np.errstate(all="ignore"):
        # In place, NumPy first copies all that one call reads.
        for first in range(start, end, _COPIED_ROWS):
            part = slice(first, min(first + _COPIED_ROWS, end))
            tiles, results = (x[part].reshape(-1, _TILE_ROWS, x.shape[1]) for x in (rows, out))
            np.matmul(tiles, matrix, results)
        if end < stop:
            tail = np.zeros((_TILE_ROWS, len(matrix)), matrix.dtype)
            tail[: stop - end] = rows[end:stop]
            out[end:stop] = (tail @ matrix)[: stop - end]
