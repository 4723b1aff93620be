"""Scans and reductions in vector code: each lane takes its own run, and threads share the runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...tracing.operation import Program
from .. import threads
from ..layout import Shape
from ..protocol import Step
from ..sweeps import Sweep, Sweeps
from ..views import Buffers, Layout
from . import fold_slabs, jit
from .fold_launch import RUN, Arrays, launches_of


def _run_for(sweep: Sweep, level: int) -> int:
    """Runs, and runs of runs. What is left after that is too little to share."""
    return RUN if level < 2 else sweep.length


def bind(program: Program, batch: Shape, layouts: Sequence[Layout]) -> Step:
    sweeps = Sweeps(program, batch, layouts, _run_for)
    swapped = [not layout.dtype.isnative for layout in layouts] + [False]
    slots, scratch_bytes = [layout.buffer for layout in layouts], sweeps.scratch_bytes
    work: Callable[[Arrays], None]
    if fold_slabs.suit(sweeps.in_order):
        work = fold_slabs.Slabs(sweeps.in_order, swapped).run
    else:
        work = _in_turn(sweeps.in_order, swapped)

    def run(buffers: Buffers, _queue: object) -> None:
        scratch = np.zeros(scratch_bytes, np.uint8) if scratch_bytes else None
        work((*[buffers[slot] for slot in slots], scratch))

    return Step(run)


def _in_turn(sweeps: Sequence[Sweep], swapped: Sequence[bool]) -> Callable[[Arrays], None]:
    launches = [launch for sweep in sweeps for launch in launches_of(sweep, swapped)]

    def work(arrays: Arrays) -> None:
        pointers = id(arrays) + jit.ITEMS_OFFSET
        for kernel, geometry, runs, most_threads in launches:
            if most_threads < 2:
                kernel(pointers, geometry, 0, runs)
            else:
                threads.share(partial(kernel, pointers, geometry), runs, most_threads)

    return work
