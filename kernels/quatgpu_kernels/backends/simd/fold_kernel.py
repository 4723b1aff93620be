"""The loops around a scan or a reduction.

It takes runs `start` to `stop`, one to a lane, and all the lanes step from entry to entry together.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, NamedTuple, TypeAlias

from ...ir.folds import AT_START, PREVIOUS, Values
from ...ir.graph import DType, Value
from ...ir.passes import invariants, schedule
from ...numerics.storage import machine_type
from ...tracing import stages
from ...tracing.operation import Operand, Program
from . import transpose
from .arithmetic import Arithmetic
from .entry import Entry, indices_of_lanes, offsets_of_lanes, on_a_cache_line
from .ir import Function, Register, element_type, literal, literals, vector
from .kernel import lowered
from .memory import Array
from .variant import CACHE_LINE, Access, Target

#: So many terms are combined with each other before they meet the earlier ones. In one long chain,
#: small terms would be rounded away.
BLOCK = 16
_LONG_TERM = 40
_ZERO, _BEFORE = literal("i64", 0), literal("i64", -1)

#: Whether the terms, combined from their block's start up to each entry, go to a buffer that
#: outlasts the call, or come from one. Both calls must take the same runs.
Spill: TypeAlias = Literal["write", "read"] | None


class FoldVariant(NamedTuple):
    axes: int
    accesses: tuple[Access, ...]
    #: Whether each operand has a row for each entry, and not one for a whole run.
    moving: tuple[bool, ...]
    spill: Spill = None


def lanes_for(program: Program, target: Target) -> int:
    itemsize = max(x.dtype.itemsize for x in stages.fold_of(program).identity)
    return max(target.vector_bytes // itemsize, 4)


def spill_bytes(program: Program, target: Target, runs: int, entries: int) -> int:
    """Room for so many runs, and for one vector more."""
    lanes, state = lanes_for(program, target), stages.fold_of(program).identity
    each = len(state) * max(x.dtype.itemsize for x in state)
    return (-(-runs // lanes) + 1) * lanes * (entries + 1) * each + 2 * CACHE_LINE


def generate(program: Program, variant: FoldVariant, target: Target) -> str:
    """The kernel as LLVM IR."""
    return _Kernel(program, variant, target).text


class _Shelf:
    """Room on the stack for some registers at each entry of a block, and at the one before it."""

    def __init__(self, f: Function, lanes: int, dtypes: Sequence[DType]) -> None:
        self._f, self._types = f, [vector(lanes, element_type(dtype)) for dtype in dtypes]
        self._pitch = lanes * max(dtype.itemsize for dtype in dtypes)
        self.entry_bytes = len(dtypes) * self._pitch
        self._memory = f.allocate((BLOCK + 1) * self.entry_bytes)

    def move_to(self, memory: Register, entry: Register) -> None:
        """Use other memory, from this entry of it on."""
        self._memory = self._f.offset(memory, self._f.op("mul", entry, self.entry_bytes))

    def _places(self, entry: Register) -> Iterator[Register]:
        f, size = self._f, len(self._types)
        start = f.offset(self._memory, f.op("mul", entry, self.entry_bytes))
        return (f.offset(start, i * self._pitch) for i in itertools.count(size))

    def put(self, entry: Register, registers: Sequence[Register]) -> None:
        """More registers than an entry has go on to the next."""
        for register, place in zip(registers, self._places(entry)):
            self._f.store(register, place)

    def get(self, entry: Register) -> list[Register]:
        return [self._f.load(*pair) for pair in zip(self._types, self._places(entry))]


class _Kernel:
    def __init__(self, program: Program, variant: FoldVariant, target: Target) -> None:
        f = self.f = Function()
        self.program, self.lanes = program, lanes_for(program, target)
        self.fold = stages.fold_of(program).changed(lambda values: lowered(values, target))
        self.finish = lowered(program.values, target)
        self.arithmetic = Arithmetic(f, self.lanes, self._read)
        self._loaded: dict[str, Sequence[Register]] = {}
        self._known: list[Value] = []

        parameters = Entry(f)
        geometry, start, stop = parameters.geometry, parameters.start, parameters.stop

        def data_of(slot: Register, address: Register) -> Register:
            return f.offset(parameters.data_of(slot), address)

        self.entries = next(geometry)
        self.sizes = [next(geometry) for _ in range(variant.axes)]
        self.first_run = next(geometry)
        self.run_strides = [next(geometry) for _ in range(variant.axes)]
        self.arrays: list[Array] = []
        self._ahead: dict[Array, tuple[Register, Register]] = {}
        for operand, access in zip(program.operands, variant.accesses):
            data = data_of(next(geometry), next(geometry))
            ahead = next(geometry), next(geometry)
            axes = variant.axes + 1
            self.arrays.append(Array(f, self.lanes, operand, access, data, axes, geometry))
            self._ahead[self.arrays[-1]] = ahead
        self.spill = variant.spill
        if self.spill:
            self._spilled = on_a_cache_line(f, data_of(next(geometry), next(geometry)))
        self.moving = [array for array, moves in zip(self.arrays, variant.moving) if moves]
        self.inputs = self.arrays[: len(program.inputs)]
        self.outputs = self.arrays[len(program.inputs) :]
        self._rows = {
            array: _Shelf(f, self.lanes, [machine_type(array.operand.dtype)] * array.operand.size)
            for array in self.inputs
            if array in self.moving
        }
        self._looked_back_at = [
            a for a in self._rows if a.operand in stages.looked_back_at(program)
        ]
        dtypes = [x.dtype for x in self.fold.identity]
        self._states = _Shelf(f, self.lanes, dtypes)
        is_long = not self.fold.commutes and len(schedule(self.fold.term)) > _LONG_TERM
        self._terms = _Shelf(f, self.lanes, dtypes) if is_long else None

        with f.repeat([start, _ZERO]) as state:
            self._vector(state[0], f.op("sub", stop, 1), state[1])
            state[:] = f.op("add", state[0], self.lanes), f.op("add", state[1], self.entries)
            state.append(f.op("icmp slt", state[0], stop))
        self.text = parameters.text()

    def _vector(self, first: Register, last: Register, entries_before: Register) -> None:
        """All the work on some runs. Lanes past the end repeat the last."""
        f, fold = self.f, self.fold
        indices = indices_of_lanes(f, self.lanes, first, last, self.sizes)
        self._is_first = f.op(
            "icmp eq", offsets_of_lanes(f, indices, self.run_strides, self.first_run), 0
        )
        for array in self.arrays:
            offsets = offsets_of_lanes(f, indices, array.strides, literal("i64", 0))
            if array in self._looked_back_at:
                earlier = f.op("sub", offsets, f.splat(array.strides[-1], self.lanes))
                array.locate(f.select(self._is_first, offsets, earlier))
                array.move_to(_ZERO)
                self._rows[array].put(_BEFORE, array.load_scattered(array.row_pointers()))
            array.locate(offsets)
        self._hoist()

        with f.repeat([_ZERO, *self._compute(fold.start)]) as state:
            count = f.intrinsic("smin", f.op("sub", self.entries, state[0]), BLOCK)
            self._set(fold.state("base"), state[1:])
            if self.spill:
                self._states.move_to(self._spilled, f.op("add", entries_before, state[0]))
            self._block(state[0], count)
            total = self._compute(fold.combined(fold.state("base"), fold.state("block")))
            stop = f.op("add", state[0], count)
            state[:] = stop, *total, f.op("icmp slt", stop, self.entries)
        if not fold.is_scan:
            self._set(fold.state("total"), state[1:])
            self._load(stages.read_by(self.finish, self.program.inputs))
            self._store(self._compute(self.finish), _ZERO)

    def _block(self, first: Register, count: Register) -> None:
        """Leave these entries' terms combined, as `state("block")`.

        It takes several short loops, since the processor overlaps the rounds of a long one badly.
        """
        for array in self._rows:
            self._gather(array, first, count)
        if self.spill == "read":
            total = self._states.get(self.f.op("sub", count, 1))
        else:
            total = self._combine_terms(first, count)
        if self.fold.is_scan:
            self._write_results(first, count)
        self._set(self.fold.state("block"), total)
        for array in self._looked_back_at:
            self._rows[array].put(_BEFORE, self._rows[array].get(literal("i64", BLOCK - 1)))

    def _combine_terms(self, first: Register, count: Register) -> list[Register]:
        f, fold, terms = self.f, self.fold, self.fold.term
        if self._terms:
            with self._each_entry(first, count) as (i, _):
                self._terms.put(i, self._compute(terms))
                self._prefetch(f.op("add", first, i))
            terms = fold.state("term")
        following = fold.combined(fold.state("block"), terms)
        with self._each_entry(first, count, self._compute(fold.identity)) as (i, state):
            self._set(fold.state("block"), state)
            if self._terms:
                self._set(terms, self._terms.get(i))
            else:
                self._prefetch(f.op("add", first, i))
            state[:] = self._compute(following)
            if fold.is_scan or self.spill:
                self._states.put(i, state)
        return state

    def _write_results(self, first: Register, count: Register) -> None:
        fold = self.fold
        results = fold.finished(self.finish, fold.combined(fold.state("base"), fold.state("block")))
        with self._each_entry(first, count) as (i, _):
            entry = self.f.op("add", first, i)
            self._set(fold.state("block"), self._states.get(i))
            self._store(self._compute(results), entry)
            if self.spill:
                self._prefetch(entry)

    def _gather(self, array: Array, first: Register, count: Register) -> None:
        """Put a block's rows on the shelf. Packed ones are loaded several at a time."""
        f, shelf, size = self.f, self._rows[array], array.operand.size
        done, several = _ZERO, max(16 // array.itemsize, 1)
        if array.access.mode == "packed" and size % several and several <= 4:
            with f.when(f.op("icmp eq", count, BLOCK), [done], seldom=False) as loaded:
                array.move_to(first)
                pointers = array.row_pointers()
                with f.repeat([_ZERO]) as state:
                    shift = f.op("mul", state[0], array.row_bytes)
                    rows = [f.offset(pointer, shift) for pointer in pointers]
                    numbers = transpose.load_rows(
                        f, rows, array.element, array.itemsize, size * several
                    )
                    shelf.put(state[0], numbers)
                    state[0] = f.op("add", state[0], several)
                    state.append(f.op("icmp slt", state[0], BLOCK))
                loaded[0] = count
            (done,) = loaded
        with f.when(f.op("icmp slt", done, count), seldom=False), f.repeat([_ZERO]) as state:
            array.move_to(f.op("add", first, state[0]))
            shelf.put(state[0], array.load_scattered(array.row_pointers()))
            state[0] = f.op("add", state[0], 1)
            state.append(f.op("icmp slt", state[0], count))

    @contextmanager
    def _each_entry(
        self, first: Register, count: Register, start: Sequence[Register] = ()
    ) -> Iterator[tuple[Register, list[Register]]]:
        """A loop with the inputs at hand. It gives the index in the block, and its variables."""
        f = self.f
        with f.repeat([_ZERO, *start]) as state:
            i, variables = state[0], state[1:]
            for array, shelf in self._rows.items():
                self._loaded[array.operand.name] = shelf.get(i)
                if array in self._looked_back_at:
                    self._loaded[PREVIOUS + array.operand.name] = shelf.get(f.op("sub", i, 1))
            flag = f.convert("uitofp", self._is_first, "float")
            is_later = f.op("icmp ne", f.op("or", first, i), 0)
            self._loaded[AT_START] = [f.select(is_later, literals("float", [0] * self.lanes), flag)]
            yield i, variables
            following = f.op("add", i, 1)
            state[:] = following, *variables, f.op("icmp slt", following, count)

    def _hoist(self) -> None:
        """Do once for a run what is the same for all its entries."""
        fixed = [array.operand for array in self.inputs if array not in self.moving]
        # A track of one entry has no stride along it, so `start` may read any input.
        at_start = stages.read_by(self.fold.start, self.program.inputs)
        self._load([*fixed, *at_start])
        repeated = (*self.fold.term, *(self.finish if self.fold.is_scan else ()))
        steps = schedule(invariants(repeated, {operand.name for operand in fixed}))
        self.arithmetic.emit(steps)
        self._known = [step.value for step in steps]

    def _prefetch(self, entry: Register) -> None:
        f = self.f
        for array in self.moving:
            distance, growth = self._ahead[array]
            array.move_to(entry)
            ahead = f.op("add", distance, f.op("mul", growth, entry))
            target = f.offset(array.row_pointers(1)[0], ahead)
            for line in range(0, array.row_bytes * self.lanes, CACHE_LINE):
                array.prefetch(f.offset(target, line))

    def _load(self, operands: Sequence[Operand]) -> None:
        """The rows at the runs' first entry."""
        for array in self.inputs:
            if array.operand in operands:
                array.move_to(_ZERO)
                row = array.load_scattered(array.row_pointers())
                self._loaded[array.operand.name] = self._loaded[PREVIOUS + array.operand.name] = row

    def _store(self, results: Sequence[Register], entry: Register) -> None:
        for array, components in zip(self.outputs, self.program.by_output(results)):
            array.move_to(entry)
            array.store_scattered(components)

    def _set(self, state: Values, registers: Sequence[Register]) -> None:
        rows: dict[str, list[Register]] = {}
        for value, register in zip(state, registers, strict=True):
            rows.setdefault(value.data[0], []).append(register)
        self._loaded |= rows

    def _compute(self, values: Sequence[Value]) -> list[Register]:
        self.arithmetic.emit(schedule(values, self._known))
        return self.arithmetic.get(values)

    def _read(self, value: Value, _args: list[Register]) -> Register:
        name, component = value.data
        register: Register = self._loaded[name][component]
        return register
