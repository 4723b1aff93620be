"""Our CPU kernels inside a function that JAX compiles. They write into XLA's own buffers."""

from __future__ import annotations

import ctypes
import mmap
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.backends import registry
from quatgpu_kernels.tracing.derived import as_operation
from quatgpu_kernels.tracing.operation import Program, plain

from .._eager import Keywords, run
from .._eager.recipes import one_or_all

#: Fewer rows than this are not worth a call back into Python.
MANY_ROWS = 1 << 14
_LARGE_BYTES = 4 << 20


def suits_our_kernel(context: Any, program: Program, backend: str | None) -> bool:
    """A large batch on one CPU device, in a computation that stays in this process."""
    module = context.module_context
    return bool(
        not module.lowering_parameters.for_export
        and tuple(module.platforms) == ("cpu",)
        and getattr(module.axis_context, "num_devices", None) == 1
        and context.avals_out[0].size >= MANY_ROWS * program.outputs[0].size
        and backend in (None, "simd")
        and registry.status("simd").available
    )


def in_our_kernel(program: Program, result_types: Sequence[Any], *arrays: Any) -> Any:
    from jax.experimental.buffer_callback import buffer_callback

    op = as_operation(plain(program))

    def compute(_context: object, outputs: Sequence[Any], *inputs: Any) -> None:
        out = one_or_all([_on_huge_pages(np.asarray(buffer)) for buffer in outputs])
        run(op, list(map(np.asarray, inputs)), (), Keywords(out=out, backend="simd"))

    return buffer_callback(compute, list(result_types))(*arrays)


def _on_huge_pages(array: NDArray[Any]) -> NDArray[Any]:
    """Ask Linux for them, as NumPy does for its own arrays. Small pages fault one by one."""
    if array.nbytes >= _LARGE_BYTES and (advice := getattr(mmap, "MADV_HUGEPAGE", None)):
        gap = -array.ctypes.data % mmap.PAGESIZE
        start, size = ctypes.c_void_p(array.ctypes.data + gap), ctypes.c_size_t(array.nbytes - gap)
        ctypes.CDLL(None).madvise(start, size, advice)
    return array
