"""Fewer float64 operations. Most GPUs take 32 or 64 times as long for one as for a float32 one."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...ir.graph import FLOAT64, INDEX, Value, apply, rarely
from ...ir.passes import rewrite

#: Within this of 1, the second term of a series is under a hundredth of a rounding error.
_NEAR = 2.0**-30


def _bits_of(number: float) -> int:
    return int(np.float64(number).view(np.int64))


def _between(x: Value, first: int, last: int) -> Value:
    """As signed integers, the bits run from -0 to -∞, through NaNs, from 0 to ∞, through NaNs."""
    bits = apply("bits_of", x, dtype=INDEX)
    return (bits >= first) & (bits <= last)


def _is_above(x: Value, bound: float) -> Value:
    return _between(x, _bits_of(abs(bound)) + 1, _bits_of(math.inf))


def _is_below(x: Value, bound: float) -> Value:
    if bound == 0:
        return _between(x, _bits_of(-0.0) + 1, _bits_of(-math.inf))
    is_negative = apply("bits_of", x, dtype=INDEX) <= _bits_of(-math.inf)
    return is_negative | _between(x, 0, _bits_of(bound) - 1)


def _unless_near_one(value: Value, x: Value, series: Value) -> Value:
    """A root or a reciprocal takes five to ten operations, and most are of a unit length."""
    is_near = _between(x, _bits_of(1 - _NEAR), _bits_of(1 + _NEAR))
    return rarely(~is_near, [value], [series])[0]


def _is_bound(value: Value) -> bool:
    return value.op == "constant" and value.data >= 0


def _cheaper(value: Value) -> Value:
    if value.op not in ("lt", "div", "sqrt") or value.args[0].dtype != FLOAT64:
        return value
    left, right = value.args[0], value.args[-1]
    if value.op == "sqrt":
        return _unless_near_one(value, right, 0.5 * right + 0.5)
    if value.op == "div":
        is_reciprocal = left.op == "constant" and left.data == 1
        return _unless_near_one(value, right, 2 - right) if is_reciprocal else value
    if _is_bound(left):
        return _is_above(right, left.data)
    return _is_below(left, right.data) if _is_bound(right) else value


def with_less_float64(values: Sequence[Value]) -> list[Value]:
    """Comparisons stay exact. A result may differ where two neighbours are equally near."""
    return rewrite(values, _cheaper)
