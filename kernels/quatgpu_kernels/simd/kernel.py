"""The loops and memory accesses around a formula.

    void kernel(PyArrayObject **arrays, int64 *geometry, int64 start, int64 stop)

computes rows `start` to `stop` of the flattened batch. The batch is a number of lines, and vectors
run along a line. A row is computed by the same instructions wherever it lies.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Literal, NamedTuple

from ..formulas.elementary import POLYNOMIAL_FORMS
from ..formulas.precision import rint_by_addition, split_product_error
from ..formulas.storage import machine_type
from ..graph import Value
from ..layout import Placement, Shape, is_packed, packed_strides
from ..operation import Operand, Program
from ..passes import invariants, lower, schedule
from . import transpose
from .arithmetic import Arithmetic
from .ir import Function, Register, element_type, literal, literals, vector

# A shorter last axis wastes too much on its tail, so the line then spans all axes.
_SHORTEST_LINE = 512
_PREFETCH_BYTES = 2048
#: Where NumPy's C interface keeps an array's data pointer. Asking for it from Python would take
#: longer than a small kernel runs.
DATA_OFFSET = object.__basicsize__


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str
    vector_bytes: int
    has_fma: bool


class Access(NamedTuple):
    """How an operand's rows lie along a line."""

    mode: Literal["packed", "uniform", "strided"]
    #: A row's own components follow each other.
    dense: bool = True
    swapped: bool = False


class Variant(NamedTuple):
    """What a kernel is specialised on, beside its program."""

    outer_axes: int
    line_axes: int
    accesses: tuple[Access, ...]


def choose_variant(
    program: Program, sizes: Shape, placements: Sequence[Placement], swapped: Sequence[bool]
) -> Variant:
    line = sizes[-1:] if sizes[-1] >= _SHORTEST_LINE else sizes
    accesses = []
    for operand, placement, swap in zip(program.operands, placements, swapped):
        within = placement.row[operand.table :]
        dense = not swap and within == packed_strides(operand.shape, operand.dtype.itemsize)
        if not any(placement.batch[-len(line) :]):
            accesses.append(Access("uniform", dense, swap))
        elif dense and not operand.table and is_packed(operand, placement, line):
            accesses.append(Access("packed"))
        else:
            accesses.append(Access("strided", dense, swap))
    return Variant(len(sizes) - len(line), len(line), tuple(accesses))


def geometry(
    sizes: Shape, placements: Sequence[Placement], lengths: Sequence[int], streaming: bool
) -> list[int]:
    """The kernel's second argument. `lengths` has one entry for each operand."""
    numbers = [streaming, *sizes]
    for placement, length in zip(placements, lengths):
        numbers += [length, *placement.batch, *placement.row]
    return numbers


def generate(program: Program, variant: Variant, target: Target) -> str:
    """The kernel as LLVM IR."""
    return _Kernel(program, variant, target).text


class _Array:
    """One operand while the kernel is being written."""

    def __init__(
        self,
        kernel: _Kernel,
        operand: Operand,
        access: Access,
        start: Register,
        numbers: Iterator[Register],
    ) -> None:
        self.f, self.lanes = kernel.f, kernel.lanes
        self.operand, self.access, self.start = operand, access, start
        self.element = element_type(machine_type(operand.dtype))
        self.itemsize = operand.dtype.itemsize
        self.row_bytes = operand.size * self.itemsize
        self.length = next(numbers)
        self.strides = [next(numbers) for _ in kernel.sizes]
        self.table_stride = next(numbers) if operand.table else literal("i64", 0)
        self.component_offsets = [literal("i64", 0)]
        for size in operand.shape:
            stride = next(numbers)
            self.component_offsets = [
                self.f.op("add", self.f.op("mul", stride, i), offset)
                for offset in self.component_offsets
                for i in range(size)
            ]
        # Set for each line, and for each vector of rows.
        self.line = start
        self.row_offsets = literals("i64", [0] * self.lanes)
        self.row_pointers: list[Register] = []

    def pointers(self, offsets: Register) -> list[Register]:
        # Through the stack: reloading a lane is cheaper than extracting it.
        f, slots = self.f, self.f.allocate(8 * self.lanes)
        f.do(f"store volatile {offsets}, {slots}, align 64")
        lanes = [f.offset(slots, 8 * lane) for lane in range(self.lanes)]
        return [f.offset(self.line, f.let("i64", f"load volatile i64, {at}")) for at in lanes]

    def load_scattered(self, pointers: Sequence[Register]) -> list[Register]:
        f, size = self.f, self.operand.size
        if self.access.dense:
            return transpose.load_rows(f, pointers, self.element, self.itemsize, size)
        components = []
        for offset in self.component_offsets:
            shifted = [f.offset(pointer, offset) for pointer in pointers]
            components += transpose.load_rows(f, shifted, self.element, self.itemsize, 1)
        return [self._in_native_order(x) for x in components]

    def load_uniform(self) -> list[Register]:
        f = self.f
        numbers = [f.load(self.element, f.offset(self.line, at)) for at in self.component_offsets]
        return [self._in_native_order(f.splat(number, self.lanes)) for number in numbers]

    def _in_native_order(self, x: Register) -> Register:
        if not self.access.swapped:
            return x
        bits = self.f.convert("bitcast", x, f"i{8 * self.itemsize}")
        return self.f.convert("bitcast", self.f.intrinsic("bswap", bits), self.element)

    def load_packed(self, first: Register, count: Register, is_tail: Register) -> list[Register]:
        f = self.f
        rows = f.offset(self.line, f.op("mul", first, self.row_bytes))
        for ahead in range(0, self.row_bytes * self.lanes, 64):
            hints = [literal("i32", hint) for hint in (0, 3, 1)]
            f.call("void", "llvm.prefetch.p0", f.offset(rows, _PREFETCH_BYTES + ahead), *hints)
        with f.when(is_tail, [rows]) as source:
            source[0] = f.allocate(self.row_bytes * self.lanes)
            self._copy_rows(rows, source[0], count, literal("i64", self.lanes))
        size = self.operand.size
        return transpose.load_packed(f, source[0], self.element, self.itemsize, size, self.lanes)

    def store_packed(
        self,
        components: Sequence[Register],
        first: Register,
        count: Register,
        is_tail: Register,
        streaming: Register,
    ) -> None:
        f = self.f
        rows = f.offset(self.line, f.op("mul", first, self.row_bytes))
        stage = f.allocate(self.row_bytes * self.lanes)
        pieces = transpose.packed_pieces(f, components, self.itemsize)
        step = pieces[0].lanes * self.itemsize
        aligned = f.op("icmp eq", f.op("and", f.convert("ptrtoint", rows, "i64"), 15), 0)
        around_cache = f.op("and", f.op("and", streaming, aligned), f.op("xor", is_tail, 1))
        with f.when(around_cache):
            for i, piece in enumerate(pieces):
                f.do(f"store {piece}, {f.offset(rows, i * step)}, align {step}, !nontemporal !0")
        with f.when(f.op("xor", around_cache, 1)):
            destination = f.select(is_tail, stage, rows)
            for i, piece in enumerate(pieces):
                f.store(piece, f.offset(destination, i * step))
            with f.when(is_tail):
                self._copy_rows(stage, rows, count, count)

    def store_scattered(self, components: Sequence[Register]) -> None:
        f = self.f
        for lane, pointer in enumerate(self.row_pointers):
            for component, offset in zip(components, self.component_offsets):
                number = f.let(self.element, f"extractelement {component}, i32 {lane}")
                f.store(number, f.offset(pointer, offset))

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


class _Kernel:
    def __init__(self, program: Program, variant: Variant, target: Target) -> None:
        f = self.f = Function()
        self.program, self.variant = program, variant
        widest = max(4, *(output.dtype.itemsize for output in program.outputs))
        self.lanes = max(4, target.vector_bytes // widest)
        formulas = dict(POLYNOMIAL_FORMS)
        if not target.has_fma:
            formulas |= {"product_error": split_product_error, "rint": rint_by_addition}
        self.results = lower(program.values, formulas)
        self.arithmetic = Arithmetic(f, self.lanes, self._read)
        self._loaded: dict[Hashable, list[Register]] = {}

        pointers, numbers = Register("ptr", "%arrays"), Register("ptr", "%geometry")
        start, stop = Register("i64", "%start"), Register("i64", "%stop")
        geometry = (f.load("i64", f.offset(numbers, 8 * i)) for i in range(1 << 30))
        self.streaming = f.op("icmp ne", next(geometry), 0)
        self.sizes = [next(geometry) for _ in range(variant.outer_axes + variant.line_axes)]
        self.arrays: dict[str, _Array] = {}
        for i, (operand, access) in enumerate(zip(program.operands, variant.accesses)):
            data = f.load("ptr", f.offset(f.load("ptr", f.offset(pointers, 8 * i)), DATA_OFFSET))
            self.arrays[operand.name] = _Array(self, operand, access, data, geometry)
        self._lines(start, stop)
        with f.when(self.streaming):
            f.do("fence seq_cst")  # Streaming stores are not ordered as others are.
        self.text = f.text("kernel", [pointers, numbers, start, stop])

    def _lines(self, start: Register, stop: Register) -> None:
        f, outer = self.f, self.variant.outer_axes
        length = self.sizes[outer]
        for size in self.sizes[outer + 1 :]:
            length = f.op("mul", length, size)
        with f.repeat([f.op("udiv", start, length) if outer else literal("i64", 0)]) as state:
            origin, rest = f.op("mul", state[0], length), state[0]
            for axis in reversed(range(outer)):
                index = f.op("urem", rest, self.sizes[axis]) if axis else rest
                rest = f.op("udiv", rest, self.sizes[axis])
                for array in self.arrays.values():
                    array.line = f.offset(array.line, f.op("mul", index, array.strides[axis]))
            remaining = f.op("sub", stop, origin)
            first = f.intrinsic("smax", f.op("sub", start, origin), 0)
            self._line(first, f.intrinsic("smin", remaining, length))
            state[:] = f.op("add", state[0], 1), f.op("icmp sgt", remaining, length)

    def _line(self, start: Register, stop: Register) -> None:
        f, arrays = self.f, self.arrays
        uniform = {name for name, array in arrays.items() if array.access.mode == "uniform"}
        for name, array in arrays.items():
            if name in uniform and not array.operand.table:
                self._loaded[name] = array.load_uniform()
        once = schedule(invariants(self.results, uniform))
        self.arithmetic.emit(once)

        with f.repeat([start]) as state:
            first = state[0]
            count = f.op("sub", stop, first)
            is_tail = f.op("icmp slt", count, self.lanes)
            self._locate_rows(first, f.op("sub", stop, 1))
            for operand in self.program.inputs:
                array = arrays[operand.name]
                if array.access.mode == "packed":
                    self._loaded[operand.name] = array.load_packed(first, count, is_tail)
                elif array.access.mode == "strided" and not operand.table:
                    self._loaded[operand.name] = array.load_scattered(array.row_pointers)
            self.arithmetic.emit(schedule(self.results, [step.value for step in once]))
            results = self.program.by_output(self.arithmetic.get(self.results))
            for operand, components in zip(self.program.outputs, results):
                array = arrays[operand.name]
                if array.access.mode == "packed":
                    array.store_packed(components, first, count, is_tail, self.streaming)
                else:
                    array.store_scattered(components)
            state[:] = f.op("add", first, self.lanes), f.op("icmp sgt", count, self.lanes)

    def _locate_rows(self, first: Register, last: Register) -> None:
        """Find each lane's row in the strided operands. Lanes past the end repeat the last row."""
        f, lanes = self.f, self.lanes
        strided = [array for array in self.arrays.values() if array.access.mode == "strided"]
        if not strided:
            return

        def spread(number: Register) -> Register:
            return f.splat(f.convert("sitofp", number, "double"), lanes)

        # Vectors cannot divide integers, and float64 holds any index or offset exactly.
        rest = f.op("fadd", spread(first), literals("double", range(lanes)))
        rest = f.select(f.op("fcmp olt", rest, spread(last)), rest, spread(last))
        indices = {}
        for axis in range(len(self.sizes) - 1, self.variant.outer_axes, -1):
            size = spread(self.sizes[axis])
            reciprocal = f.op("fdiv", literals("double", [1] * lanes), size)
            quotient = f.op("fsub", f.op("fmul", f.op("fadd", rest, 0.5), reciprocal), 0.5)
            quotient = f.op("fsub", f.op("fadd", quotient, _WHOLE), _WHOLE)
            indices[axis], rest = f.op("fsub", rest, f.op("fmul", quotient, size)), quotient
        indices[self.variant.outer_axes] = rest
        for array in strided:
            offsets = literals("double", [_WHOLE] * lanes)
            for axis, index in indices.items():
                offsets = f.intrinsic("fmuladd", index, spread(array.strides[axis]), offsets)
            array.row_offsets = f.op("sub", f.convert("bitcast", offsets, "i64"), _WHOLE_BITS)
            if not array.operand.table:
                array.row_pointers = array.pointers(array.row_offsets)

    def _read(self, value: Value, args: list[Register]) -> Register:
        f, array = self.f, self.arrays[value.data[0]]
        if value.op == "length":
            return f.splat(array.length, self.lanes)
        component: int = value.data[1]
        if value.op == "input":
            return self._loaded[array.operand.name][component]
        # One load serves all the components of an entry, as far as it is sure to have run.
        key = (array.operand.name, args[0], f.block)
        if key not in self._loaded:
            entry = f.op("mul", args[0], f.splat(array.table_stride, self.lanes))
            pointers = array.pointers(f.op("add", entry, array.row_offsets))
            self._loaded[key] = array.load_scattered(pointers)
        return self._loaded[key][component]


# Adding this rounds a float64 to a whole number, and leaves that number in its lowest bits.
_WHOLE = 1.5 * 2.0**52
_WHOLE_BITS = 0x4338000000000000
