"""The fastest CPU back end that works: `simd`, or after one warning `numpy`."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from . import numpy_backend, simd
from .layout import Shape
from .operation import Program

#: Why `simd` was given up, if it was.
simd_failure: str | None = None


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
