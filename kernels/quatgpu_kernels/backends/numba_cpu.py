"""The ops of the graph that Python lacks, for `numba.njit`. `graph.py` says what they mean."""

# Numba compiles these functions and infers their types; Python's annotations do not describe them.
# mypy: disable-error-code="untyped-decorator"

from __future__ import annotations

import math
from math import copysign, sqrt
from typing import Any

import numba
from numba import float32, float64
from numpy import rint

UNBOUNDED, NOT_A_NUMBER = math.inf, math.nan
helper = numba.njit(error_model="numpy", nogil=True)


@helper
def where(condition: bool, a: Any, b: Any) -> Any:
    return a if condition else b


@helper
def product(a: Any, b: Any) -> Any:
    return a * b  # Nothing is fused without fast-math.


@helper
def exponent(x: Any) -> Any:
    lowest, highest = (-127, 128) if isinstance(x, float32) else (-1023, 1024)
    found = max(math.frexp(x)[1] - 1, lowest) if x else lowest
    return type(x)(found if math.isfinite(x) else highest)


@helper
def power_of_two(n: Any) -> Any:
    return type(n)(math.ldexp(1.0, int(n)))


__all__ = [
    "NOT_A_NUMBER",
    "UNBOUNDED",
    "copysign",
    "exponent",
    "float32",
    "float64",
    "helper",
    "power_of_two",
    "product",
    "rint",
    "sqrt",
    "where",
]
