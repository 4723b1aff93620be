"""One sweep of a scan or a reduction as calls of `fold_kernel.py`'s function."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from .. import threads
from ..layout import Shape, packed_strides
from ..sweeps import Sweep, Tracks
from . import fold_kernel, jit
from .fold_kernel import BLOCK, FoldVariant, Spill
from .variant import Access

#: Not a power of two, or all the lanes' rows would meet in one set of the cache.
RUN = 15 * BLOCK

#: The array in each slot: the layouts', the scratch memory, and last the spill, if there is one.
Arrays: TypeAlias = tuple[Any, ...]


class Launch(NamedTuple):
    kernel: jit.Kernel
    #: Its first number is how many entries each run has.
    geometry: bytes
    runs: int
    most_threads: int


class _Axis(NamedTuple):
    """One axis of the runs that a launch takes."""

    size: int
    #: For each operand.
    strides: Shape
    is_along_tracks: bool = False


def launches_of(sweep: Sweep, swapped: Sequence[bool], spill: Spill = None) -> list[Launch]:
    """One for the whole runs, and one for the shorter ones at the tracks' ends."""
    whole, rest = divmod(sweep.length, sweep.run)
    parts = [(0, whole, sweep.run), (whole, 1, rest)]
    return [_launch(sweep, swapped, spill, *part) for part in parts if part[-1]]


def choose_variant(
    sweep: Sweep, swapped: Sequence[bool], runs: int, spill: Spill = None
) -> FoldVariant:
    accesses = []
    for operand, tracks in zip(sweep.program.operands, sweep.operands):
        itemsize, is_swapped = operand.dtype.itemsize, swapped[tracks.slot]
        dense = not is_swapped and tracks.row == packed_strides(operand.shape, itemsize)
        is_packed = dense and tracks.along == operand.size * itemsize
        accesses.append(Access("packed" if is_packed else "strided", dense, is_swapped))
    moving = tuple(tracks.along != 0 for tracks in sweep.operands)
    return FoldVariant(len(_axes(sweep, runs)), tuple(accesses), moving, spill)


def _launch(
    sweep: Sweep, swapped: Sequence[bool], spill: Spill, first: int, runs: int, entries: int
) -> Launch:
    program, target = sweep.program, jit.host_target()
    axes, variant = _axes(sweep, runs), choose_variant(sweep, swapped, runs, spill)
    kernel = jit.kernel((program, variant), lambda: fold_kernel.generate(program, variant, target))

    lanes = fold_kernel.lanes_for(program, target)
    numbers = [entries, *(axis.size for axis in axes), first, *(a.is_along_tracks for a in axes)]
    for i, tracks in enumerate(sweep.operands):
        start = tracks.address + first * tracks.run_stride(sweep.run)
        numbers += [tracks.slot, start, *_prefetching(tracks, axes[-1].strides[i], lanes)]
        numbers += [0, *(axis.strides[i] for axis in axes), tracks.along, *tracks.row]
    if spill:  # The shorter run's part comes first, and has the room of one vector.
        numbers += [len(swapped), 0 if first else fold_kernel.spill_bytes(program, target, 0, RUN)]

    count = math.prod(axis.size for axis in axes)
    row_bytes = sum(
        o.size * o.dtype.itemsize for o, moves in zip(program.operands, variant.moving) if moves
    )
    most_threads = count * entries * row_bytes // threads.BYTES_EACH
    return Launch(kernel, struct.pack(f"{len(numbers)}q", *numbers), count, most_threads)


def _axes(sweep: Sweep, runs: int) -> list[_Axis]:
    """In the order of the widest operand's memory, so that neighbouring lanes read nearby rows."""
    axes = [_Axis(*axis) for axis in zip(sweep.sizes, zip(*(x.across for x in sweep.operands)))]
    axes.append(_Axis(runs, tuple(x.run_stride(sweep.run) for x in sweep.operands), True))
    widest = sweep.operands.index(sweep.widest)
    longer = [axis for axis in axes if axis.size > 1]
    return sorted(longer, key=lambda axis: -abs(axis.strides[widest])) or axes[-1:]


def _prefetching(tracks: Tracks, by_lane: int, lanes: int) -> tuple[int, int]:
    """How far ahead the rows of later vectors lie, and how that distance grows with each entry.

    Where the lanes' runs follow each other, the next vector's rows are fetched as one stream.
    """
    if abs(by_lane) > abs(tracks.along):
        return lanes * by_lane, (lanes - 1) * tracks.along
    return 2 * lanes * by_lane, 0
