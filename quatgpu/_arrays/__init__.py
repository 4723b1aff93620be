"""The kinds of array that go in and come back: one small adapter for each library."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from . import host
from .adapter import NUMPY, Adapter, Unreadable
from .constant import CONSTANTS, Constant
from .cupy_arrays import Cupy
from .jax_arrays import Jax
from .numba_arrays import Numba
from .torch_tensors import Torch

CUPY, NUMBA, TORCH, JAX = Cupy(), Numba(), Torch(), Jax()
DASK = Unreadable("a Dask array, but its numbers are needed here. Pass its .compute()")

_BY_NAME = (
    ("cupy", "ndarray", CUPY),
    ("torch", "Tensor", TORCH),
    ("jax", "Array", JAX),
    ("dask.array", "Array", DASK),
    *(("pandas", name, host.TABLES) for name in ("DataFrame", "Series", "Index")),
    *(("polars", name, host.TABLES) for name in ("DataFrame", "Series")),
    *(("xarray", name, host.TABLES) for name in ("DataArray", "Variable")),
)
_ON_NUMPYS_SIDE = (
    NUMPY,
    CONSTANTS,
    host.NUMBERS,
    host.LISTS,
    host.SCALARS,
    host.TABLES,
    host.OTHERS,
)

#: By class. `adapter_of` fills it in.
adapters: dict[type, Adapter] = {
    np.ndarray: NUMPY,
    Constant: CONSTANTS,
    int: host.NUMBERS,
    float: host.NUMBERS,
}


def _find(value: object) -> Adapter:
    for module, name, adapter in _BY_NAME:
        if isinstance(value, getattr(sys.modules.get(module), name, ())):
            return adapter
    # Numba's mapped and managed arrays are NumPy arrays too, and are treated as such.
    if getattr(type(value), "__cuda_ndarray__", False) and not isinstance(value, np.ndarray):
        return NUMBA
    if isinstance(value, host.SEQUENCES):
        return host.LISTS
    return host.SCALARS if isinstance(value, np.generic) else host.OTHERS


def adapter_of(value: object) -> Adapter:
    adapter = adapters.get(type(value))
    if adapter is None:
        adapter = adapters[type(value)] = _find(value)
    return adapter


def is_on_numpys_side(adapter: Adapter) -> bool:
    """Whether results for its arrays are NumPy's."""
    return adapter in _ON_NUMPYS_SIDE


def as_model(value: Any) -> Any:
    """An array that only lends its kind, or is only looked at, needs no gradient."""
    return value.detach() if adapter_of(value) is TORCH else value
