"""JAX arrays under `jit`, `grad` or `vmap`, or on devices that we have no kernels for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.tracing.operation import Program

from .._arrays.jax_arrays import is_out_of_jax_reach
from . import Request
from .differentiable import Framework, no_gradient


def _with_gradient(
    compute: Callable[..., Any], pull_back: Callable[..., Any], arrays: Sequence[Any]
) -> Any:
    """NumPy arrays are no arguments to JAX: they stay on the host, at their own precision."""
    own = [not isinstance(array, np.ndarray) for array in arrays]

    def merged(given: Sequence[Any]) -> list[Any]:
        rest = iter(given)
        return [next(rest) if is_own else array for array, is_own in zip(arrays, own)]

    def backward(given: Sequence[Any], grads: Sequence[Any]) -> tuple[Any, ...]:
        whole = merged(given)
        wanted = [is_own and array.dtype.kind == "f" for array, is_own in zip(whole, own)]
        return tuple(g for g, is_own in zip(pull_back(wanted, whole, grads), own) if is_own)

    function = jax.custom_vjp(lambda *given: [jnp.asarray(x) for x in compute(*merged(given))])
    function.defvjp(lambda *given: (function(*given), given), backward)
    return function(*(array for array, is_own in zip(arrays, own) if is_own))


class Arrays(Framework):
    description = "a JAX array that is traced, or is not on one CPU or CUDA GPU"
    xp = jnp

    def precision(self, wanted: DType) -> DType:
        nearest: DType = jax.dtypes.canonicalize_dtype(wanted)
        return nearest

    def asarray(self, x: Any, dtype: DType) -> Any:
        dtype = self.precision(dtype)
        if isinstance(x, int) and dtype.kind == "i":
            x = max(x, np.iinfo(dtype).min)
        return jnp.asarray(x, dtype)

    def same_bits(self, x: Any, dtype: DType) -> Any:
        return jax.lax.bitcast_convert_type(x, dtype)

    def narrowed(self, x: Any, dtype: DType) -> Any:
        return x.astype(jnp.bfloat16 if dtype.names else dtype)

    def rounded(self, x: Any) -> Any:
        return jnp.where(x == x, x, np.nan)

    def repeat(self, step: Callable[[list[Any]], list[Any]], state: list[Any]) -> list[Any]:
        return list(jax.lax.while_loop(lambda state: state[0].any(), step, state))

    def concatenate(self, arrays: Sequence[Any]) -> Any:
        return jnp.concatenate(arrays)

    def has_kernels_for(self, array: Any) -> bool:
        return not is_out_of_jax_reach(array)

    def stopped(self, array: Any) -> Any:
        return array if isinstance(array, np.ndarray) else jax.lax.stop_gradient(array)

    def detached(self, request: Request, array: Any) -> Any:
        if isinstance(array, jax.core.Tracer):
            raise TypeError(
                f"{request.call}: check=True cannot look at traced values. Test for NaN"
            )
        return np.asarray(array)

    def differentiable(
        self, request: Request, program: Program, arrays: Sequence[Any]
    ) -> list[Any]:
        return list(
            _with_gradient(
                lambda *given: self.execute(request, program, given),
                lambda *job: self.pull_back(request, program, *job),
                arrays,
            )
        )

    def without_gradient(
        self, request: Request, compute: Callable[..., Any], arrays: Sequence[Any]
    ) -> Any:
        def refuse(*_: Any) -> None:
            raise no_gradient(request, "Pass jax.lax.stop_gradient() of its arrays")

        return _with_gradient(compute, refuse, arrays)
