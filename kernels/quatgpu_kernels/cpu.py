"""The fastest CPU back end that works: `simd`, or after one warning `numpy`."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import numpy_backend, simd
from .graph import DType
from .layout import Shape
from .operation import Program

_HUGE_PAGE = 2 << 20

#: Why `simd` was given up, if it was.
simd_failure: str | None = None


def empty(shape: Shape, dtype: DType) -> NDArray[Any]:
    """Memory for a result. A large one lies on whole huge pages, which NumPy asks Linux for.

    Otherwise its two ends take a thousand small page faults, which can cost more than the kernel.
    """
    size = math.prod(shape) * dtype.itemsize
    if size < 4 * _HUGE_PAGE:
        return np.empty(shape, dtype)
    memory = np.empty(size + 2 * _HUGE_PAGE, np.uint8)
    # NumPy's request starts at the first page boundary after its own start.
    return np.ndarray(shape, dtype, memory, _HUGE_PAGE - memory.ctypes.data % _HUGE_PAGE)


def run(program: Program, batch: Shape, arrays: Sequence[NDArray[Any]]) -> None:
    global simd_failure
    if simd_failure is None:
        try:
            return simd.run(program, batch, arrays)
        except simd.CompileError as error:
            simd_failure = str(error)
        message = (
            f"quatgpu: the simd back end failed ({simd_failure}), so the slower numpy one runs"
        )
        warnings.warn(f"{message}. Reinstall llvmlite to mend it.", RuntimeWarning, stacklevel=2)
    return numpy_backend.run(program, batch, arrays)
