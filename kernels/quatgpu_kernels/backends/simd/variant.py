"""What a kernel is specialised on: the processor, and how each operand's rows lie in memory."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from ...ir.passes import schedule
from ...numerics.elementary import POLYNOMIAL_FORMS
from ...tracing.operation import Operand, Program
from ..layout import Placement, Shape, is_packed, packed_strides

_LONG_LINE = 512
_LONG_FORMULA, _ELEMENTARY_STEPS = 120, 40
#: A vector has at most twice this many lanes, so it meets at most three such runs.
SHORTEST_RUN = 8
# With fewer, most vectors would reach into the next run. No vector has this many lanes.
_FEWEST_ABREAST = 24
_MOST_PADDING = 3
CACHE_LINE = 64


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str
    vector_bytes: int
    has_fma: bool

    def lanes(self, program: Program) -> int:
        """A long formula takes two registers at a time, so that one works while one waits."""
        steps, itemsize = _work(program)
        registers = 2 if steps > _LONG_FORMULA else 1
        return min(max(registers * self.vector_bytes // itemsize, 4), 16)


@lru_cache(maxsize=1024)
def _work(program: Program) -> tuple[int, int]:
    """About how many steps every row takes, and the size of the floats that most of them use."""
    values = [step.value for step in schedule(program.values)]
    sizes = [value.dtype.itemsize for value in values if value.dtype.kind == "f"]
    steps = sum(_ELEMENTARY_STEPS if value.op in POLYNOMIAL_FORMS else 1 for value in values)
    return steps, 8 if 2 * sizes.count(8) > len(sizes) else 4


class Access(NamedTuple):
    """How an operand's rows lie along a line.

    packed: one after another. uniform: one row for the whole line. runs: one row for each run
    along the last axis. abreast: tables whose entries of one index are packed along the last axis,
    as the keys of many tracks are. strided: anywhere else.
    """

    mode: Literal["packed", "uniform", "runs", "abreast", "strided"]
    #: A row's own components follow each other.
    dense: bool = True
    swapped: bool = False
    #: Numbers between packed rows, which are loaded and ignored.
    padding: int = 0
    #: Strided rows lie too far apart for the processor to fetch them ahead by itself.
    far: bool = False
    #: A table's entries follow each other.
    adjacent: bool = False
    #: Each component of strided rows is an array of its own along the line, as in Fortran order.
    planar: bool = False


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
    if operand.table:
        row_bytes = operand.size * itemsize
        adjacent = placement.row[0] == row_bytes
        is_abreast = steps in ((row_bytes,), (0, row_bytes)) and line[-1] >= _FEWEST_ABREAST
        if is_abreast and dense:
            return Access("abreast")
        return Access("strided" if any(steps) else "uniform", dense, swapped, adjacent=adjacent)
    if not any(steps):
        return Access("uniform", dense, swapped)
    if len(line) == 2 and not steps[1] and line[1] >= SHORTEST_RUN:
        return Access("runs", dense, swapped)
    if dense:
        if is_packed(operand, placement, line):
            return Access("packed")
        padding, misfit = divmod(steps[0] - operand.size * itemsize, itemsize)
        if is_input and len(line) == 1 and not misfit and 0 < padding <= _MOST_PADDING:
            return Access("packed", padding=padding)
    planar = is_input and not swapped and steps == (itemsize,)
    return Access("strided", dense, swapped, far=abs(steps[-1]) > CACHE_LINE, planar=planar)


def choose_variant(
    program: Program,
    sizes: Shape,
    placements: Sequence[Placement],
    swapped: Sequence[bool],
    lanes: int,
) -> Variant:
    def along(line: Shape) -> Variant:
        accesses = [
            _access(operand, placement, line, swap, operand in program.inputs)
            for operand, placement, swap in zip(program.operands, placements, swapped)
        ]
        return Variant(len(sizes) - len(line), len(line), tuple(accesses))

    # Each line that does not end with a whole vector has a slow tail.
    spanning = along(sizes)
    scatters = any(access.mode in ("abreast", "strided") for access in spanning.accesses)
    is_whole, is_long = sizes[-1] % lanes == 0, sizes[-1] >= _LONG_LINE
    by_line = is_whole or is_long if scatters else is_whole and is_long
    return along(sizes[-1:]) if by_line else spanning


def geometry(
    sizes: Shape,
    placements: Sequence[Placement],
    lengths: Sequence[int],
    streaming: bool,
    offsets: Sequence[int],
) -> list[int]:
    """The kernel's second argument. Each operand has a length, and an offset in its array."""
    numbers = [streaming, *sizes]
    for placement, length, offset in zip(placements, lengths, offsets):
        numbers += [offset, length, *placement.batch, *placement.row]
    return numbers
