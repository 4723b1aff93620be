"""The kernel of one sweep of a scan or a reduction. `fold_tiles.py` says how blocks share it.

Each thread combines its few entries of a tile, and the threads of a track then combine their states
through shared memory. The order is fixed and nothing is atomic, so results repeat.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import count

import numpy as np

from ...ir.folds import AT_START, PREVIOUS, Values
from ...ir.graph import FLOAT32, INDEX, DType, Value
from ...ir.passes import lower, rewrite
from ...numerics.elementary import POLYNOMIAL_FORMS
from ...numerics.storage import machine_type
from ...tracing import stages
from ...tracing.operation import Program
from .dialects import Dialect
from .fold_memory import Memory
from .fold_tiles import EXCHANGE_BYTES, TILED, FoldVariant
from .printer import Printer
from .source import kernel_block
from .variant import BLOCK


def generate(
    program: Program, variant: FoldVariant, geometry: Mapping[str, np.generic], dialect: Dialect
) -> str:
    """A whole source file with one kernel in it. Only the geometry's names and types matter."""
    kernel = _Kernel(program, variant, dialect)
    p, types = kernel.printer, {name: number.dtype for name, number in geometry.items()}
    with kernel_block(p, program, variant.modes, types):
        kernel.body()
    return "\n".join([dialect.preamble(), "", *p.lines, ""])


class _Kernel:
    """A state is a tuple of graph inputs, and `_text` spells each input's components."""

    def __init__(self, program: Program, variant: FoldVariant, dialect: Dialect) -> None:
        self.program, self.variant, self.printer = program, variant, Printer(dialect)
        self.fold = stages.fold_of(program)
        self.memory = Memory(self.printer, program, variant)
        self._text: dict[str, Sequence[str]] = {}
        self._edges: dict[str, list[str]] = {}
        self._serials = count()
        repeated = (*self.fold.term, *(program.values if self.fold.is_scan else ()))
        self._each = stages.read_by(repeated, program.inputs)
        self._fixed = [o for o in self._each if self.memory.modes[o] in ("fixed", "value")]
        self._turns = self._plan_exchange()

    def body(self) -> None:
        p, memory, fold = self.printer, self.memory, self.fold
        memory.find_place()
        for dtype, lines in self._exchange_lines().items():
            p.line("tile", dtype, name=f"exchange_{dtype.name}", length=lines * BLOCK)
        for operand in self._fixed:
            row = memory.copy(operand, f"{operand.name}_fixed", memory.in_memory(operand, None))
            self._text[operand.name] = self._text[PREVIOUS + operand.name] = row

        carry = self._variables("so_far", fold.identity)
        if fold.start != fold.identity:
            with p.block("if", value="part == 0"):
                self._look_at_first_entry(fold.start)
                self._assign(carry, fold.start)
            self._exchange(carry, {carry: ("part > 0", f"thread - part * {memory.part_step}")})
        with memory.loop("base", "0", "count", "base + span", INDEX):
            memory.let("here", memory.least("count - base", memory.cast("span", INDEX)))
            self._tile(carry)
        if fold.commutes:
            self._assign(carry, self._combine_parts(carry)[1])
        if not fold.is_scan:
            self._finish_tracks(carry)

    def _tile(self, carry: Values) -> None:
        p, memory, fold = self.printer, self.memory, self.fold
        self._keep_rows_before_tile()
        for operand in memory.tiled(self.program.inputs):
            memory.move(operand)
        p.line("barrier")
        own = self._variables("own", fold.identity)
        with self._each_entry("entry"):
            self._assign(own, fold.combined(own, fold.term))
        if fold.commutes:  # The parts can then meet once, after the last tile.
            self._assign(carry, fold.combined(carry, own))
            p.line("barrier")
            return
        before, whole = self._combine_parts(own)
        if fold.is_scan:
            self._write_results(self._variables("lead", fold.combined(carry, before)))
        self._assign(carry, fold.combined(carry, whole))

    def _write_results(self, state: Values) -> None:
        """Go through the thread's entries again, from the state before the first."""
        with self._each_entry("again"):
            self._assign(state, self.fold.combined(state, self.fold.term))
            self._store(state, "again")
        self.printer.line("barrier")
        for operand in self.memory.tiled(self.program.outputs):
            self.memory.move(operand)

    def _finish_tracks(self, total: Values) -> None:
        memory = self.memory
        with self.printer.block("if", value=memory.all("active", "part == 0")):
            self._look_at_first_entry(self.program.values)
            self._store(total, None)
        self.printer.line("barrier")
        for operand in memory.tiled(self.program.outputs):
            memory.move(operand, one_entry=True)

    def _store(self, total: Values, entry: str | None) -> None:
        results = self._compute(self.fold.finished(self.program.values, total))
        for operand, numbers in zip(self.program.outputs, self.program.by_output(results)):
            self._set(self.memory.row(operand, entry), numbers)

    def _look_at_first_entry(self, values: Values) -> None:
        for operand in stages.read_by(values, self.program.inputs):
            if operand not in self._fixed:
                self._text[operand.name] = self.memory.in_memory(operand, None)

    @contextmanager
    def _each_entry(self, entry: str) -> Iterator[None]:
        """Loop over the thread's entries of the tile, with the inputs at hand."""
        p, memory, depth = self.printer, self.memory, self.variant.depth
        first = f"part * {depth}"
        with (
            memory.loop(entry, first, f"{first} + {depth}", f"{entry} + 1"),
            p.block("if", value=memory.all("active", f"{entry} < here")),
        ):
            p.line("let", name="is_first", value=f"run + base + {entry} == 0")
            self._text[AT_START] = [
                memory.cast(memory.spell("where", "is_first", "1", "0"), FLOAT32)
            ]
            for operand in self._each:
                if operand not in self._fixed:
                    self._text[operand.name] = memory.row(operand, entry)
            self._look_back(entry)
            yield

    def _look_back(self, entry: str) -> None:
        p, memory = self.printer, self.memory
        for operand in stages.looked_back_at(self.program):
            if operand in self._fixed:
                continue
            name, is_tiled = operand.name, memory.modes[operand] in TILED
            stays = f"{entry} == 0" if is_tiled else "is_first"
            memory.let(f"{name}_behind", memory.spell("where", stays, entry, f"{entry} - 1"))
            row = memory.copy(operand, f"{name}_before", memory.row(operand, f"{name}_behind"))
            self._text[PREVIOUS + name] = row
            if is_tiled:
                with p.block("if", value=memory.all(stays, "run + base > 0")):
                    self._set(row, self._edges[name])

    def _keep_rows_before_tile(self) -> None:
        """Those that a track's first part looks back at. They end the tile before, if any."""
        p, memory = self.printer, self.memory
        operands = memory.tiled(stages.looked_back_at(self.program))
        for operand in operands:
            zeros = [memory.cast("0", machine_type(operand.dtype))] * operand.size
            row = self._edges[operand.name] = memory.copy(operand, f"{operand.name}_edge", zeros)
            with p.block("if", value=memory.all("active", "part == 0", "base > 0")):
                self._set(row, memory.row(operand, "(span - 1)"))
            with p.block("if", value=memory.all("active", "part == 0", "base == 0", "run > 0")):
                self._set(row, memory.in_memory(operand, "-1"))
        if operands:
            p.line("barrier")

    def _set(self, places: Sequence[str], numbers: Sequence[str]) -> None:
        for place, number in zip(places, numbers):
            self.printer.line("assign", name=place, value=number)

    def _combine_parts(self, own: Values) -> tuple[Values, Values]:
        """A track's earlier parts combined, and all its parts, as Hillis and Steele do it."""
        memory, fold, step = self.memory, self.fold, self.memory.part_step
        with memory.loop("reach", "1", "parts", "2 * reach"):
            other, has_other = self._variables("other", fold.identity), "part >= reach"
            self._exchange(own, {other: (has_other, f"thread - reach * {step}")})
            with self.printer.block("if", value=memory.all("active", has_other)):
                self._assign(own, fold.combined(other, own))
        before, whole = (self._variables(role, fold.identity) for role in ("before", "whole"))
        wanted = {whole: ("part < parts", f"thread + (parts - 1 - part) * {step}")}
        if fold.is_scan:
            wanted[before] = "part > 0", f"thread - {step}"
        self._exchange(own, wanted)
        return before, whole

    def _plan_exchange(self) -> list[dict[int, int]]:
        """A large state passes in turns. Each gives some of its numbers a line of shared memory."""
        dtypes = [x.dtype for x in self.fold.identity]
        lines, turns = self._exchange_lines(), list[dict[int, int]]()
        for i, dtype in enumerate(dtypes):
            turn, line = divmod(dtypes[:i].count(dtype), lines[dtype])
            turns += [{} for _ in range(len(turns), turn + 1)]
            turns[turn][i] = line
        return turns

    def _exchange_lines(self) -> dict[DType, int]:
        dtypes = [x.dtype for x in self.fold.identity]
        share = EXCHANGE_BYTES // len(set(dtypes))
        return {dtype: min(dtypes.count(dtype), share // dtype.itemsize) for dtype in dtypes}

    def _exchange(self, own: Values, wanted: Mapping[Values, tuple[str, str]]) -> None:
        """Where its condition holds, set each wanted state to another thread's own."""
        p = self.printer

        def place(i: int, line: int, thread: str) -> str:
            return f"exchange_{own[i].dtype.name}[{line * BLOCK} + {thread}]"

        for turn in self._turns:
            for i, line in turn.items():
                p.line("assign", name=place(i, line, "thread"), value=self._spelled(own[i]))
            p.line("barrier")
            for state, (condition, thread) in wanted.items():
                with p.block("if", value=self.memory.all("active", condition)):
                    for i, line in turn.items():
                        p.line("assign", name=self._spelled(state[i]), value=place(i, line, thread))
            p.line("barrier")

    def _variables(self, role: str, first: Sequence[Value]) -> Values:
        state, numbers = self.fold.state(role), self._compute(first)
        for operand in stages.state_operands(self.fold, role):
            self._text[operand.name] = [f"{operand.name}_{i}" for i in range(operand.size)]
        for value, number in zip(state, numbers):
            self.printer.line("variable", value.dtype, name=self._spelled(value), value=number)
        return state

    def _assign(self, state: Values, values: Sequence[Value]) -> None:
        self._set(list(map(self._spelled, state)), self._compute(values))

    def _spelled(self, value: Value) -> str:
        name, component = value.data
        text: str = self._text[name][component]
        return text

    def _compute(self, values: Sequence[Value]) -> list[str]:
        """The printer copies each input under its own name, so the names must be new each time."""
        prefix = f"v{next(self._serials)}_"

        def renamed(value: Value) -> Value:
            if value.op != "input":
                return value
            self._text[prefix + value.data[0]] = self._text[value.data[0]]
            return value.reading(prefix + value.data[0])

        return self.printer.formula(
            rewrite(lower(values, POLYNOMIAL_FORMS), renamed), self._spelled
        )
