"""What a kernel is specialised on: the processor, and how each operand's rows lie in memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

from ..layout import Placement, Shape, is_packed, packed_strides
from ..operation import Operand, Program

_LONG_LINE = 512
#: A vector has at most twice this many lanes, so it meets at most three such runs.
SHORTEST_RUN = 8
_MOST_PADDING = 3


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str
    vector_bytes: int
    has_fma: bool

    def lanes(self, program: Program) -> int:
        """With AVX2, float64 takes two registers at a time, which hides their latency."""
        widest = max(4, *(output.dtype.itemsize for output in program.outputs))
        return max(min(8, self.vector_bytes // 4), self.vector_bytes // widest)


class Access(NamedTuple):
    """How an operand's rows lie along a line.

    packed: one after another. uniform: one row for the whole line. runs: one row for each run
    along the last axis. strided: anywhere else.
    """

    mode: Literal["packed", "uniform", "runs", "strided"]
    #: A row's own components follow each other.
    dense: bool = True
    swapped: bool = False
    #: Numbers between packed rows, which are loaded and ignored.
    padding: int = 0


class Variant(NamedTuple):
    outer_axes: int
    line_axes: int
    accesses: tuple[Access, ...]


def _access(
    operand: Operand, placement: Placement, line: Shape, swapped: bool, is_input: bool
) -> Access:
    itemsize, steps = operand.dtype.itemsize, placement.batch[-len(line) :]
    within = placement.row[operand.table :]
    dense = not swapped and within == packed_strides(operand.shape, itemsize)
    if not any(steps):
        return Access("uniform", dense, swapped)
    if not operand.table and len(line) == 2 and not steps[1] and line[1] >= SHORTEST_RUN:
        return Access("runs", dense, swapped)
    if dense and not operand.table:
        if is_packed(operand, placement, line):
            return Access("packed")
        padding, misfit = divmod(steps[0] - operand.size * itemsize, itemsize)
        if is_input and len(line) == 1 and not misfit and 0 < padding <= _MOST_PADDING:
            return Access("packed", padding=padding)
    return Access("strided", dense, swapped)


def choose_variant(
    program: Program,
    sizes: Shape,
    placements: Sequence[Placement],
    swapped: Sequence[bool],
    lanes: int,
    in_order: bool = False,
) -> Variant:
    """With `in_order`, no vector spans two lines, so a line may read what earlier ones wrote."""

    def along(line: Shape) -> Variant:
        accesses = [
            _access(operand, placement, line, swap, operand in program.inputs)
            for operand, placement, swap in zip(program.operands, placements, swapped)
        ]
        return Variant(len(sizes) - len(line), len(line), tuple(accesses))

    # Each line that does not end with a whole vector has a slow tail.
    spanning = along(sizes)
    scatters = any(access.mode == "strided" for access in spanning.accesses)
    by_line = in_order or sizes[-1] % lanes == 0 or (scatters and sizes[-1] >= _LONG_LINE)
    return along(sizes[-1:]) if by_line else spanning


def geometry(
    sizes: Shape, placements: Sequence[Placement], lengths: Sequence[int], streaming: bool
) -> list[int]:
    """The kernel's second argument. `lengths` has one entry for each operand."""
    numbers = [streaming, *sizes]
    for placement, length in zip(placements, lengths):
        numbers += [length, *placement.batch, *placement.row]
    return numbers
