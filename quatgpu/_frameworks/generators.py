"""Random numbers from each library's own generator."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from quatgpu_kernels.backends.layout import Shape

from .._arrays import JAX, TORCH, adapter_of
from .._eager.arguments import float_type


def normal_numbers(rng: Any, shape: Shape, dtype: object, model: Any) -> Any:
    """An array of the generator's library, with the digits that `dtype` or the model needs."""
    torch = sys.modules.get("torch")
    is_torch = isinstance(rng, getattr(torch, "Generator", ()))
    if not is_torch and not _is_jax_key(rng):
        return np.random.default_rng(rng).standard_normal(shape)
    if model is not None and adapter_of(model) is not (TORCH if is_torch else JAX):
        library = "PyTorch" if is_torch else "JAX"
        raise TypeError(f"random: rng is {library}'s, so like and out must be its arrays too")
    wanted = getattr(model, "dtype", None) if dtype is None else float_type("random", dtype, 2)
    name = None if wanted is None else "float64" if wanted.itemsize == 8 else "float32"
    if torch and is_torch:
        own = name and getattr(torch, name)
        return torch.randn(shape, generator=rng, dtype=own, device=rng.device)
    jax = sys.modules["jax"]
    return jax.random.normal(rng, shape, jax.dtypes.canonicalize_dtype(name or float))


def _is_jax_key(rng: Any) -> bool:
    """A typed key, or the pair of uint32 that `PRNGKey` gives. Other integers seed NumPy."""
    jax = sys.modules.get("jax")
    if jax is None or not isinstance(rng, jax.Array):
        return False
    is_typed = jax.dtypes.issubdtype(rng.dtype, jax.dtypes.prng_key)
    return bool(is_typed or (rng.dtype == np.uint32 and rng.ndim == 1))
