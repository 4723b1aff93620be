"""The `simd` back end: vector code from LLVM, on all cores."""

from __future__ import annotations

import ctypes
import math
import struct
from collections.abc import Sequence
from operator import itemgetter
from typing import Any

from ...tracing.operation import Program
from .. import threads
from ..layout import Shape, place
from ..protocol import Launch, Step
from ..trees import tree_scan
from ..views import Buffers, Layout
from . import jit, kernel, trees
from .jit import ITEMS_OFFSET
from .strips import strips_of
from .variant import choose_variant, geometry

# A result this large would only push the inputs out of the cache, so it is written around it.
_STREAMING_BYTES = 8 << 20
# Converting an integer for each launch would take as long as a small kernel runs.
_FIRST_ROW: Any = ctypes.c_int64(0)


def bind(program: Program, batch: Shape, layouts: Sequence[Layout]) -> Step:
    if program.fold:
        from . import folds  # Late, since every import counts in a short process.

        return folds.bind(program, batch, layouts)
    if tree := tree_scan(program, batch, layouts):
        return trees.bind(tree, batch, layouts)
    sizes, placements = place(batch, program.operands, [(x.shape, x.strides) for x in layouts])
    target, swapped = jit.host_target(), [not layout.dtype.isnative for layout in layouts]
    variant = choose_variant(program, sizes, placements, swapped, target.lanes(program))
    function = jit.kernel((program, variant), lambda: kernel.generate(program, variant, target))

    pairs = zip(program.operands, layouts)
    lengths = [layout.shape[-operand.row_axes] if operand.table else 0 for operand, layout in pairs]
    numbers = geometry(sizes, placements, lengths, False, [layout.address for layout in layouts])
    pack = struct.Struct(f"{len(numbers)}q").pack
    # The spare index makes it give a tuple, even for a program with one array.
    arrays_in = itemgetter(*(x.buffer for x in layouts), 0)
    written = sum(operand.size * operand.dtype.itemsize for operand in program.outputs)
    # A row that the whole batch shares is read once.
    moving = [o for o, p in zip(program.operands, placements) if o.table or any(p.batch)]
    moved = sum(operand.size * operand.dtype.itemsize for operand in moving)
    first_axis = batch[0] if batch else 1

    def by_strips(strips: list[range], lines: int, is_streaming: bool, most_threads: int) -> Launch:
        def describe(strip: range) -> bytes:
            starts = [x.address + strip.start * p.batch[1] for x, p in zip(layouts, placements)]
            return pack(*geometry((lines, len(strip)), placements, lengths, is_streaming, starts))

        parts = [(describe(strip), len(strip)) for strip in strips]

        def launch(buffers: Buffers, _queue: object) -> None:
            arrays = arrays_in(buffers)

            def work(start: int, stop: int) -> None:
                first, end = start // sizes[1], stop // sizes[1]
                for described, width in parts if first < end else ():
                    function(id(arrays) + ITEMS_OFFSET, described, first * width, end * width)

            threads.share(work, lines * sizes[1], most_threads)

        return launch

    def launch_for(length: int) -> Launch:
        rows = math.prod(sizes) // first_axis * length
        outermost = sizes[0] // first_axis * length
        is_streaming = rows * written >= _STREAMING_BYTES
        described = pack(is_streaming, outermost, *numbers[2:])
        end: Any = ctypes.c_int64(rows)
        most_threads = rows * moved // threads.BYTES_EACH

        def on_this_thread(buffers: Buffers, _queue: object) -> None:
            arrays = arrays_in(buffers)
            function(id(arrays) + ITEMS_OFFSET, described, _FIRST_ROW, end)

        def on_all_threads(buffers: Buffers, _queue: object) -> None:
            arrays = arrays_in(buffers)

            def work(start: int, stop: int) -> None:
                function(id(arrays) + ITEMS_OFFSET, described, start, stop)

            threads.share(work, rows, most_threads)

        if strips := strips_of(program, variant, (outermost, *sizes[1:]), placements):
            return by_strips(strips, outermost, is_streaming, most_threads)
        return on_this_thread if most_threads < 2 else on_all_threads

    return Step(launch_for(first_axis), launch_for)
