"""Scans and reductions on a GPU: one launch for short tracks, and else two or three."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...numerics.storage import machine_type
from ...tracing.operation import Program
from ..layout import Shape
from ..protocol import Step
from ..sweeps import Sweep, Sweeps
from ..views import Buffers, Layout
from . import fold_source, fold_tiles
from .queue import Queue
from .source import kernel_name

_BYTE = np.dtype(np.uint8)


class _Launch(NamedTuple):
    kernel: Any
    blocks: int
    #: Each operand's slot, and its address from there.
    places: list[tuple[int, int]]
    geometry: list[np.generic]


def bind(queue: Queue, program: Program, batch: Shape, layouts: Sequence[Layout]) -> Step:
    """Each operand is on the queue's device, or is a single row on the host."""
    on_host = {slot for slot, layout in enumerate(layouts) if layout.device is None}

    def run_for(sweep: Sweep, level: int) -> int:
        return sweep.length if level else fold_tiles.choose_run(sweep, on_host)

    sweeps = Sweeps(program, batch, layouts, run_for)
    launches = [_launch(queue, sweep, on_host) for sweep in sweeps.in_order]

    def run(buffers: Buffers, queue: Queue) -> None:
        rows = {slot: _numbers(layouts[slot], buffers) for slot in on_host}
        starts = [0 if x.device is None else buffers[x.buffer][0] for x in layouts]
        if sweeps.scratch_bytes:
            scratch = queue.empty((sweeps.scratch_bytes,), _BYTE)
            starts.append(scratch.address)
        for kernel, blocks, places, geometry in launches:
            arguments: list[np.generic] = []
            for slot, address in places:
                arguments += rows[slot] if slot in rows else [np.int64(starts[slot] + address)]
            queue.launch(kernel, blocks, arguments + geometry)

    return Step(run)


def _launch(queue: Queue, sweep: Sweep, on_host: set[int]) -> _Launch:
    program, variant = sweep.program, fold_tiles.choose_variant(sweep, on_host)
    tile = fold_tiles.choose_tile(sweep, variant)
    geometry = fold_tiles.geometry(sweep, variant, tile)
    kernel = queue.kernel(
        (program, variant),
        lambda: fold_source.generate(program, variant, geometry, queue.dialect),
        kernel_name(program),
    )
    places = [(tracks.slot, tracks.address) for tracks in sweep.operands]
    return _Launch(kernel, fold_tiles.blocks_of(sweep, tile), places, list(geometry.values()))


def _numbers(layout: Layout, buffers: Buffers) -> list[np.generic]:
    row = layout.on_host(buffers)
    native = row if row.dtype.isnative else row.astype(row.dtype.newbyteorder())
    return list(native.view(machine_type(native.dtype)).flat)
