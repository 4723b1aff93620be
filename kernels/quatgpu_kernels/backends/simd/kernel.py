"""The loops around a formula.

The kernel computes rows `start` to `stop` of the flattened batch. The batch is a number of lines,
and vectors run along a line. A row is computed by the same instructions wherever it lies.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

from ...ir.graph import Value, node
from ...ir.passes import invariants, lower, rewrite, schedule
from ...numerics.elementary import POLYNOMIAL_FORMS
from ...numerics.precision import rint_by_addition, split_product_error
from ...tracing.operation import Program
from .arithmetic import Arithmetic
from .blends import SHORTEST_ENTRY, with_blends
from .entry import Entry
from .ir import Function, Register, literal, literals
from .memory import Array
from .runs import Runs
from .variant import Target, Variant

# Adding this rounds a float64 to a whole number, and leaves that number in its lowest bits.
_WHOLE = 1.5 * 2.0**52
_WHOLE_BITS = 0x4338000000000000
_LENGTHS = "the lengths of the tables"


def generate(program: Program, variant: Variant, target: Target) -> str:
    """The kernel as LLVM IR."""
    return _Kernel(program, variant, target).text


def lowered(values: Sequence[Value], target: Target) -> list[Value]:
    """In terms of the ops that this processor has."""
    formulas = dict(POLYNOMIAL_FORMS)
    if not target.has_fma:
        formulas |= {"product_error": split_product_error, "rint": rint_by_addition}
    return lower(values, formulas)


def _fixed_length(value: Value) -> Value:
    """Every row's table has the same length, wherever its entries lie."""
    return (
        node("length", (), value.dtype, (_LENGTHS, *value.data)) if value.op == "length" else value
    )


class _Kernel:
    def __init__(self, program: Program, variant: Variant, target: Target) -> None:
        f = self.f = Function()
        self.program, self.variant = program, variant
        self.lanes = target.lanes(program)
        blended = {
            operand.name
            for operand, access in zip(program.inputs, variant.accesses)
            if operand.table
            and access.dense
            and access.mode != "abreast"
            and operand.size >= SHORTEST_ENTRY
        }
        self.results = rewrite(with_blends(lowered(program.values, target), blended), _fixed_length)
        self.arithmetic = Arithmetic(f, self.lanes, self._read)
        self._loaded: dict[Hashable, list[Register]] = {}

        entry = Entry(f)
        geometry = entry.geometry
        self.streaming = f.op("icmp ne", next(geometry), 0)
        self.sizes = [next(geometry) for _ in range(variant.outer_axes + variant.line_axes)]
        self.arrays: dict[str, Array] = {}
        for i, (operand, access) in enumerate(zip(program.operands, variant.accesses)):
            data = f.offset(entry.data_of(i), next(geometry))
            self.arrays[operand.name] = Array(
                f, self.lanes, operand, access, data, len(self.sizes), geometry
            )
        self.arithmetic.tables = self.arrays
        self._lines(entry.start, entry.stop)
        with f.when(self.streaming):
            f.do("fence seq_cst")  # Streaming stores are not ordered as others are.
        self.text = entry.text()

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
        uniform.add(_LENGTHS)
        for name, array in arrays.items():
            if name in uniform and array.operand in self.program.inputs and not array.operand.table:
                self._loaded[name] = array.load_one(array.line)
            elif array.operand in self.program.outputs:
                array.choose_stores(start, self.streaming)
        once = schedule(invariants(self.results, uniform))
        self.arithmetic.emit(once)
        known = [step.value for step in once]
        runs = self._runs(uniform, known)
        steps = schedule(self.results, known + (runs.values if runs else []))

        with f.repeat([start, *(runs.first_state(start) if runs else [])]) as state:
            first = state[0]
            count = f.op("sub", stop, first)
            if runs:
                state[1:] = runs.advance(first, state[1:])
            self._locate_rows(start, first, count)
            self._load(first, count)
            self.arithmetic.emit(steps)
            self._store(first, count)
            state[0] = f.op("add", first, self.lanes)
            state.append(f.op("icmp sgt", count, self.lanes))

    def _runs(self, uniform: set[str], known: list[Value]) -> Runs | None:
        """The work that changes only from one run to the next, if any operand has runs."""
        arrays = {name: a for name, a in self.arrays.items() if a.access.mode == "runs"}
        if not arrays:
            return None
        values = invariants(self.results, uniform.union(arrays))
        # A sum is fused with the factors of a product, not with its result.
        values += [factor for value in values if value.op == "mul" for factor in value.args]
        values = [value for value in dict.fromkeys(values) if value not in known]

        def compute(runs: list[Register]) -> None:
            for name, array in arrays.items():
                self._loaded[name] = array.load_runs(runs)
            self.arithmetic.emit(schedule(values, known))

        return Runs(self.arithmetic, values, compute, *self.sizes[-2:])

    def _load(self, first: Register, count: Register) -> None:
        for operand in self.program.inputs:
            array = self.arrays[operand.name]
            if array.access.mode == "packed":
                self._loaded[operand.name] = array.load_packed(first, count)
            elif array.access.planar:
                self._loaded[operand.name] = array.load_planar(count)
            elif array.access.mode == "strided" and not operand.table:
                self._loaded[operand.name] = array.load_scattered(array.row_pointers())

    def _store(self, first: Register, count: Register) -> None:
        results = self.program.by_output(self.arithmetic.get(self.results))
        for operand, components in zip(self.program.outputs, results):
            array = self.arrays[operand.name]
            if array.access.mode == "packed":
                array.store_packed(components, first, count)
            else:
                array.store_scattered(components)

    def _locate_rows(self, start: Register, first: Register, count: Register) -> None:
        """Find each lane's row in the strided operands. Lanes past the end repeat the last row."""
        f = self.f
        if any(array.access.mode == "abreast" for array in self.arrays.values()):
            column = f.op("urem", first, self.sizes[-1]) if self.variant.line_axes > 1 else first
            self._columns = column, self.sizes[-1]
        strided = [array for array in self.arrays.values() if array.access.mode == "strided"]
        if strided and self.variant.line_axes > 1:
            self._find_offsets(strided, first, count)
        elif strided:
            # Along one axis, the lanes lie alike in every vector but the last.
            is_first, is_tail = f.op("icmp eq", first, start), f.op("icmp slt", count, self.lanes)
            with f.when(f.op("or", is_first, is_tail)):
                self._find_offsets(strided, literal("i64", 0), count)
            for array in strided:
                array.move_to(first)

    def _find_offsets(self, strided: list[Array], first: Register, count: Register) -> None:
        f, lanes = self.f, self.lanes
        last = f.op("sub", f.op("add", first, count), 1)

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
            array.locate(f.op("sub", f.convert("bitcast", offsets, "i64"), _WHOLE_BITS))

    def _read(self, value: Value, args: list[Register]) -> Register:
        f = self.f
        if value.op == "length":
            return f.splat(self.arrays[value.data[1]].length, self.lanes)
        array, component = self.arrays[value.data[0]], int(value.data[1])
        if value.op == "input":
            return self._loaded[array.operand.name][component]
        # One load serves all the components of an entry, as far as it is sure to have run.
        key = (array.operand.name, *args)
        if (entry := self._loaded.get((key, f.block))) is None:
            if value.op == "blend":
                entry = array.load_blend(args[::2], args[1::2])
            elif array.access.mode == "abreast":
                entry = array.load_abreast(args[0], *self._columns)
            else:
                entry = array.load_entries(args[0])
            self._loaded[key, f.block] = entry
        return entry[component]
