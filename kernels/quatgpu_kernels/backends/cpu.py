"""The fastest CPU back end that works: `simd`, or after one warning `numpy`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..ir.graph import DType
from ..tracing.operation import Program
from . import simd
from .layout import Shape
from .protocol import CompileError, Step
from .views import Layout

_HUGE_PAGE = 2 << 20

#: Why `simd` was given up, if it was.
simd_failure: str | None = None


def allocator(shape: Shape, dtype: DType) -> Callable[[Shape, DType], NDArray[Any]]:
    """`empty`, or for a small result the quicker function that does the same."""
    return np.empty if 1.5 * math.prod(shape) * dtype.itemsize < _HUGE_PAGE else empty


def empty(shape: Shape, dtype: DType) -> NDArray[Any]:
    """Memory for a result. A large one lies on huge pages, which NumPy asks Linux for.

    Small pages fault one by one, which can cost ten times as much as the kernel. The last page is
    a huge one too if the result then takes at most half as much again.
    """
    if allocator(shape, dtype) is np.empty:
        return np.empty(shape, dtype)
    size = math.prod(shape) * dtype.itemsize
    whole_pages = -(-size // _HUGE_PAGE) * _HUGE_PAGE
    memory = np.empty((whole_pages if whole_pages <= 1.5 * size else size) + _HUGE_PAGE, np.uint8)
    # NumPy's request starts at the first page boundary after its own start.
    return np.ndarray(shape, dtype, memory, _HUGE_PAGE - memory.ctypes.data % _HUGE_PAGE)


def bind(program: Program, batch: Shape, layouts: Sequence[Layout]) -> Step:
    global simd_failure
    if simd_failure is None:
        try:
            return simd.bind(program, batch, layouts)
        except CompileError as error:
            simd_failure = str(error)
        message = (
            f"quatgpu: the simd back end failed ({simd_failure}), so the slower numpy one runs"
        )
        warnings.warn(f"{message}. Reinstall llvmlite to mend it.", RuntimeWarning, stacklevel=2)
    from . import numpy as numpy_backend

    return numpy_backend.bind(program, batch, layouts)
