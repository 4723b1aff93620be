"""One operand while a kernel is being written: its loads and stores, a vector of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..formulas.storage import machine_type
from ..operation import Operand
from . import transpose
from .ir import Function, Register, element_type, literal, literals, vector
from .variant import SHORTEST_RUN, Access

_PREFETCH_BYTES, _PREFETCH_ROWS = 2048, 32


def by_lane(f: Function, numbers: Register) -> list[Register]:
    """Through the stack: reloading a lane is cheaper than extracting it."""
    slots = f.allocate(8 * numbers.lanes)
    f.do(f"store volatile {numbers}, {slots}, align 64")
    return [
        f.let("i64", f"load volatile i64, {f.offset(slots, 8 * i)}") for i in range(numbers.lanes)
    ]


class Array:
    def __init__(
        self,
        f: Function,
        lanes: int,
        operand: Operand,
        access: Access,
        start: Register,
        axes: int,
        geometry: Iterator[Register],
    ) -> None:
        self.f, self.lanes, self.operand, self.access = f, lanes, operand, access
        self.element = element_type(machine_type(operand.dtype))
        self.itemsize = operand.dtype.itemsize
        self.row_bytes = (operand.size + access.padding) * self.itemsize
        self.length = next(geometry)
        self.strides = [next(geometry) for _ in range(axes)]
        self.table_stride = next(geometry) if operand.table else literal("i64", 0)
        self.component_offsets = [literal("i64", 0)]
        for size in operand.shape:
            stride = next(geometry)
            self.component_offsets = [
                f.op("add", f.op("mul", stride, i), offset)
                for offset in self.component_offsets
                for i in range(size)
            ]
        #: Where the current line starts, and each lane's row in it.
        self.line = start
        self.row_pointers: list[Register] = []

    def locate(self, offsets: Register | None) -> None:
        """Set each lane's row, from its offset in the line, or to the line's only row."""
        if offsets is None:
            self.row_pointers = [self.line] * self.lanes
        else:
            self.row_pointers = [self.f.offset(self.line, at) for at in by_lane(self.f, offsets)]

    def prefetch_rows(self) -> None:
        """The processor follows neighbouring cache lines by itself, but not long strides."""
        ahead = self.f.op("mul", self.strides[-1], _PREFETCH_ROWS)
        for row in self.row_pointers:
            self._prefetch(self.f.offset(row, ahead))

    def entries(self, indices: Register) -> list[Register]:
        f, pairs = self.f, zip(self.row_pointers, by_lane(self.f, indices))
        return [f.offset(row, f.op("mul", i, self.table_stride)) for row, i in pairs]

    def load_blend(
        self, indices: Sequence[Register], weights: Sequence[Register]
    ) -> list[Register]:
        """The rows must be dense. The second term comes first, as `Arithmetic` would fuse them."""
        terms = list(zip(map(self.entries, indices), weights))
        return transpose.load_blend(
            self.f, terms[1::-1] + terms[2:], self.itemsize, self.operand.size
        )

    def load_scattered(self, pointers: Sequence[Register]) -> list[Register]:
        f, size = self.f, self.operand.size
        if self.access.dense:
            return transpose.load_rows(f, pointers, self.element, self.itemsize, size)
        components = []
        for offset in self.component_offsets:
            shifted = [f.offset(pointer, offset) for pointer in pointers]
            components += transpose.load_rows(f, shifted, self.element, self.itemsize, 1)
        return [self._in_native_order(x) for x in components]

    def load_one(self, row: Register) -> list[Register]:
        """The same row in every lane."""
        f, dense = self.f, range(0, self.row_bytes, self.itemsize)
        offsets = dense if self.access.dense else self.component_offsets
        numbers = [f.load(self.element, f.offset(row, offset)) for offset in offsets]
        return [self._in_native_order(f.splat(number, self.lanes)) for number in numbers]

    def load_runs(
        self, run: Register, size: Register, first: Register, last: Register
    ) -> list[Register]:
        """From `run` on, each run's row goes to the lanes from its start."""
        f, stride = self.f, self.strides[-2]
        row, start = f.offset(self.line, f.op("mul", run, stride)), f.op("mul", run, size)
        components, lanes = self.load_one(row), literals("i32", range(self.lanes))
        for _ in range(-(-self.lanes // SHORTEST_RUN)):
            start = f.op("add", start, size)
            row = f.select(f.op("icmp sle", start, last), f.offset(row, stride), row)
            lane = f.convert(
                "trunc", f.intrinsic("smin", f.op("sub", start, first), self.lanes), "i32"
            )
            reached = f.op("icmp sge", lanes, f.splat(lane, self.lanes))
            components = [f.select(reached, a, b) for a, b in zip(self.load_one(row), components)]
        return components

    def _in_native_order(self, x: Register) -> Register:
        if not self.access.swapped:
            return x
        bits = self.f.convert("bitcast", x, f"i{8 * self.itemsize}")
        return self.f.convert("bitcast", self.f.intrinsic("bswap", bits), self.element)

    def _prefetch(self, pointer: Register) -> None:
        self.f.call(
            "void", "llvm.prefetch.p0", pointer, *(literal("i32", hint) for hint in (0, 3, 1))
        )

    def load_packed(self, first: Register, count: Register) -> list[Register]:
        f, padding = self.f, self.access.padding
        rows = f.offset(self.line, f.op("mul", first, self.row_bytes))
        for ahead in range(0, self.row_bytes * self.lanes, 64):
            self._prefetch(f.offset(rows, _PREFETCH_BYTES + ahead))
        # The last row may have no padding after it, so its vector counts as a tail.
        with f.when(f.op("icmp slt", count, self.lanes + bool(padding)), [rows]) as source:
            source[0] = f.allocate(self.row_bytes * self.lanes)
            self._copy_rows(rows, source[0], count, literal("i64", self.lanes))
        size = self.operand.size + padding
        return transpose.load_packed(f, source[0], self.element, self.itemsize, size, self.lanes)

    def store_packed(
        self, components: Sequence[Register], first: Register, count: Register, streaming: Register
    ) -> None:
        f, is_tail = self.f, self.f.op("icmp slt", count, self.lanes)
        rows = f.offset(self.line, f.op("mul", first, self.row_bytes))
        stage = f.allocate(self.row_bytes * self.lanes)
        pieces = transpose.packed_pieces(f, components, self.itemsize)
        step = pieces[0].lanes * self.itemsize
        aligned = f.op("icmp eq", f.op("and", f.convert("ptrtoint", rows, "i64"), 15), 0)
        around_cache = f.op("and", f.op("and", streaming, aligned), f.op("xor", is_tail, 1))
        with f.when(around_cache, seldom=False):
            for i, piece in enumerate(pieces):
                f.do(f"store {piece}, {f.offset(rows, i * step)}, align {step}, !nontemporal !0")
        with f.when(f.op("xor", around_cache, 1), seldom=False):
            destination = f.select(is_tail, stage, rows)
            for i, piece in enumerate(pieces):
                f.store(piece, f.offset(destination, i * step))
            with f.when(is_tail):
                self._copy_rows(stage, rows, count, count)

    def store_scattered(self, components: Sequence[Register]) -> None:
        f, pointers = self.f, self.row_pointers
        if self.access.dense:
            return transpose.store_rows(f, pointers, components, self.itemsize)
        for component, offset in zip(components, self.component_offsets):
            transpose.store_rows(
                f, [f.offset(at, offset) for at in pointers], [component], self.itemsize
            )
        return None

    def _copy_rows(
        self, source: Register, destination: Register, count: Register, padded: Register
    ) -> None:
        """Copy `count` rows, and repeat the last until there are `padded`."""
        f, last = self.f, self.f.op("sub", count, 1)
        with f.repeat([literal("i64", 0)]) as state:
            row = state[0]
            at = f.offset(source, f.op("mul", f.intrinsic("smin", row, last), self.row_bytes))
            numbers = f.load(vector(self.operand.size, self.element), at)
            f.store(numbers, f.offset(destination, f.op("mul", row, self.row_bytes)))
            state[0] = f.op("add", row, 1)
            state.append(f.op("icmp slt", state[0], padded))
