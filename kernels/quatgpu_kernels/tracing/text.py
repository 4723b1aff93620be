"""A program as text, for a library whose operators take only numbers, strings and arrays."""

from __future__ import annotations

import json
from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np

from ..ir.graph import Value, node
from ..ir.passes import walk
from .operation import Operand, Program


@lru_cache(maxsize=512)
def to_text(program: Program) -> str:
    """Equal programs give equal text, in any process."""
    numbers = {value: i for i, value in enumerate(walk(program.values))}
    loops: dict[object, int] = {}

    def data(value: Value) -> Any:
        if value.op == "carried":
            return loops.setdefault(value.data[0], len(loops)), value.data[1]
        return loops[value.data] if value.op == "loop" else value.data

    inputs, outputs = (
        [(o.name, o.shape, o.dtype.name, o.table) for o in operands]
        for operands in (program.inputs, program.outputs)
    )
    nodes = [(x.op, [numbers[arg] for arg in x.args], x.dtype.char, data(x)) for x in numbers]
    values = [numbers[value] for value in program.values]
    return json.dumps([program.name, inputs, outputs, nodes, values], separators=(",", ":"))


@lru_cache(maxsize=512)
def from_text(text: str) -> Program:
    name, inputs, outputs, nodes, values = json.loads(text)
    made: list[Value] = []
    loops: dict[int, object] = defaultdict(object)
    for op, args, dtype, data in nodes:
        if op == "carried":
            data = loops[data[0]], data[1]
        elif op == "loop":
            data = loops[data]
        elif isinstance(data, list):
            data = tuple(data)
        made.append(node(op, [made[i] for i in args], np.dtype(dtype), data))
    inputs, outputs = (
        tuple(
            Operand(key, tuple(shape), np.dtype(dtype), table) for key, shape, dtype, table in part
        )
        for part in (inputs, outputs)
    )
    return Program(name, inputs, outputs, tuple(made[i] for i in values))
