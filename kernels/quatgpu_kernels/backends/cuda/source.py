"""The loads and stores around a formula. The helpers are in `rows.cuh` and `numba_rows.py`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...ir.graph import INDEX, DType, Value
from ...ir.passes import lower
from ...numerics.elementary import POLYNOMIAL_FORMS
from ...numerics.storage import machine_type
from ...tracing.operation import Operand, Program
from .dialects import Dialect
from .printer import Printer
from .variant import Variant, geometry_names, tile_length


def kernel_name(program: Program) -> str:
    return f"{program.name}_kernel"


def generate(program: Program, variant: Variant, dialect: Dialect) -> str:
    """A whole source file with one kernel in it."""
    kernel = _Kernel(program, variant, dialect)
    return "\n".join([dialect.preamble(), "", *kernel.printer.lines, ""])


def _per_chunk(operand: Operand) -> int:
    return 16 // operand.dtype.itemsize


class _Kernel:
    def __init__(self, program: Program, variant: Variant, dialect: Dialect) -> None:
        p = self.printer = Printer(dialect)
        self.program, self.axes = program, variant.axes
        self.modes = dict(zip(program.operands, variant.modes))
        self.operands = {operand.name: operand for operand in program.operands}

        parameters: list[tuple[str, str, DType]] = []
        for operand, mode in self.modes.items():
            dtype = machine_type(operand.dtype)
            if mode == "value":
                parameters += [("scalar", f"{operand.name}{i}", dtype) for i in range(operand.size)]
            else:
                form = "input" if operand in program.inputs else "output"
                parameters.append((form, operand.name, dtype))
        parameters += [("scalar", name, INDEX) for name in geometry_names(program, variant)]

        with p.block(
            "kernel",
            name=kernel_name(program),
            parameters=", ".join(
                p.form(form, dtype, name=name) for form, name, dtype in parameters
            ),
            signature=", ".join(
                t.name if form == "scalar" else "int64" for form, _, t in parameters
            ),
        ):
            for form, name, dtype in parameters:
                if form != "scalar":
                    p.line("pointer", dtype, name=name)
            self._body()

    def _with(self, mode: str, operands: Sequence[Operand]) -> list[Operand]:
        return [operand for operand in operands if self.modes[operand] == mode]

    def _body(self) -> None:
        p, program = self.printer, self.program
        p.line("let", INDEX, name="row", value="this_row()")
        for operand in self._with("tile", program.operands):
            name = operand.name
            p.line("tile", operand.dtype, name=f"{name}_tile", length=tile_length(operand))
            p.line("let", name=f"{name}_at", value=f"place_in_tile({name}, {operand.size})")

        # All loads are under way before the barrier, so that their latencies overlap.
        for operand in self._with("wide", program.inputs):
            for i, first in enumerate(range(0, operand.size, _per_chunk(operand))):
                load = f"load_chunk_if(row < rows, {operand.name}, {operand.size} * row + {first})"
                p.line("let", name=f"{operand.name}_chunk{i}", value=load)
        self._move_tiles("fill_tile", program.inputs)
        if self._with("tile", program.inputs):
            p.line("barrier")

        with p.block("if", value="row < rows"):
            self._locate_strided_rows()
            results = p.formula(lower(program.values, POLYNOMIAL_FORMS), self._read)
            for operand, components in zip(program.outputs, program.by_output(results)):
                self._write(operand, components)

        if self._with("tile", program.outputs):
            p.line("barrier")
        self._move_tiles("drain_tile", program.outputs)

    def _move_tiles(self, helper: str, operands: Sequence[Operand]) -> None:
        for name, shape, _, _ in self._with("tile", operands):
            self.printer.line("do", value=f"{helper}({name}_tile, {name}, {np.prod(shape)}, rows)")

    def _locate_strided_rows(self) -> None:
        p, strided = self.printer, self._with("strided", self.program.operands)
        rest, indices = "row", {}
        for axis in range(self.axes - 1 if strided else 0, 0, -1):
            quotient = p.dialect.forms["quotient"].format(rest, f"size{axis}")
            p.line("let", INDEX, name=f"outer{axis}", value=quotient)
            p.line("let", INDEX, name=f"index{axis}", value=f"{rest} - outer{axis} * size{axis}")
            indices[axis], rest = f"index{axis}", f"outer{axis}"
        indices[0] = rest
        for name, *_ in strided:
            terms = [f"{index} * {name}_stride{axis}" for axis, index in sorted(indices.items())]
            p.line("let", INDEX, name=f"{name}_at", value=" + ".join(terms))

    def _element(self, operand: Operand, component: int, *entry: str) -> str:
        name, mode = operand.name, self.modes[operand]
        if mode == "value":
            return f"{name}{component}"
        if mode == "wide":
            return "{}_chunk{}[{}]".format(name, *divmod(component, _per_chunk(operand)))
        if mode == "tile":
            return f"{name}_tile[{name}_at + {component}]"
        position = [*entry, *list(np.ndindex(operand.shape))[component]]
        terms = [f" + {i} * {name}_step{axis}" for axis, i in enumerate(position) if i != 0]
        return f"{name}[{name}_at{''.join(terms)}]"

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
