"""How a kernel reaches each operand, and the arguments that it takes for that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from ...ir.graph import FLOAT64
from ...tracing.operation import Operand, Program
from ..layout import Placement, Shape, is_packed, packed_strides

#: The most threads in a block. Each computes one row.
BLOCK = 256
#: Threads in a block, and the shared memory that its tiles may take. Two blocks of 32 KiB fit on
#: the smallest multiprocessor, so that one can load while the other computes.
_BLOCKS = ((BLOCK, 32 << 10), (128, 32 << 10), (64, 32 << 10), (32, 48 << 10))

#: value    The numbers are arguments of the kernel.
#: wide     Packed rows. Each thread moves its own, 128 bits at a time.
#: tile     Packed rows. The block moves them through shared memory, 128 bits at a time.
#: padded   The same, number by number, into a tile whose rows have an odd length.
#: gapped   As padded, for evenly spaced rows, such as the points of `scan[:, :3]`.
#: cyclic   As padded, for packed rows that the batch repeats, such as a mesh for each frame.
#: aligned  An input's rows lie anywhere, in a table too. Each is read 128 bits at a time.
#: strided  Number by number.
Mode = Literal["value", "wide", "tile", "padded", "gapped", "cyclic", "aligned", "strided"]
TILED: tuple[Mode, ...] = ("tile", "padded", "gapped", "cyclic")
LOCATED: tuple[Mode, ...] = ("aligned", "strided")


class Variant(NamedTuple):
    """What a kernel is specialised on, beside its program."""

    axes: int
    modes: tuple[Mode, ...]
    block: int = BLOCK


def tile_length(operand: Operand, mode: Mode, block: int) -> int:
    """A block's rows, with their padding, or with room to start anywhere in a 32-byte sector."""
    if mode == "tile":
        return block * operand.size + 32 // operand.dtype.itemsize
    return block * (operand.size | 1) if mode in TILED else 0


def _mode(operand: Operand, placement: Placement, sizes: Shape, offset: int, is_read: bool) -> Mode:
    itemsize = operand.dtype.itemsize
    row_bytes, between = operand.size * itemsize, placement.batch + placement.row[: operand.table]
    is_dense = placement.row[operand.table :] == packed_strides(operand.shape, itemsize)
    if operand.size == 1 or not is_dense:
        return "strided"
    is_aligned = itemsize >= 4 and not any(n % 16 for n in (offset, row_bytes, *between))
    if not operand.table and is_packed(operand, placement, sizes):
        # The second half of a float64 quaternion's sector is still in L1 when it is asked for.
        # Stores go past L1, so there the halves would travel apart.
        widest = 32 if is_read and operand.dtype == FLOAT64 else 16
        if is_aligned and row_bytes <= widest:
            return "wide"
        # Rows of 4, 8 or 16 numbers would start in the same few banks of shared memory. And the
        # loads of a long `tile` would wait for each other.
        return "tile" if itemsize >= 4 and operand.size % 4 and operand.size < 16 else "padded"
    stride = placement.batch[-1]
    is_even = not operand.table and stride and placement.batch == packed_strides(sizes, stride)
    if is_read and is_aligned and (row_bytes <= 32 or not is_even):
        return "aligned"
    if is_read and not operand.table and _period(placement, sizes, row_bytes) >= BLOCK:
        return "cyclic"
    return "gapped" if is_even else "strided"


def _period(placement: Placement, sizes: Shape, row_bytes: int) -> int:
    """How many packed rows the batch's first axes repeat, or 0 if they lie otherwise."""
    for axis in range(1, len(sizes)):
        if placement.batch == (0,) * axis + packed_strides(sizes[axis:], row_bytes):
            return math.prod(sizes[axis:])
    return 0


def choose_variant(
    program: Program, sizes: Shape, placements: Sequence[Placement], offsets: Sequence[int | None]
) -> Variant:
    """`offsets` has each array's address modulo 16, or None for one on the host."""
    operands = program.operands
    modes: list[Mode] = [
        "value"
        if offset is None
        else _mode(operand, place, sizes, offset, operand in program.inputs)
        for operand, place, offset in zip(operands, placements, offsets)
    ]
    while True:
        for block, room in _BLOCKS:
            tiles = [tile_length(o, m, block) * o.dtype.itemsize for o, m in zip(operands, modes)]
            if sum(tiles) + 16 * len(tiles) <= room:
                return Variant(len(sizes), tuple(modes), block)
        # Inputs come first, and lose least without a tile.
        modes[next(i for i, size in enumerate(tiles) if size)] = "strided"


def _needs_division(variant: Variant) -> bool:
    return any(mode in LOCATED for mode in variant.modes)


def geometry_names(program: Program, variant: Variant) -> list[str]:
    """The 64-bit arguments that follow the arrays. `geometry` gives their values."""
    names = ["rows"]
    for axis in range(1, variant.axes) if _needs_division(variant) else ():
        names += [f"size{axis}", f"reciprocal{axis}", f"shift{axis}"]
    for operand, mode in zip(program.operands, variant.modes):
        if mode == "gapped":
            names.append(f"{operand.name}_stride")
        elif mode == "cyclic":
            names += [f"{operand.name}_{what}" for what in ("period", "reciprocal", "shift")]
        elif mode in LOCATED:
            names += [f"{operand.name}_length"] * operand.table
            names += [f"{operand.name}_stride{axis}" for axis in range(variant.axes)]
            names += [f"{operand.name}_step{axis}" for axis in range(_steps(operand, mode))]
    return names


def _steps(operand: Operand, mode: Mode) -> int:
    """How many of the strides within a row are known only at the launch."""
    return operand.row_axes if mode == "strided" else int(operand.table)


def reciprocal(divisor: int) -> tuple[int, int]:
    """The factor and the shift with which `divided` divides any row number, for a divisor of 2 up.

    See Granlund and Montgomery (1994), "Division by invariant integers using multiplication". The
    factor is unsigned, and is given as the int64 with its bits.
    """
    bits = (divisor - 1).bit_length()
    return -(-(1 << 63 + bits) // divisor) - (1 << 64), bits - 1


def geometry(
    program: Program,
    variant: Variant,
    sizes: Shape,
    placements: Sequence[Placement],
    shapes: Sequence[Shape],
) -> list[int]:
    numbers = [math.prod(sizes)]
    for size in sizes[1:] if _needs_division(variant) else ():
        numbers += [size, *reciprocal(size)]
    for operand, mode, placement, shape in zip(program.operands, variant.modes, placements, shapes):
        strides: Shape = placement.batch[-1:] if mode == "gapped" else ()
        if mode == "cyclic":
            period = _period(placement, sizes, operand.size * operand.dtype.itemsize)
            numbers += [period, *reciprocal(period)]
        elif mode in LOCATED:
            numbers += [shape[-operand.row_axes]] if operand.table else []
            strides = placement.batch + placement.row[: _steps(operand, mode)]
        numbers += [stride // operand.dtype.itemsize for stride in strides]
    return numbers
