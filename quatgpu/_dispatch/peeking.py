"""What a public function may need to know about an argument before its call."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.numerics.storage import as_floats

from .._arrays import as_model
from .._arrays.host import SEQUENCES
from .._frameworks.holding import array_shape
from .held import read_or_hold


def shape_of(given: Any) -> Shape:
    """For a function whose rows may have several shapes. What is wrong is reported later."""
    if isinstance(given, SEQUENCES):
        return (len(given), *(shape_of(given[0]) if given else ()))
    return given.shape if type(given) is np.ndarray else array_shape(given)


def type_of(call: str, name: str, given: object) -> DType:
    dtype: DType = read_or_hold(call, name, given).view.dtype
    return dtype


def host_values(call: str, name: str, given: object) -> NDArray[Any] | None:
    """The numbers, if they can be read without a wait."""
    if type(given) is np.ndarray:
        return given
    view = read_or_hold(call, name, as_model(given)).view
    return as_floats(view) if isinstance(view, np.ndarray) else None


def choice(call: str, name: str, value: Any, *allowed: str) -> str:
    """An option that takes one of a few words."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{call}: {name} must be {' or '.join(map(repr, allowed))}, got {value!r}")
    return value
