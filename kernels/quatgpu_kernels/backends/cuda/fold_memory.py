"""The statements with which a block of a scan or a reduction finds, loads and stores its rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce

import numpy as np

from ...ir.graph import INDEX, DType
from ...numerics.storage import machine_type
from ...tracing.operation import Operand, Program
from .dialects import NUMBA
from .fold_tiles import SHIFT, TILED, FoldVariant, depth_of, factor_of, pitch, tile_length
from .printer import Printer
from .variant import BLOCK

#: Enough for any index within a block.
SMALL: DType = np.dtype(np.int32)


class Statements:
    """Arithmetic on indices, in either dialect."""

    def __init__(self, printer: Printer) -> None:
        self.printer = printer

    def let(self, name: str, value: str, dtype: DType = SMALL) -> None:
        self.printer.line("let", dtype, name=name, value=self.cast(value, dtype))

    def cast(self, value: str, dtype: DType) -> str:
        return self.printer.form("cast", dtype, value=value)

    def spell(self, form: str, *parts: str) -> str:
        return f"({self.printer.dialect.forms[form].format(*(f'({part})' for part in parts))})"

    def all(self, *conditions: str) -> str:
        return reduce(lambda a, b: self.spell("and", a, b), conditions)

    def least(self, a: str, b: str) -> str:
        return self.spell("where", f"{a} < {b}", a, b)

    def divide(self, number: str, divisor: str | int, quotient: str, remainder: str) -> None:
        if isinstance(divisor, int) and divisor.bit_count() == 1:
            self.let(quotient, f"{number} >> {divisor.bit_length() - 1}")
        else:
            factor = factor_of(divisor) if isinstance(divisor, int) else f"{divisor}_factor"
            self.let(quotient, f"({number} * {factor}) >> {SHIFT}")
        self.let(remainder, f"{number} - {quotient} * {divisor}")

    @contextmanager
    def loop(
        self, name: str, first: str, stop: str, following: str, dtype: DType = SMALL
    ) -> Iterator[None]:
        self.printer.line("variable", dtype, name=name, value=self.cast(first, dtype))
        with self.printer.block("while", value=f"{name} < {stop}"):
            yield
            self.printer.line("assign", name=name, value=self.cast(following, dtype))


class Memory(Statements):
    """Entries are counted from the tile's first, which is entry `base` of the block's run."""

    def __init__(self, printer: Printer, program: Program, variant: FoldVariant) -> None:
        super().__init__(printer)
        self.program, self.variant = program, variant
        self.modes = dict(zip(program.operands, variant.modes))
        self.track_step, self.part_step = ("1", "width") if variant.by_track else ("parts", "1")

    def tiled(self, operands: Sequence[Operand]) -> list[Operand]:
        return [operand for operand in operands if self.modes[operand] in TILED]

    def find_place(self) -> None:
        """Name the block's run, the thread's track and part, and each operand's start."""
        module = "cuda." if self.printer.dialect is NUMBA else ""
        self.let("thread", f"{module}threadIdx.x")
        self.let("block", f"{module}blockIdx.x", INDEX)
        self.let("group", self.spell("quotient", "block", "runs"), INDEX)
        self.let("run", "block - group * runs", INDEX)
        self.let("count", self.least("length - run * run_length", "run_length"), INDEX)
        self.let("width_here", self.least("tracks - group * width", self.cast("width", INDEX)))
        if self.variant.by_track:
            self.divide("thread", "width", "part", "track")
        else:
            self.divide("thread", "parts", "track", "part")
        active = self.all("track < width_here", "part < parts")
        self.printer.line("let", name="active", value=active)

        # A thread with no track looks at the last one, so that all may load a fixed row.
        self.let("outer0", self.least("group * width + track", "tracks - 1"), INDEX)
        last = self.variant.axes - 1
        for i in range(last):
            size = f"size{last - i}"
            self.let(f"outer{i + 1}", self.spell("quotient", f"outer{i}", size), INDEX)
            self.let(f"index{last - i}", f"outer{i} - outer{i + 1} * {size}", INDEX)
        self.let("index0", f"outer{last}", INDEX)
        for operand, mode in self.modes.items():
            if mode != "value":
                terms = [f"index{i} * {operand.name}_stride{i}" for i in range(last + 1)]
                at = " + ".join([f"run * {operand.name}_by_run", *terms])
                self.let(f"{operand.name}_at", at, INDEX)
        self._declare_tiles()

    def _declare_tiles(self) -> None:
        p, tiled = self.printer, self.tiled(self.program.operands)
        for operand in tiled:
            length = tile_length(operand, self._depth(operand))
            p.line("tile", operand.dtype, name=f"{operand.name}_tile", length=length)
        if self.variant.axes > 1 and tiled:  # Dividing for every number would cost too much.
            for operand in tiled:
                p.line("tile", INDEX, name=f"{operand.name}_starts", length=BLOCK)
            with p.block("if", value=self.all("active", "part == 0")):
                for name, *_ in tiled:
                    p.line("assign", name=f"{name}_starts[track]", value=f"{name}_at")
            p.line("barrier")

    def _depth(self, operand: Operand) -> int:
        return depth_of(self.program, operand, self.variant.depth)

    def _slot(self, operand: Operand, track: str, entry: str, component: str | int) -> str:
        depth, track = self._depth(operand), "0" if self.modes[operand] == "common" else track
        line = f"({component} * {depth} + ({entry} & {depth - 1})) * {pitch(operand, depth)}"
        part = f"({entry} >> {depth.bit_length() - 1}) * {self.part_step}"
        return f"{operand.name}_tile[{line} + {part} + {track} * {self.track_step}]"

    def in_memory(self, operand: Operand, entry: str | None) -> list[str]:
        """The numbers of the thread's track in global memory, at this entry or the run's first."""
        name = operand.name
        if self.modes[operand] == "value":
            return [f"{name}{i}" for i in range(operand.size)]
        start = f"{name}_at" + (f" + (base + {entry}) * {name}_along" if entry else "")
        offsets = [
            "".join(f" + {i} * {name}_step{axis}" for axis, i in enumerate(position) if i)
            for position in np.ndindex(operand.shape)
        ]
        return [f"{name}[{start}{offset}]" for offset in offsets]

    def row(self, operand: Operand, entry: str | None) -> list[str]:
        """The same numbers, in the tile if the operand has one."""
        if self.modes[operand] not in TILED:
            return self.in_memory(operand, entry)
        return [self._slot(operand, "track", entry or "0", i) for i in range(operand.size)]

    def copy(self, operand: Operand, name: str, numbers: Sequence[str]) -> list[str]:
        """Variables that start with these numbers of an operand."""
        names = [f"{name}{i}" for i in range(len(numbers))]
        for variable, number in zip(names, numbers):
            self.printer.line("variable", machine_type(operand.dtype), name=variable, value=number)
        return names

    def move(self, operand: Operand, one_entry: bool = False) -> None:
        """Fill or drain a tile. Neighbouring threads move neighbouring numbers."""
        name, passes = operand.name, operand.size * self._depth(operand)
        with self.loop(f"{name}_pass", "0", str(passes), f"{name}_pass + 1"):
            self.let("number", f"{name}_pass * {BLOCK} + thread")
            self.divide("number", operand.size, "row", "component")
            track, entry, at = self._place_of_number(operand, one_entry)
            inside = [f"{track} < width_here"] * (track != "0") + [f"{entry} < here"] * (
                not one_entry
            )
            with self.printer.block("if", value=self.all(*inside)):
                sides = (self._slot(operand, track, entry, "component"), f"{name}[{at}]")
                target, source = sides if operand in self.program.inputs else sides[::-1]
                self.printer.line("assign", name=target, value=source)

    def _place_of_number(self, operand: Operand, one_entry: bool) -> tuple[str, str, str]:
        """Its track and its entry in the tile, and its index in global memory."""
        name = operand.name
        if one_entry:
            return "row", "0", self._start_of_track(name, "row") + self._within_row(operand)
        if self.modes[operand] == "packed":
            return "0", "row", f"{name}_at + base * {operand.size} + number"
        if self.modes[operand] == "common":
            return (
                "0",
                "row",
                f"{name}_at + (base + row) * {name}_along" + self._within_row(operand),
            )
        if self.modes[operand] == "along":
            self.divide("row", "span", "its_track", "its_entry")
        else:
            self.divide("row", "beside", "line", "inner")
            self.divide("line", "span", "outer", "its_entry")
            self.let("its_track", "outer * beside + inner")
        at = self._start_of_track(name, "its_track") + f" + (base + its_entry) * {name}_along"
        return "its_track", "its_entry", at + self._within_row(operand)

    def _start_of_track(self, name: str, track: str) -> str:
        if self.variant.axes > 1:
            return f"{name}_starts[{track}]"
        return f"run * {name}_by_run + (group * width + {track}) * {name}_stride0"

    def _within_row(self, operand: Operand) -> str:
        if len(operand.shape) == 2:
            self.divide("component", operand.shape[1], "place0", "place1")
            return f" + place0 * {operand.name}_step0 + place1 * {operand.name}_step1"
        return f" + component * {operand.name}_step0" if operand.shape else ""
