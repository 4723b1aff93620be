"""One operand while a kernel is being written: its loads and stores, a vector of rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from ...numerics.storage import machine_type
from ...tracing.operation import Operand
from . import transpose
from .ir import Function, Register, element_type, literal, literals, vector
from .variant import Access

_PREFETCH_BYTES, _PREFETCH_ROWS = 4096, 32


def _reloaded(f: Function, slots: Register, lane: int) -> Register:
    """Through the stack: reloading a lane is cheaper than extracting it."""
    return f.let("i64", f"load volatile i64, {f.offset(slots, 8 * lane)}")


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
        if access.adjacent:
            self.table_stride = literal("i64", self.row_bytes)
        self.component_offsets = [literal("i64", 0)]
        for size in operand.shape:
            stride = next(geometry)
            self.component_offsets = [
                f.op("add", f.op("mul", stride, i), offset)
                for offset in self.component_offsets
                for i in range(size)
            ]
        if access.planar:
            self._planes = self._on_stack(self.component_offsets)
        #: Where the current line starts.
        self.line = start
        # A strided row is at its lane's offset from the origin, or else from the line's start.
        self._origin: Register | None = None
        self._offsets = f.allocate(8 * lanes)

    def locate(self, offsets: Register) -> None:
        """Set each lane's offset."""
        self.f.do(f"store volatile {offsets}, {self._offsets}, align 64")

    def move_to(self, first: Register) -> None:
        """Put the origin at this row of a line that has one axis."""
        f, stride = self.f, self.strides[-1]
        self._origin = f.offset(self.line, f.op("mul", first, stride))
        if self.access.far:
            ahead = f.op("mul", stride, _PREFETCH_ROWS)
            for row in self.row_pointers():
                self.prefetch(f.offset(row, ahead))

    def row_pointers(self, count: int | None = None) -> list[Register]:
        """For all the lanes, or for the first few."""
        lanes = count or self.lanes
        if self.access.mode == "uniform":
            return [self.line] * lanes
        return [self._row_at(self._offsets, lane) for lane in range(lanes)]

    def _row_at(self, offsets: Register, lane: int) -> Register:
        return self.f.offset(self._origin or self.line, _reloaded(self.f, offsets, lane))

    def _entries(self, indices: Register) -> Callable[[int], Register]:
        """From a lane, its entry. There are too few registers to hold every lane's at once."""
        f, slots = self.f, self.f.allocate(8 * self.lanes)
        offsets = f.op("mul", indices, f.splat(self.table_stride, self.lanes))
        if self.access.mode != "uniform":
            offsets = f.op("add", offsets, f.load(offsets.type, self._offsets))
        f.do(f"store volatile {offsets}, {slots}, align 64")
        return partial(self._row_at, slots)

    def load_entries(self, indices: Register) -> list[Register]:
        return self.load_scattered([*map(self._entries(indices), range(self.lanes))])

    def load_abreast(
        self, indices: Register, column: Register, columns: Register
    ) -> list[Register]:
        """The first lane's table is in this column, and after the last column comes the first.

        Lanes that all want one index usually find their entries packed. Others copy them together.
        """
        f, lanes, size = self.f, self.lanes, self.operand.size

        first = f.let("i64", f"extractelement {indices}, i32 0")
        start = f.offset(self.line, f.op("mul", column, self.row_bytes))
        packed = f.offset(start, f.op("mul", first, self.table_stride))
        before_wrap = f.op("sub", columns, column)
        differ = f.any(f.op("icmp ne", indices, f.splat(first, lanes)))
        is_apart = f.op("or", differ, f.op("icmp slt", before_wrap, lanes))
        with f.when(is_apart, [packed], seldom=False) as source:
            # Lanes past the end of the line wrap round too, and so stay inside the array.
            wrapped = f.op("icmp sge", literals("i64", range(lanes)), f.splat(before_wrap, lanes))
            back = f.splat(f.op("mul", columns, self.row_bytes), lanes)
            offsets = f.op("mul", indices, f.splat(self.table_stride, lanes))
            slots, source[0] = f.allocate(8 * lanes), f.allocate(self.row_bytes * lanes)
            offsets = f.op("sub", offsets, f.select(wrapped, back, 0))
            f.do(f"store volatile {offsets}, {slots}, align 64")
            for lane in range(lanes):
                row = f.offset(f.offset(start, _reloaded(f, slots, lane)), lane * self.row_bytes)
                numbers = f.load(vector(size, self.element), row)
                f.store(numbers, f.offset(source[0], lane * self.row_bytes))
        return transpose.load_packed(f, source[0], self.element, self.itemsize, size, lanes)

    def load_blend(
        self, indices: Sequence[Register], weights: Sequence[Register]
    ) -> list[Register]:
        """The rows must be dense. The second term comes first, as `Arithmetic` would fuse them."""
        terms = list(zip(map(self._entries, indices), weights))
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

    def _on_stack(self, offsets: Sequence[Register]) -> Register:
        table = self.f.allocate(8 * len(offsets))
        for i, offset in enumerate(offsets):
            self.f.store(offset, self.f.offset(table, 8 * i))
        return table

    def load_planar(self, count: Register) -> list[Register]:
        """One load for each component. A tail is read from a copy, which has whole vectors."""
        f, step, size = self.f, self.lanes * self.itemsize, self.operand.size
        usual = [self._origin or self.line, self._planes]
        with f.when(f.op("icmp slt", count, self.lanes), usual) as source:
            staged = [literal("i64", i * step) for i in range(size)]
            source[:] = f.allocate(size * step), self._on_stack(staged)
            for offset, component in zip(staged, self.load_scattered(self.row_pointers())):
                f.store(component, f.offset(source[0], offset))
        offsets = (f.load("i64", f.offset(source[1], 8 * i)) for i in range(size))
        return [f.load(vector(self.lanes, self.element), f.offset(source[0], x)) for x in offsets]

    def load_one(self, row: Register) -> list[Register]:
        """The same row in every lane."""
        f, dense = self.f, range(0, self.row_bytes, self.itemsize)
        offsets = dense if self.access.dense else self.component_offsets
        numbers = [f.load(self.element, f.offset(row, offset)) for offset in offsets]
        return [self._in_native_order(f.splat(number, self.lanes)) for number in numbers]

    def load_runs(self, runs: Sequence[Register]) -> list[Register]:
        """Each lane gets the row of one run."""
        f, stride = self.f, self.strides[-2]
        return self.load_scattered([f.offset(self.line, f.op("mul", run, stride)) for run in runs])

    def _in_native_order(self, x: Register) -> Register:
        if not self.access.swapped:
            return x
        bits = self.f.convert("bitcast", x, f"i{8 * self.itemsize}")
        return self.f.convert("bitcast", self.f.intrinsic("bswap", bits), self.element)

    def prefetch(self, pointer: Register) -> None:
        self.f.call(
            "void", "llvm.prefetch.p0", pointer, *(literal("i32", hint) for hint in (0, 3, 1))
        )

    def load_packed(self, first: Register, count: Register) -> list[Register]:
        f, padding = self.f, self.access.padding
        rows = f.offset(self.line, f.op("mul", first, self.row_bytes))
        for ahead in range(0, self.row_bytes * self.lanes, 64):
            self.prefetch(f.offset(rows, _PREFETCH_BYTES + ahead))
        # The last row may have no padding after it, so its vector counts as a tail.
        with f.when(f.op("icmp slt", count, self.lanes + bool(padding)), [rows]) as source:
            source[0] = f.allocate(self.row_bytes * self.lanes)
            self._copy_rows(rows, source[0], count, literal("i64", self.lanes))
        size = self.operand.size + padding
        return transpose.load_packed(f, source[0], self.element, self.itemsize, size, self.lanes)

    def choose_stores(self, start: Register, streaming: Register) -> None:
        """Once for each line: whole vectors go around the cache, if asked and if aligned."""
        f = self.f
        address = f.convert(
            "ptrtoint", f.offset(self.line, f.op("mul", start, self.row_bytes)), "i64"
        )
        can_stream = f.op("and", streaming, f.op("icmp eq", f.op("and", address, 15), 0))
        self._fewest_to_stream = f.select(can_stream, literal("i64", self.lanes), 2**63 - 1)

    def store_packed(
        self, components: Sequence[Register], first: Register, count: Register
    ) -> None:
        f, is_tail = self.f, self.f.op("icmp slt", count, self.lanes)
        rows = f.offset(self.line, f.op("mul", first, self.row_bytes))
        stage = f.allocate(self.row_bytes * self.lanes)
        pieces = transpose.packed_pieces(f, components, self.itemsize)
        step = pieces[0].lanes * self.itemsize
        around_cache = f.op("icmp sge", count, self._fewest_to_stream)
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
        f, pointers = self.f, self.row_pointers()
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
