"""Programs that are made from other programs, and not from a formula."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from ..ir import graph
from ..ir.graph import DType, Value
from ..ir.passes import substitute
from ..ir.rows import Matrix, Row, Vector
from .operation import AnyOperation, Kind, Operand, Operation, Program, float_inputs


def applied(program: Program, arguments: Sequence[Value]) -> list[Value]:
    """The program's values, with these in place of its inputs' components."""
    own = [x for operand in program.inputs for x in operand.components()]
    return substitute(program.values, dict(zip(own, arguments, strict=True)))


@lru_cache(maxsize=1024)
def as_operation(program: Program) -> AnyOperation:
    """A program that was derived, not traced, in the form that the dispatcher takes."""

    def formula(*_rows: Any) -> tuple[Row | Value, ...]:
        # The rows would be the program's own inputs again, since they have the same names.
        parts = zip(program.outputs, program.by_output(program.values))
        return tuple(_shaped(list(part), output.shape) for output, part in parts)

    formula.__name__ = program.name
    kinds = {o.name: Kind(o.shape, precision="raw", table=o.table) for o in program.inputs}
    return Operation(formula, kinds, "", spreads_nan=True)


def _shaped(values: list[Value], shape: tuple[int, ...]) -> Row | Value:
    return Matrix(values, shape[1]) if len(shape) == 2 else Vector(values) if shape else values[0]


@lru_cache(maxsize=256)
def fault_finder(program: Program) -> Program:
    """A program that writes 1 for each row with a NaN result or an argument that is not finite."""
    flags = [graph.is_nan(x) for x in program.values if x.dtype.kind == "f"]
    if program.fold is None or program.fold.is_scan:  # A reduction's row has many entries.
        flags += [~(abs(x) < math.inf) for x in float_inputs(program.inputs)]
    byte = np.dtype(np.uint8)
    fault = graph.where(reduce(operator.or_, flags), graph.constant(1, byte), 0)
    outputs = (Operand("out", (), byte),)
    return Program(f"check_{program.name}", program.inputs, outputs, (fault,), program.fold)


@lru_cache(maxsize=64)
def copier(dtype: DType) -> Program:
    """A program that copies single numbers unchanged."""
    source = Operand("source", (), dtype)
    return Program("copy", (source,), (Operand("out", (), dtype),), tuple(source.components()))
