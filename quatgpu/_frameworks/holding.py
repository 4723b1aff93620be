"""Which arrays have to stay with their library."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cache
from importlib import import_module
from typing import Any

from quatgpu_kernels.backends.layout import Shape

from .. import _arrays
from .._arrays import DASK, JAX, TORCH, adapter_of
from .._arrays.adapter import Unreadable, numpy_type
from .._arrays.host import LISTS
from .._arrays.jax_arrays import is_out_of_jax_reach
from . import Held
from .symbols import Symbol

SYMBOLS = Unreadable("a row of a fused function, which has no numbers yet")
_arrays.adapters[Symbol] = SYMBOLS


def first_symbol(given: Any) -> Symbol | None:
    """A fused function may make a row from a list, as in [0, 0, angle]."""
    if type(given) is Symbol:
        return given
    if isinstance(given, list | tuple) and len(given) <= 64:
        for item in given:
            if type(item) not in (float, int) and (found := first_symbol(item)) is not None:
                return found
    return None


def must_hold(value: Any) -> bool:
    """Whether its numbers are out of our reach, or reading them would lose something."""
    adapter = _arrays.adapters.get(type(value)) or adapter_of(value)
    if adapter is TORCH:
        return _torch().must_hold(value)  # type: ignore[no-any-return]
    if adapter not in _MAY_BE_HELD:
        return False
    if adapter is LISTS:
        return first_symbol(value) is not None
    return adapter is not JAX or is_out_of_jax_reach(value)


_MAY_BE_HELD = frozenset({LISTS, JAX, DASK, SYMBOLS})


@cache
def _torch() -> Any:
    return import_module(".torch_tensors", __package__)


def array_shape(array: Any) -> Shape:
    """`torch.jit.trace` would give a tensor for each length."""
    if adapter_of(array) is TORCH:
        return _torch().shape_of(array)  # type: ignore[no-any-return]
    return tuple(getattr(array, "shape", ()))


def held_signature(values: Sequence[Any]) -> list[Hashable] | None:
    """All that a call's checks depend on, if it is a step of eager training, which will recur."""
    is_torch = _arrays.adapters.get(type(values[0])) is TORCH
    return _torch().signature_of(values) if is_torch else None


def hold(value: Any) -> Held:
    """The array, left with its own library. An error's message completes "<argument> is ..."."""
    adapter = adapter_of(value)
    if adapter is TORCH:
        return Held(value, numpy_type(value.dtype), _torch().tensors_on(value.device))
    if adapter is JAX:
        from .jax_arrays import ARRAYS

        return Held(value, numpy_type(value.dtype), ARRAYS)
    if adapter is DASK:
        from .dask_arrays import Chunked

        if any(size != size for size in value.shape):
            raise ValueError("a Dask array of unknown shape. Call its .compute_chunk_sizes()")
        return Held(value, value.dtype, Chunked())
    symbol = first_symbol(value)
    assert symbol is not None
    return Held(symbol.tracing.symbol(value), symbol.dtype, symbol.tracing)
