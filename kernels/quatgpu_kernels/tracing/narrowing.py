"""Storing a program's results as 16-bit floats, so that no back end needs to know them."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..ir import graph
from ..ir.graph import DType, Value, where
from ..numerics.storage import BFLOAT16
from .operation import Program


def _encoded(x: Value, dtype: DType) -> Value:
    """The bits of the nearest such float to a float32, as an int16. Ties go to even."""
    fraction_bits = 7 if dtype == BFLOAT16 else 10
    unit, bias = 2.0**fraction_bits, 2 ** (14 - fraction_bits) - 1
    power = graph.clamp(graph.exponent(x), 1 - bias, bias)
    # Two factors, since the reciprocal of bfloat16's largest power is not a normal float32.
    half = graph.rint(power * 0.5)
    size = graph.product(abs(x), graph.power_of_two(-half))
    steps = graph.rint(graph.product(size, graph.power_of_two(half - power) * unit))
    # A fraction that rounds up carries into the exponent, and at last into infinity.
    infinity = (2 * bias + 1) * unit
    bits = where(
        abs(x) < math.inf, graph.minimum((power + (bias - 1)) * unit + steps, infinity), infinity
    )
    bits = where(graph.copysign(1, x) < 0, bits - 32768, bits)
    return graph.cast(where(graph.is_nan(x), infinity + unit / 2, bits), np.dtype(np.int16))


@lru_cache(maxsize=256)
def narrowed(program: Program, dtype: DType) -> Program:
    """The same program, storing its floats as `dtype` if that has 16 bits."""
    if dtype.itemsize != 2:
        return program
    outputs = (o._replace(dtype=dtype) if o.dtype.kind == "f" else o for o in program.outputs)
    values = (
        _encoded(graph.cast(x, graph.FLOAT32), dtype) if x.dtype.kind == "f" else x
        for x in program.values
    )
    return replace(program, outputs=tuple(outputs), values=tuple(values))
