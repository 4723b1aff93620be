"""The same numbers, laid out in memory in different ways, on the host or on a GPU."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from quatgpu_kernels.backends.registry import GPU_NAMES

from .._arrays import CUPY, NUMBA, TORCH, adapter_of
from .._functions.transfer import to_device
from .samples import Rows


def _within(rows: Rows, shape: tuple[int, ...], view: Callable[[Rows], Rows]) -> Rows:
    """A view of a larger array. What lies between the rows would spoil any result."""
    result = view(np.full(shape, np.nan if rows.dtype.kind == "f" else -99, rows.dtype))
    result[...] = rows
    return result


LAYOUTS: dict[str, Callable[[Rows], Rows]] = {
    "packed": np.array,
    "offset": lambda a: _within(a, (a.size + 1,), lambda b: b[1:].reshape(a.shape)),
    "strided": lambda a: _within(a, (2 * len(a), *a.shape[1:]), lambda b: b[1::2]),
    "columns": lambda a: _within(a, (*a.shape[:-1], a.shape[-1] + 1), lambda b: b[..., :-1]),
    "reversed": lambda a: _within(a, a.shape, np.flip),
    "fortran": lambda a: _within(a, a.shape[::-1], np.transpose),
}


def on_backend(view: Rows, backend: str) -> Any:
    """For a GPU back end, a copy of the view's whole base there, viewed in the same way."""
    base = view if view.base is None else view.base
    if backend not in GPU_NAMES:
        return view
    if base is view or not view.size:
        return to_device(view, backend=backend)
    memory = to_device(base.reshape(-1, order="A"), backend=backend)
    offset = view.ctypes.data - base.ctypes.data
    if adapter_of(memory) is TORCH:
        if min(view.strides) < 0:  # No tensor runs backwards.
            return to_device(view, backend=backend)
        steps = [stride // view.itemsize for stride in view.strides]
        return memory.as_strided(view.shape, steps, offset // view.itemsize)
    if adapter_of(memory) is CUPY:
        import cupy

        return cupy.ndarray(view.shape, view.dtype, memory.data + offset, view.strides)
    if adapter_of(memory) is not NUMBA:
        return view
    from numba import cuda

    interface = memory.__cuda_array_interface__
    data = (interface["data"][0] + offset, False)
    interface |= {"shape": view.shape, "strides": view.strides, "data": data}
    return cuda.from_cuda_array_interface(interface, owner=memory, sync=False)
