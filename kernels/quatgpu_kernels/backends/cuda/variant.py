"""How a kernel reaches each operand, and the arguments that it takes for that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from ...tracing.operation import Operand, Program
from ..layout import Placement, Shape, is_packed

#: Threads in a block. Each computes one row.
BLOCK = 256
_SHARED_BYTES = 48 * 1024

#: wide: 128 bits at a time. tile: the block moves its rows together, through shared memory.
#: strided: number by number. value: the numbers are arguments of the kernel.
Mode = Literal["wide", "tile", "strided", "value"]


class Variant(NamedTuple):
    """What a kernel is specialised on, beside its program."""

    axes: int
    modes: tuple[Mode, ...]


def tile_length(operand: Operand) -> int:
    """A block's rows, and room to start anywhere in a 32-byte sector."""
    return BLOCK * operand.size + 32 // operand.dtype.itemsize


def choose_variant(
    program: Program, sizes: Shape, placements: Sequence[Placement], offsets: Sequence[int | None]
) -> Variant:
    """`offsets` has each array's address modulo 16, or None for one on the host."""
    modes: list[Mode] = []
    shared_left = _SHARED_BYTES
    for operand, placement, offset in zip(program.operands, placements, offsets):
        itemsize = operand.dtype.itemsize
        packed = not operand.table and itemsize >= 4 and is_packed(operand, placement, sizes)
        if offset is None:
            modes.append("value")
        elif packed and operand.size * itemsize in (16, 32) and offset == 0:
            modes.append("wide")
        elif packed and operand.size > 1 and tile_length(operand) * itemsize <= shared_left:
            modes.append("tile")
            shared_left -= tile_length(operand) * itemsize
        else:
            modes.append("strided")
    return Variant(len(sizes), tuple(modes))


def geometry_names(program: Program, variant: Variant) -> list[str]:
    """The 64-bit arguments that follow the arrays. `geometry` gives their values."""
    names = ["rows", *(f"size{axis}" for axis in range(1, variant.axes))]
    for operand, mode in zip(program.operands, variant.modes):
        if mode == "strided":
            names += [f"{operand.name}_length"] * operand.table
            names += [f"{operand.name}_stride{axis}" for axis in range(variant.axes)]
            names += [f"{operand.name}_step{axis}" for axis in range(operand.row_axes)]
    return names


def geometry(
    program: Program,
    variant: Variant,
    sizes: Shape,
    placements: Sequence[Placement],
    shapes: Sequence[Shape],
) -> list[int]:
    numbers = [math.prod(sizes), *sizes[1:]]
    for operand, mode, placement, shape in zip(program.operands, variant.modes, placements, shapes):
        if mode == "strided":
            numbers += [shape[-operand.row_axes]] if operand.table else []
            numbers += [step // operand.dtype.itemsize for step in placement.batch + placement.row]
    return numbers
