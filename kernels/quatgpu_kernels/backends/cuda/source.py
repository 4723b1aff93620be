"""The loads and stores around a formula. The helpers are in `rows.cuh` and `numba_rows.py`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from ...ir.graph import INDEX, DType, Value
from ...ir.passes import lower
from ...numerics.elementary import POLYNOMIAL_FORMS
from ...numerics.storage import machine_type
from ...tracing.operation import Operand, Program
from .dialects import Dialect
from .float64 import with_less_float64
from .printer import Printer
from .variant import LOCATED, TILED, Mode, Variant, geometry_names, tile_length


def kernel_name(program: Program) -> str:
    return f"{program.name}_kernel"


@contextmanager
def kernel_block(
    p: Printer, program: Program, modes: Sequence[str], geometry: Mapping[str, DType]
) -> Iterator[None]:
    """A kernel takes each operand's address, or its numbers, and then the geometry."""
    parameters: list[tuple[str, str, DType]] = []
    for operand, mode in zip(program.operands, modes):
        dtype = machine_type(operand.dtype)
        if mode == "value":
            parameters += [("scalar", f"{operand.name}{i}", dtype) for i in range(operand.size)]
        else:
            form = "input" if operand in program.inputs else "output"
            parameters.append((form, operand.name, dtype))
    parameters += [("scalar", name, dtype) for name, dtype in geometry.items()]

    with p.block(
        "kernel",
        name=kernel_name(program),
        parameters=", ".join(p.form(form, dtype, name=name) for form, name, dtype in parameters),
        signature=", ".join(t.name if form == "scalar" else "int64" for form, _, t in parameters),
    ):
        for form, name, dtype in parameters:
            if form != "scalar":
                p.line("pointer", dtype, name=name)
        yield


def generate(program: Program, variant: Variant, dialect: Dialect) -> str:
    """A whole source file with one kernel in it."""
    kernel = _Kernel(program, variant, dialect)
    return "\n".join([dialect.preamble(), "", *kernel.printer.lines, ""])


def _per_chunk(operand: Operand) -> int:
    return 16 // operand.dtype.itemsize


class _Kernel:
    def __init__(self, program: Program, variant: Variant, dialect: Dialect) -> None:
        p = self.printer = Printer(dialect)
        self.program, self.axes, self.block = program, variant.axes, variant.block
        self.modes = dict(zip(program.operands, variant.modes))
        self.operands = {operand.name: operand for operand in program.operands}

        geometry = dict.fromkeys(geometry_names(program, variant), INDEX)
        with kernel_block(p, program, variant.modes, geometry):
            self._body()

    def _with(self, operands: Sequence[Operand], *modes: Mode) -> list[Operand]:
        return [operand for operand in operands if self.modes[operand] in modes]

    def _body(self) -> None:
        p, program = self.printer, self.program
        p.line("let", INDEX, name="row", value="this_row()")
        for operand in self._with(program.operands, *TILED):
            name, size, mode = operand.name, operand.size, self.modes[operand]
            length = tile_length(operand, mode, self.block)
            p.line("tile", machine_type(operand.dtype), name=f"{name}_tile", length=length)
            at = f"place_in_tile({name}, {size})" if mode == "tile" else f"place_in_padded({size})"
            p.line("let", name=f"{name}_at", value=at)

        # All loads are under way before the barrier, so that their latencies overlap.
        for operand in self._with(program.inputs, "wide"):
            for i, first in enumerate(range(0, operand.size, _per_chunk(operand))):
                load = f"load_chunk_if(row < rows, {operand.name}, {operand.size} * row + {first})"
                p.line("let", name=f"{operand.name}_chunk{i}", value=load)
        self._move_tiles("fill", program.inputs)
        if self._with(program.inputs, *TILED):
            p.line("barrier")

        with p.block("if", value="row < rows"):
            self._locate_rows()
            self._compute()

        if self._with(program.outputs, *TILED):
            p.line("barrier")
        self._move_tiles("drain", program.outputs)

    def _compute(self) -> None:
        """A result goes into its tile as soon as it is known, which frees its register. The others
        wait until every input has been read, since `out` may be one."""
        p, program = self.printer, self.program
        values = with_less_float64(lower(program.values, POLYNOMIAL_FORMS))
        places = [(operand, i) for operand in program.outputs for i in range(operand.size)]

        def known(index: int, name: str) -> None:
            if self.modes[places[index][0]] in TILED:
                p.line("assign", name=self._element(*places[index]), value=name)

        results = p.formula(values, self._read, known)
        for operand, components in zip(program.outputs, program.by_output(results)):
            if self.modes[operand] not in TILED:
                self._write(operand, components)

    def _move_tiles(self, verb: str, operands: Sequence[Operand]) -> None:
        for operand in self._with(operands, *TILED):
            name, size, mode = operand.name, operand.size, self.modes[operand]
            helper, where = {
                "tile": ("tile", "rows"),
                "padded": ("padded", f"{size}, rows"),
                "gapped": ("padded", f"{name}_stride, rows"),
                "cyclic": ("cyclic", f"{name}_period, {name}_reciprocal, {name}_shift"),
            }[mode]
            call = f"{verb}_{helper}({name}_tile, {name}, {size}, {where}, {self.block})"
            self.printer.line("do", value=call)

    def _locate_rows(self) -> None:
        p, located = self.printer, self._with(self.program.operands, *LOCATED)
        rest, indices = "row", {}
        for axis in range(self.axes - 1 if located else 0, 0, -1):
            quotient = f"divided({rest}, reciprocal{axis}, shift{axis})"
            p.line("let", INDEX, name=f"outer{axis}", value=quotient)
            p.line("let", INDEX, name=f"index{axis}", value=f"{rest} - outer{axis} * size{axis}")
            indices[axis], rest = f"index{axis}", f"outer{axis}"
        indices[0] = rest
        for name, *_ in located:
            terms = [f"{index} * {name}_stride{axis}" for axis, index in sorted(indices.items())]
            p.line("let", INDEX, name=f"{name}_at", value=" + ".join(terms))

    def _element(self, operand: Operand, component: int, *entry: str) -> str:
        name, mode = operand.name, self.modes[operand]
        if mode == "value":
            return f"{name}{component}"
        if mode in TILED:
            return f"{name}_tile[{name}_at + {component}]"
        chunk, within = divmod(component, _per_chunk(operand))
        if mode == "wide":
            return f"{name}_chunk{chunk}[{within}]"
        inside = list(np.ndindex(operand.shape))[component] if mode == "strided" else ()
        steps = enumerate([*entry, *inside])
        at = f"{name}_at" + "".join(f" + {i} * {name}_step{axis}" for axis, i in steps if i != 0)
        if mode == "aligned":
            loaded = self.printer.named(f"load_chunk({name}, {at} + {component - within})")
            return f"{loaded}[{within}]"
        return f"{name}[{at}]"

    def _read(self, value: Value, *entry: str) -> str:
        operand = self.operands[value.data[0]]
        if value.op == "length":
            return f"{operand.name}_length"
        return self._element(operand, value.data[1], *entry)

    def _write(self, operand: Operand, components: Sequence[str]) -> None:
        p = self.printer
        if self.modes[operand] != "wide":
            for i, component in enumerate(components):
                p.line("assign", name=self._element(operand, i), value=component)
            return
        for first in range(0, operand.size, _per_chunk(operand)):
            chunk = p.form("chunk", value=", ".join(components[first:][: _per_chunk(operand)]))
            p.line(
                "do", value=f"store_chunk({operand.name}, {operand.size} * row + {first}, {chunk})"
            )
