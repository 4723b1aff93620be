"""A scan over a tree: each lane takes one frame through its joints, parents before children.

The kernel computes frames `start` to `stop`. After the operands come two more arrays: the joints
in order, each with its parent, and room for one vector of states for each joint.
"""

from __future__ import annotations

import itertools
import math
import struct
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...ir.graph import DType, Value
from ...ir.passes import schedule
from ...tracing.operation import Operand, Program
from ...tracing.trees import TreeScan
from .. import threads
from ..layout import Placement, Shape, packed_strides, place, placement
from ..protocol import Step
from ..trees import depths
from ..views import Buffers, Layout
from . import jit
from .arithmetic import Arithmetic
from .entry import Entry, indices_of_lanes, offsets_of_lanes, on_a_cache_line
from .ir import Function, Register, literal
from .kernel import lowered
from .memory import Array
from .variant import CACHE_LINE, Access, Target, geometry


def bind(tree: TreeScan, batch: Shape, layouts: Sequence[Layout]) -> Step:
    by_operand, operands = dict(zip(tree.program.operands, layouts)), _operands(tree)
    used, parents = [by_operand[operand] for operand in operands], by_operand[tree.parent]
    sizes, placements = _place(batch, operands, used)
    accesses = tuple(
        Access("strided", x.dtype.isnative and p.row == _packed(o), not x.dtype.isnative)
        for o, x, p in zip(operands, used, placements)
    )
    target = jit.host_target()
    function = jit.kernel(
        (tree.program, len(sizes), accesses), lambda: _Kernel(tree, sizes, accesses, target).text
    )
    numbers = geometry(sizes, placements, [0] * len(used), False, [x.address for x in used])
    described, frames = struct.pack(f"{len(numbers)}q", *numbers), math.prod(sizes[:-1])
    moved = math.prod(sizes) * sum(o.size * o.dtype.itemsize for o in operands)
    (state,) = tree.term.outputs
    room = batch[-1] * state.size * _lanes(tree, target) + CACHE_LINE // state.dtype.itemsize

    def launch(buffers: Buffers, _queue: object) -> None:
        order = _in_order(parents.on_host(buffers).tobytes(), parents.dtype)
        given = [buffers[layout.buffer] for layout in used]

        def work(start: int, stop: int) -> None:
            arrays = (*given, order, np.empty(room, state.dtype))
            function(id(arrays) + jit.ITEMS_OFFSET, described, start, stop)

        if moved < 2 * threads.BYTES_EACH:
            work(0, frames)
        else:
            threads.share(work, frames, moved // threads.BYTES_EACH)

    return Step(launch)


def _operands(tree: TreeScan) -> tuple[Operand, ...]:
    return tree.term.inputs + tree.program.outputs


def _packed(operand: Operand) -> Shape:
    return packed_strides(operand.shape, operand.dtype.itemsize)


def _lanes(tree: TreeScan, target: Target) -> int:
    return max(target.vector_bytes // tree.term.outputs[0].dtype.itemsize, 4)


def _place(
    batch: Shape, operands: Sequence[Operand], layouts: Sequence[Layout]
) -> tuple[Shape, list[Placement]]:
    """As `place`, but the joints keep their own axis."""
    whole = [placement(len(batch), o, x.shape, x.strides) for o, x in zip(operands, layouts)]
    single = [operand._replace(shape=()) for operand in operands]
    sizes, frames = place(batch[:-1], single, [(batch[:-1], p.batch[:-1]) for p in whole])
    placements = [Placement((*f.batch, p.batch[-1]), p.row) for f, p in zip(frames, whole)]
    return (*sizes, batch[-1]), placements


@lru_cache(maxsize=64)
def _in_order(stored: bytes, dtype: DType) -> NDArray[np.int64]:
    """Pairs of a joint and its parent. Depth by depth, so that neighbours seldom wait."""
    parents = np.frombuffer(stored, dtype)
    if not (levels := depths(parents)).all():
        raise ValueError("the parents do not all lead to a root")
    order = np.argsort(levels, kind="stable")
    return np.stack([order, parents[order]], 1, dtype=np.int64, casting="unsafe")


class _Kernel:
    def __init__(
        self, tree: TreeScan, sizes: Shape, accesses: Sequence[Access], target: Target
    ) -> None:
        f = self.f = Function()
        self.tree, self.target, self.lanes = tree, target, _lanes(tree, target)
        entry = Entry(f)
        given, start, stop = entry.geometry, entry.start, entry.stop
        next(given)  # Whether to stream, which scattered stores never do.
        data = map(entry.data_of, itertools.count())
        self.sizes, self.arrays = [next(given) for _ in sizes], list[Array]()
        for operand, access in zip(_operands(tree), accesses):
            first = f.offset(next(data), next(given))
            self.arrays.append(Array(f, self.lanes, operand, access, first, len(sizes), given))
        self.order, self.states = next(data), on_a_cache_line(f, next(data))

        with f.repeat([start]) as frame:
            self._locate_frames(frame[0], stop)
            with f.repeat([literal("i64", 0)]) as step:
                self._joint(f.offset(self.order, f.op("mul", step[0], 16)))
                step[0] = f.op("add", step[0], 1)
                step.append(f.op("icmp slt", step[0], self.sizes[-1]))
            frame[0] = f.op("add", frame[0], self.lanes)
            frame.append(f.op("icmp slt", frame[0], stop))
        self.text = entry.text()

    def _locate_frames(self, first: Register, stop: Register) -> None:
        f = self.f
        indices = indices_of_lanes(f, self.lanes, first, f.op("sub", stop, 1), self.sizes[:-1])
        for array in self.arrays:
            array.locate(offsets_of_lanes(f, indices, array.strides, literal("i64", 0)))

    def _joint(self, pair: Register) -> None:
        f, tree = self.f, self.tree
        joint, parent = f.load("i64", pair), f.load("i64", f.offset(pair, 8))
        for array in self.arrays:
            array.line = f.offset(array.line, f.op("mul", joint, array.strides[-1]))
            # The lanes read too many short stretches for the processor to fetch them ahead.
            ahead = f.op("mul", array.strides[-2], self.lanes)
            for row in array.row_pointers():
                array.prefetch(f.offset(row, ahead))
        count = len(tree.term.inputs)
        rows = [array.load_scattered(array.row_pointers()) for array in self.arrays[:count]]
        own = self._computed(tree.term, rows)
        with f.when(f.op("icmp sge", parent, 0), own, seldom=False) as total:
            above = [f.load(own[0].type, slot) for slot in self._slots(parent)]
            total[:] = self._computed(tree.combine, [above, own])
        for number, slot in zip(total, self._slots(joint)):
            f.store(number, slot)
        results = tree.program.by_output(self._computed(tree.finish, [*rows, total]))
        for array, components in zip(self.arrays[count:], results):
            array.store_scattered(components)

    def _slots(self, joint: Register) -> list[Register]:
        (state,) = self.tree.term.outputs
        each = self.lanes * state.dtype.itemsize
        first = self.f.offset(self.states, self.f.op("mul", joint, state.size * each))
        return [self.f.offset(first, i * each) for i in range(state.size)]

    def _computed(self, program: Program, rows: Sequence[Sequence[Register]]) -> list[Register]:
        by_name = {operand.name: row for operand, row in zip(program.inputs, rows, strict=True)}

        def read(value: Value, _args: list[Register]) -> Register:
            component: int = value.data[1]
            return by_name[value.data[0]][component]

        arithmetic, values = (
            Arithmetic(self.f, self.lanes, read),
            lowered(program.values, self.target),
        )
        arithmetic.emit(schedule(values))
        return arithmetic.get(values)
