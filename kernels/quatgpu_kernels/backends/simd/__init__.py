"""The `simd` back end: vector code from LLVM, on all cores."""

from __future__ import annotations

import ctypes
import math
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...ir.graph import DType
from ...tracing.operation import Program
from .. import threads
from ..layout import Placement, Shape, box_shape, cut, place, placement
from . import jit, kernel
from .variant import Variant, choose_variant, geometry

# A result this large would only push the inputs out of the cache, so it is written around it.
_STREAMING_BYTES = 8 << 20
# So many rows of every step stay in the cache together. It divides what `threads.share` hands out.
_ROWS_IN_ORDER = 32


class CompileError(RuntimeError):
    """LLVM could not be loaded, or could not build a kernel."""


Layouts = tuple[tuple[Shape, Shape, DType], ...]


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A broken installation can raise anything.
        raise CompileError(f"{type(error).__name__}: {error}") from error


@cache
def _compiled(program: Program, variant: Variant) -> jit.Kernel:
    probe, target = np.empty(1), jit.host_target()
    if ctypes.c_void_p.from_address(id(probe) + kernel.DATA_OFFSET).value != probe.ctypes.data:
        raise RuntimeError("this NumPy lays its arrays out in an unknown way")
    return jit.compile_kernel(kernel.generate(program, variant, target), target)


def _entry(
    program: Program,
    sizes: Shape,
    placements: Sequence[Placement],
    layouts: Layouts,
    in_order: bool,
) -> tuple[jit.Kernel, bytes]:
    """The compiled kernel, and its geometry argument."""
    swapped = [not dtype.isnative for _, _, dtype in layouts]
    with _explaining():
        lanes = jit.host_target().lanes(program)
        function = _compiled(
            program, choose_variant(program, sizes, placements, swapped, lanes, in_order)
        )
    written = math.prod(sizes) * sum(o.size * o.dtype.itemsize for o in program.outputs)
    lengths = [s[-o.row_axes] if o.table else 0 for o, (s, _, _) in zip(program.operands, layouts)]
    numbers = geometry(sizes, placements, lengths, written >= _STREAMING_BYTES and not in_order)
    return function, struct.pack(f"{len(numbers)}q", *numbers)


def _most_threads(program: Program, rows: int, placements: Sequence[Placement]) -> int:
    """By the bytes that move. A row that the whole batch shares is read once."""
    moving = [o for o, p in zip(program.operands, placements) if o.table or any(p.batch)]
    return rows * sum(o.size * o.dtype.itemsize for o in moving) // threads.BYTES_EACH


@lru_cache(maxsize=1024)
def bind(program: Program, batch: Shape, layouts: Layouts) -> Callable[..., None]:
    """A function of arrays that have exactly these (shape, strides, dtype)."""
    sizes, placements = place(batch, program.operands, [layout[:2] for layout in layouts])
    function, described = _entry(program, sizes, placements, layouts, in_order=False)
    rows, pack = math.prod(sizes), struct.Struct(f"{len(layouts)}P").pack
    most_threads = _most_threads(program, rows, placements)

    def on_this_thread(*arrays: NDArray[Any]) -> None:
        function(pack(*map(id, arrays)), described, 0, rows)

    def on_all_threads(*arrays: NDArray[Any]) -> None:
        threads.share(partial(function, pack(*map(id, arrays)), described), rows, most_threads)

    return on_this_thread if most_threads < 2 else on_all_threads


def run(program: Program, batch: Shape, arrays: Sequence[NDArray[Any]]) -> None:
    """Read the program's inputs from the first arrays, and write its outputs to the rest."""
    bind(program, batch, tuple([(a.shape, a.strides, a.dtype) for a in arrays]))(*arrays)


def run_in_order(program: Program, batch: Shape, arrays: Sequence[NDArray[Any]]) -> None:
    """As `run`, for a batch of (steps, rows) in which a row may read its earlier steps' outputs.

    It takes a few rows through all the steps, and then the next few.
    """
    steps, rows = batch
    whole = rows - rows % _ROWS_IN_ORDER
    if 0 < whole < rows:
        for part in (slice(0, whole), slice(whole, rows)):
            box = (slice(0, steps), part)
            run_in_order(
                program, box_shape(box), [cut(a, o, box) for a, o in zip(arrays, program.operands)]
            )
        return
    few, layouts = min(rows, _ROWS_IN_ORDER), tuple((a.shape, a.strides, a.dtype) for a in arrays)
    placements = [
        Placement((few * by_row, by_step, by_row), within)
        for (by_step, by_row), within in (
            placement(2, o, a.shape, a.strides) for o, a in zip(program.operands, arrays)
        )
    ]
    function, described = _entry(
        program, (rows // few, steps, few), placements, layouts, in_order=True
    )
    pointers = struct.pack(f"{len(arrays)}P", *map(id, arrays))

    def work(start: int, stop: int) -> None:
        function(pointers, described, start * steps, stop * steps)

    threads.share(work, rows, _most_threads(program, steps * rows, placements))
