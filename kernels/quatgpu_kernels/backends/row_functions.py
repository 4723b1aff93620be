"""A program as a function of one row, in Numba's Python or in CUDA C++."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..ir.graph import Value
from ..ir.passes import lower
from ..numerics.elementary import POLYNOMIAL_FORMS
from ..numerics.precision import split_product_error
from ..tracing.operation import Program
from .cuda import dialects
from .cuda.printer import Printer


def _nested(names: Sequence[str], shape: tuple[int, ...]) -> str:
    if not shape:
        return names[0]
    step = len(names) // shape[0]
    return (
        "("
        + "".join(f"{_nested(names[i:][:step], shape[1:])}, " for i in range(0, len(names), step))
        + ")"
    )


def numba_function(program: Program, on_gpu: bool) -> Any:
    p, operands = Printer(dialects.NUMBA), {operand.name: operand for operand in program.inputs}

    def read(value: Value) -> str:
        name, component = value.data
        index = "".join(f"[{i}]" for i in np.unravel_index(component, operands[name].shape))
        return p.form("cast", value.dtype, value=name + index)

    formulas = POLYNOMIAL_FORMS | ({} if on_gpu else {"product_error": split_product_error})
    with p.block("function", name="row_function", parameters=", ".join(operands)):
        parts = program.by_output(p.formula(lower(program.values, formulas), read))
        results = [_nested(part, output.shape) for part, output in zip(parts, program.outputs)]
        p.line("do", value=f"return {', '.join(results)}")
    module = f"{__package__}.{'cuda.numba_rows' if on_gpu else 'numba_cpu'}"
    namespace: dict[str, Any] = {"__name__": "quatgpu_generated"}
    exec("\n".join([f"from {module} import *", "@helper", *p.lines]), namespace)
    return namespace["row_function"]


def _device_function(name: str, program: Program) -> list[str]:
    p, shapes = Printer(dialects.CPP), {operand.name: operand.shape for operand in program.inputs}
    parameters = [
        p.form("input" if o.shape else "scalar", o.dtype, name=o.name) for o in program.inputs
    ]
    parameters += [p.form("output", o.dtype, name=o.name) for o in program.outputs]

    def read(value: Value) -> str:
        return "{}[{}]".format(*value.data) if shapes[value.data[0]] else str(value.data[0])

    with p.block("function", name=name, parameters=", ".join(parameters)):
        parts = program.by_output(p.formula(lower(program.values, POLYNOMIAL_FORMS), read))
        for output, part in zip(program.outputs, parts):
            for i, text in enumerate(part):
                p.line("assign", name=f"{output.name}[{i}]", value=text)
    return p.lines


def cuda_header(programs: Sequence[tuple[str, Program]]) -> str:
    # Inside the namespace, a formula named sqrt would hide the one that the others call.
    lines = ["namespace quatgpu {", "using ::sqrt;", dialects.header("ops.cuh")]
    for name, program in programs:
        lines += ["", *_device_function(name, program)]
    macros = [f"#undef {macro}" for macro in ("HELPER", "UNBOUNDED", "NOT_A_NUMBER")]
    return "\n".join([*lines, *macros, "}  // namespace quatgpu", ""])
