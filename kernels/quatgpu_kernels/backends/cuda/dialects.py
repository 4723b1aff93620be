"""How CUDA C++ and Numba spell the same kernel."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import NamedTuple


class Dialect(NamedTuple):
    preamble: Callable[[], str]
    #: By NumPy's name for the type.
    types: dict[str, str]
    #: A template for each kind of statement and expression.
    forms: dict[str, str]


@cache
def header(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


_INTEGERS = {"8": "char", "16": "short", "32": "int", "64": "long long"}
CPP = Dialect(
    lambda: header("ops.cuh") + "\n" + header("rows.cuh"),
    {"float32": "float", "float64": "double", "bool": "bool"}
    | {f"int{bits}": f"signed {name}" if bits == "8" else name for bits, name in _INTEGERS.items()}
    | {f"uint{bits}": f"unsigned {name}" for bits, name in _INTEGERS.items()},
    {
        # Without the 1, the assembler spills a few registers to make room for one more block.
        "kernel": 'extern "C" __global__ void __launch_bounds__(BLOCK, 1)\n{name}({parameters}) {{',
        "function": "HELPER void {name}({parameters}) {{",
        "end": "}}",
        "input": "const {type}* {name}",
        "output": "{type}* {name}",
        "scalar": "{type} {name}",
        "pointer": "",
        "tile": "__shared__ __align__(16) {type} {name}[{length}];",
        "barrier": "__syncthreads();",
        "let": "const {type} {name} = {value};",
        "variable": "{type} {name} = {value};",
        "assign": "{name} = {value};",
        "do": "{value};",
        "if": "if ({value}) {{",
        "while": "while ({value}) {{",
        "chunk": "chunk({value})",
        "cast": "static_cast<{type}>({value})",
        "literal_float32": "{value}f",
        "literal_float64": "{value}",
        "literal_int64": "{value}LL",
        "and": "{} && {}",
        "or": "{} || {}",
        "not": "!{}",
        "where": "{} ? {} : {}",
        "abs": "fabs({})",
        "quotient": "{} / {}",
    },
)

NUMBA = Dialect(
    lambda: f"from {__package__}.numba_rows import *\n",
    {name: name for name in CPP.types},
    {
        "kernel": '@cuda.jit("void({signature})", lto=False)\ndef {name}({parameters}):',
        "function": "def {name}({parameters}):",
        "end": "",
        "input": "{name}_address",
        "output": "{name}_address",
        "scalar": "{name}",
        "pointer": "{name} = global_pointer({name}_address, {type})",
        "tile": "{name} = first_element(cuda.shared.array({length}, {type}, alignment=16))",
        "barrier": "cuda.syncthreads()",
        "let": "{name} = {value}",
        "variable": "{name} = {value}",
        "assign": "{name} = {value}",
        "do": "{value}",
        "if": "if {value}:",
        "while": "while {value}:",
        "chunk": "({value})",
        "cast": "{type}({value})",
        # A bare number would turn float32 arithmetic into float64.
        "literal_float32": "float32({value})",
        "literal_float64": "{value}",
        "literal_int64": "{value}",
        "and": "{} & {}",
        "or": "{} | {}",
        "not": "not {}",
        "where": "where({}, {}, {})",
        "abs": "abs({})",
        "quotient": "quotient({}, {})",
    },
)
