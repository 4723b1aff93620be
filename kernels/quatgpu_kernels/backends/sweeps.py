"""A scan or a reduction as a few sweeps, in each of which every run of every track is on its own.

Where the runs begin depends only on the layouts, so results repeat however the work is shared.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from ..tracing import stages
from ..tracing.operation import Operand, Program
from .layout import Shape, packed_strides, place, placement
from .views import Layout

_SCRATCH_ALIGNMENT = 64


class Tracks(NamedTuple):
    """Where an operand's rows lie, in bytes."""

    #: The position of its layout, or one more than the last for the scratch memory.
    slot: int
    address: int
    #: From one track to the next, along each of the other batch axes.
    across: Shape
    #: From one entry to the next. It is 0 for a row that serves a whole run.
    along: int
    row: Shape
    #: From one run to the next, if that is not just so many entries.
    by_run: int | None = None

    def run_stride(self, run: int) -> int:
        return self.along * run if self.by_run is None else self.by_run

    def one_for_each_run(self) -> Tracks:
        return self._replace(along=0, by_run=self.along)


class Sweep(NamedTuple):
    """Tracks of `length` entries, cut into runs of `run`. The last run may be shorter."""

    program: Program
    sizes: Shape
    length: int
    run: int
    operands: tuple[Tracks, ...]

    @property
    def runs(self) -> int:
        return -(-self.length // self.run)

    @property
    def widest(self) -> Tracks:
        """The operand that moves the most bytes, whose order in memory should be followed."""

        def weight(pair: tuple[Operand, Tracks]) -> tuple[bool, bool, int]:
            operand, tracks = pair
            return tracks.along != 0, all(tracks.across), operand.size * operand.dtype.itemsize

        return max(zip(self.program.operands, self.operands), key=weight)[1]


class Sweeps:
    """`run_for` says how many entries a run should have.

    It gets a sweep over whole tracks, and how many times their entries have been totalled.
    """

    def __init__(
        self,
        program: Program,
        batch: Shape,
        layouts: Sequence[Layout],
        run_for: Callable[[Sweep, int], int],
    ) -> None:
        self.in_order: list[Sweep] = []
        self.scratch_bytes = 0
        self._run_for, self._scratch_slot = run_for, len(layouts)
        self._sizes, operands = _as_tracks(program, batch, layouts)
        self._add(program, batch[stages.fold_of(program).axis], operands, 0)

    def _add(self, program: Program, length: int, known: Mapping[str, Tracks], level: int) -> None:
        def sweep(stage: Program, run: int, more: Mapping[str, Tracks]) -> Sweep:
            operands = tuple(more.get(o.name) or known[o.name] for o in stage.operands)
            return Sweep(stage, self._sizes, length, run, operands)

        fold, whole = stages.fold_of(program), sweep(program, length, {})
        run = self._run_for(whole, level)
        if run >= length:
            self.in_order.append(whole)
            return
        runs = -(-length // run)

        def named(role: str, states: Sequence[Tracks]) -> dict[str, Tracks]:
            return {o.name: x for o, x in zip(stages.state_operands(fold, role), states)}

        def new_states() -> list[Tracks]:
            return [self._scratch(o, runs) for o in stages.state_operands(fold, "out")]

        totals = new_states()
        written = named("out", [x.one_for_each_run() for x in totals])
        self.in_order.append(sweep(stages.run_totals(program), run, written))
        above = {**known, **named("run", totals)}
        if not fold.is_scan:
            self._add(stages.joined_totals(program), runs, above, level + 1)
            return
        carries = new_states()
        self._add(stages.carries(program), runs, above | named("out", carries), level + 1)
        read = named("carry", [x.one_for_each_run() for x in carries])
        self.in_order.append(sweep(stages.from_carry(program), run, read))

    def _scratch(self, operand: Operand, runs: int) -> Tracks:
        shape, itemsize = (*self._sizes, runs, *operand.shape), operand.dtype.itemsize
        *across, along, within = packed_strides(shape, itemsize)
        tracks = Tracks(self._scratch_slot, self.scratch_bytes, tuple(across), along, (within,))
        size = math.prod(shape) * itemsize
        self.scratch_bytes += size + -size % _SCRATCH_ALIGNMENT
        return tracks


def _as_tracks(
    program: Program, batch: Shape, layouts: Sequence[Layout]
) -> tuple[Shape, dict[str, Tracks]]:
    """The fewest axes that hold the tracks, and each operand by name."""
    fold = stages.fold_of(program)
    axis = len(batch) + fold.axis
    others, alongs, described = batch[:axis] + batch[axis + 1 :], [], []
    for operand, layout in zip(program.operands, layouts, strict=True):
        has_axis = fold.is_scan or operand in program.inputs
        steps, row = placement(len(others) + has_axis, operand, layout.shape, layout.strides)
        alongs.append(steps[axis] if has_axis else 0)
        described.append((others + operand.shape, steps[:axis] + steps[axis + has_axis :] + row))
    sizes, placements = place(others, program.operands, described)
    return sizes, {
        operand.name: Tracks(slot, layout.address, placed.batch, along, placed.row)
        for slot, (operand, layout, placed, along) in enumerate(
            zip(program.operands, layouts, placements, alongs)
        )
    }
