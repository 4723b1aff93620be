"""The `simd` back end: vector code from LLVM, on all cores."""

from __future__ import annotations

import ctypes
import math
import struct
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..graph import DType
from ..layout import Shape, place
from ..operation import Program
from . import jit, kernel, threads

# Waking a thread costs about as much as moving this many bytes.
_BYTES_PER_THREAD = 1 << 20
# A result this large would only push the inputs out of the cache, so it is written around it.
_STREAMING_BYTES = 8 << 20


class CompileError(RuntimeError):
    """LLVM could not be loaded, or could not build a kernel."""


Layouts = tuple[tuple[Shape, Shape, DType], ...]


@cache
def _compiled(program: Program, variant: kernel.Variant) -> jit.Kernel:
    try:
        probe = np.empty(1)
        if ctypes.c_void_p.from_address(id(probe) + kernel.DATA_OFFSET).value != probe.ctypes.data:
            raise RuntimeError("this NumPy lays its arrays out in an unknown way")
        target = jit.host_target()
        return jit.compile_kernel(kernel.generate(program, variant, target), target)
    except Exception as error:  # A broken installation can raise anything.
        raise CompileError(f"{type(error).__name__}: {error}") from error


@lru_cache(maxsize=1024)
def bind(program: Program, batch: Shape, layouts: Layouts) -> Callable[..., None]:
    """A function of arrays that have exactly these (shape, strides, dtype)."""
    operands = program.operands
    sizes, placements = place(batch, operands, [layout[:2] for layout in layouts])
    swapped = [not dtype.isnative for _, _, dtype in layouts]
    function = _compiled(program, kernel.choose_variant(program, sizes, placements, swapped))

    rows = math.prod(sizes)
    moved = [rows * operand.size * operand.dtype.itemsize for operand in operands]
    streaming = sum(moved[len(program.inputs) :]) >= _STREAMING_BYTES
    lengths = [shape[-o.row_axes] if o.table else 0 for o, (shape, _, _) in zip(operands, layouts)]
    numbers = kernel.geometry(sizes, placements, lengths, streaming)
    geometry = struct.pack(f"{len(numbers)}q", *numbers)
    pack = struct.Struct(f"{len(operands)}P").pack
    most_threads = sum(moved) // _BYTES_PER_THREAD

    def on_this_thread(*arrays: NDArray[Any]) -> None:
        function(pack(*map(id, arrays)), geometry, 0, rows)

    def on_all_threads(*arrays: NDArray[Any]) -> None:
        def work(start: int, stop: int) -> None:
            function(pack(*map(id, arrays)), geometry, start, stop)

        threads.share(work, rows, most_threads)

    return on_this_thread if most_threads < 2 else on_all_threads


def run(program: Program, batch: Shape, arrays: Sequence[NDArray[Any]]) -> None:
    """Read the program's inputs from the first arrays, and write its outputs to the rest."""
    bind(program, batch, tuple([(a.shape, a.strides, a.dtype) for a in arrays]))(*arrays)
