"""Decoding 16-bit floats, so that no back end needs to know them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..ir.graph import (
    FLOAT32,
    DType,
    Value,
    cast,
    equal,
    maximum,
    node,
    power_of_two,
    product,
    rint,
    where,
)

#: NumPy has no bfloat16, so arrays of it travel under this name.
BFLOAT16: DType = np.dtype([("bfloat16", np.uint16)])

_FRACTION_BITS = {np.dtype(np.float16): 10, BFLOAT16: 7}


def machine_type(dtype: DType) -> DType:
    """The type in which a kernel loads numbers stored as `dtype`: 16-bit floats as their bits."""
    return np.dtype(np.uint16) if dtype in _FRACTION_BITS else dtype


def as_floats(array: NDArray[Any]) -> NDArray[Any]:
    """A host array that NumPy can compute with: bfloat16 is the top half of a float32."""
    if array.dtype != BFLOAT16:
        return array
    return np.asarray(array.view(np.uint16).astype(np.uint32) << 16).view(FLOAT32)


def decode(stored: Value) -> Value:
    """A 16-bit float as float32. Any other number stays as it is."""
    if stored.dtype not in _FRACTION_BITS:
        return stored
    fraction_bits = _FRACTION_BITS[stored.dtype]
    unit, bias = 2.0**fraction_bits, 2 ** (14 - fraction_bits) - 1
    bits = cast(node(stored.op, stored.args, machine_type(stored.dtype), stored.data), FLOAT32)
    negative = bits >= 32768
    bits = where(negative, bits - 32768, bits)
    field = rint((bits + 0.5) / unit - 0.5)
    fraction = bits / unit - field
    size = product(where(field > 0, fraction + 1, fraction), power_of_two(maximum(field, 1) - bias))
    special = where(equal(fraction, 0), fraction + math.inf, math.nan)
    size = where(field > 2 * bias, special, size)
    return where(negative, -size, size)
