"""Operands with one row for each run along the last axis, as (B, 1, 4) against (B, N, 3).

What depends on them alone is computed for a window of runs at once, one run to a lane, and kept on
the stack. Each vector of rows picks its runs' values from there.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ...ir.graph import BOOL, Value
from .arithmetic import Arithmetic
from .ir import Register, element_type, literal, literals
from .variant import SHORTEST_RUN


class Runs:
    """`compute` emits `values`, given each lane's run. There are `count` runs of `size` rows."""

    def __init__(
        self,
        arithmetic: Arithmetic,
        values: list[Value],
        compute: Callable[[list[Register]], None],
        count: Register,
        size: Register,
    ) -> None:
        self.f, self.lanes, self.registers = arithmetic.f, arithmetic.lanes, arithmetic.registers
        self.values, self.compute, self.count, self.size = values, compute, count, size
        self.slots = {v: self.f.allocate(self.lanes * v.dtype.itemsize) for v in values}

    def first_state(self, start: Register) -> list[Register]:
        """The latest run, its lane in the window, and the row at which the next run starts."""
        run = self.f.op("udiv", start, self.size)
        following = self.f.op("mul", self.f.op("add", run, 1), self.size)
        return [run, literal("i64", self.lanes), following]

    def advance(self, first: Register, state: Sequence[Register]) -> list[Register]:
        """Set `values` for the vector that starts at this row, and return the next state."""
        f, lanes, (run, lane, start) = self.f, self.lanes, state
        most_starts = -(-lanes // SHORTEST_RUN)
        with f.when(f.op("icmp sge", lane, lanes - most_starts), [lane]) as refilled:
            self._fill_window(run)
            refilled[0] = literal("i64", 0)
        (lane,) = refilled
        picked = self._pick(lane)
        for _ in range(most_starts):
            ahead, usual = f.op("sub", start, first), [run, lane, start, *picked]
            with f.when(f.op("icmp slt", ahead, lanes), usual, seldom=False) as new:
                edge = f.splat(f.convert("trunc", ahead, "i32"), lanes)
                reached = f.op("icmp sge", literals("i32", range(lanes)), edge)
                new[:3] = f.op("add", run, 1), f.op("add", lane, 1), f.op("add", start, self.size)
                new[3:] = [f.select(reached, a, b) for a, b in zip(self._pick(new[1]), picked)]
            run, lane, start, *picked = new
        self.registers.update(zip(self.values, picked))
        return [run, lane, start]

    def _fill_window(self, run: Register) -> None:
        f, last = self.f, self.f.op("sub", self.count, 1)
        self.compute([f.intrinsic("smin", f.op("add", run, i), last) for i in range(self.lanes)])
        for value, slot in self.slots.items():
            x = self.registers[value]
            f.store(f.convert("zext", x, "i8") if value.dtype == BOOL else x, slot)

    def _pick(self, lane: Register) -> list[Register]:
        f, picked = self.f, []
        for value, slot in self.slots.items():
            at = f.offset(slot, f.op("mul", lane, value.dtype.itemsize))
            picked.append(f.splat(f.load(element_type(value.dtype), at), self.lanes))
        return picked
