"""How the blocks of a scan or a reduction share a sweep, and the arguments that tell them.

A block takes one run of some neighbouring tracks, a tile at a time. It moves the tile through
shared memory in the order of global memory, and each thread then takes one part of one track.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Literal, NamedTuple

import numpy as np

from ...tracing import stages
from ...tracing.operation import Operand, Program
from ..layout import packed_strides
from ..sweeps import Sweep, Tracks
from .variant import BLOCK

#: n // d is n * factor >> SHIFT, in 32 bits, for all the numbers that a tile has.
SHIFT = 20
#: Threads pass states to each other through this much shared memory for each.
EXCHANGE_BYTES = 40

_TILE_BYTES = 48 * 1024 - EXCHANGE_BYTES * BLOCK
_LONGEST_TILED_ROW = 32
_BANKS = _WARP = 32
# So many blocks keep any GPU busy. A rule that asked the GPU would make results depend on it.
_ENOUGH_BLOCKS = 1024
_FEWEST_TILES, _MOST_TILES = 2, 16
# A run also moves a few states, which may be larger than its rows.
_FEWEST_ENTRIES = 256

#: value: the numbers are arguments of the kernel. fixed: one row for a whole run. direct: each
#: thread reaches its own rows. along, across: through a tile, which is moved a track at a time, or
#: an entry of neighbouring tracks at a time. packed: the tile is one piece of one track. common:
#: all the tracks have the same rows, so the tile holds only the first.
Mode = Literal["value", "fixed", "direct", "along", "across", "packed", "common"]
TILED = ("along", "across", "packed", "common")


class FoldVariant(NamedTuple):
    axes: int
    modes: tuple[Mode, ...]
    #: How many entries of a tile each thread takes.
    depth: int
    #: Whether neighbouring threads take neighbouring tracks, and not parts of one track.
    by_track: bool


class Tile(NamedTuple):
    tracks: int
    parts: int
    #: How many tracks lie side by side in an operand that is moved across.
    beside: int


def factor_of(divisor: int) -> int:
    return -(-(1 << SHIFT) // divisor)


def depth_of(program: Program, operand: Operand, depth: int) -> int:
    """A reduction has one result for each track."""
    return depth if stages.fold_of(program).is_scan or operand in program.inputs else 1


def pitch(operand: Operand, depth: int) -> int:
    """A tile has a line for each number that a thread takes. The lines start in different banks."""
    banks = _BANKS * 4 // operand.dtype.itemsize  # A float64 takes two.
    return BLOCK + -(-banks // (operand.size * depth))


def tile_length(operand: Operand, depth: int) -> int:
    return operand.size * depth * pitch(operand, depth)


def _lies_across(sweep: Sweep, tracks: Tracks) -> bool:
    return sweep.sizes != (1,) and abs(tracks.across[-1]) < abs(tracks.along)


def choose_variant(sweep: Sweep, on_host: Collection[int]) -> FoldVariant:
    """`on_host` has the slots of the operands that go by value."""
    program, modes = sweep.program, dict[Operand, Mode]()
    for operand, tracks in zip(program.operands, sweep.operands):
        if tracks.slot in on_host:
            modes[operand] = "value"
        elif operand in program.inputs and not tracks.along:
            modes[operand] = "fixed"
        elif operand.dtype.itemsize < 4 or operand.size > _LONGEST_TILED_ROW:
            modes[operand] = "direct"
        elif operand in program.inputs and not any(tracks.across):
            modes[operand] = "common"
        else:
            modes[operand] = "across" if _lies_across(sweep, tracks) else "along"

    def size(operand: Operand, depth: int) -> int:
        if modes[operand] not in TILED:
            return 0
        table = 8 * BLOCK * (len(sweep.sizes) > 1)
        return table + operand.dtype.itemsize * tile_length(
            operand, depth_of(program, operand, depth)
        )

    def fits(depth: int) -> bool:
        return sum(size(operand, depth) for operand in modes) <= _TILE_BYTES

    fold = stages.fold_of(program)
    # One result for a long track is not worth the room.
    if not fold.is_scan and sweep.run > BLOCK:
        modes |= dict.fromkeys(program.outputs, "direct")
    while not fits(1):
        modes[max(modes, key=lambda operand: size(operand, 1))] = "direct"
    # In a reduction the first threads then finish the tracks, and whole warps are spared that.
    by_track = not fold.is_scan or _lies_across(sweep, sweep.widest)
    variant = FoldVariant(len(sweep.sizes), (), next(filter(fits, (4, 2, 1))), by_track)
    if choose_tile(sweep, variant).tracks == 1:
        for operand, tracks in zip(program.operands, sweep.operands):
            packed = packed_strides((1, *operand.shape), operand.dtype.itemsize)
            if modes[operand] in TILED and (tracks.along, *tracks.row) == packed:
                modes[operand] = "packed"
    return variant._replace(modes=tuple(modes.values()))


def choose_tile(sweep: Sweep, variant: FoldVariant) -> Tile:
    needed, inner = -(-sweep.run // variant.depth), sweep.sizes[-1]
    tracks = max(BLOCK // needed, 1)
    if _lies_across(sweep, sweep.widest):
        tracks = max(tracks, inner if inner <= 2 * _WARP else _WARP)
    tracks = min(tracks, math.prod(sweep.sizes))
    if inner < tracks and any(_lies_across(sweep, x) for x in sweep.operands):
        tracks -= tracks % inner
    return Tile(tracks, min(needed, BLOCK // tracks), min(inner, tracks))


def choose_run(sweep: Sweep, on_host: Collection[int]) -> int:
    """Long enough that a block's own work outweighs joining it to the others."""
    variant = choose_variant(sweep, on_host)
    tile = choose_tile(sweep, variant)
    groups, entries = -(-math.prod(sweep.sizes) // tile.tracks), tile.parts * variant.depth
    if groups >= _ENOUGH_BLOCKS and stages.fold_of(sweep.program).is_scan:
        return sweep.length
    tiles = groups * -(-sweep.length // entries) // _ENOUGH_BLOCKS
    return entries * max(min(tiles, _MOST_TILES), _FEWEST_TILES, -(-_FEWEST_ENTRIES // entries))


def blocks_of(sweep: Sweep, tile: Tile) -> int:
    return -(-math.prod(sweep.sizes) // tile.tracks) * sweep.runs


def geometry(sweep: Sweep, variant: FoldVariant, tile: Tile) -> dict[str, np.generic]:
    """The arguments that follow the arrays, by name."""
    small = {"width": tile.tracks, "parts": tile.parts, "beside": tile.beside}
    small["span"] = tile.parts * variant.depth
    small |= {f"{name}_factor": factor_of(count) for name, count in small.items()}
    large = {"tracks": math.prod(sweep.sizes), "length": sweep.length}
    large |= {"runs": sweep.runs, "run_length": sweep.run}
    large |= {f"size{axis}": size for axis, size in enumerate(sweep.sizes) if axis}
    for operand, tracks, mode in zip(sweep.program.operands, sweep.operands, variant.modes):
        steps = {"by_run": tracks.run_stride(sweep.run), "along": tracks.along}
        steps |= {f"stride{axis}": stride for axis, stride in enumerate(tracks.across)}
        steps |= {f"step{axis}": step for axis, step in enumerate(tracks.row)}
        if mode != "value":
            large |= {f"{operand.name}_{k}": x // operand.dtype.itemsize for k, x in steps.items()}
    numbers: dict[str, np.generic] = {name: np.int64(x) for name, x in large.items()}
    return numbers | {name: np.int32(x) for name, x in small.items()}
