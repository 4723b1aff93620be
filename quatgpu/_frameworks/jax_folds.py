"""Scans and reductions as JAX needs them: a small graph, and sums in float64 in any case."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from quatgpu_kernels.ir.graph import FLOAT64
from quatgpu_kernels.tracing.operation import Program

from . import Request
from .differentiable import Framework
from .folds import States, fold_by_maps
from .jax_wide import in_float64, varying

# The longest chain. In a longer one, small terms would be rounded away.
_RUN = 64


class FoldsInJax(Framework):
    def apply(self, request: Request, arrays: Sequence[Any]) -> list[Any]:
        if self.program_for(request).fold is None:
            return super().apply(request, arrays)
        if request.check:
            self._verify(request, arrays)

        def fold(*given: Any) -> list[Any]:
            call = partial(self.call, backend=request.backend)
            scan = partial(_scan, self, request.backend)
            return fold_by_maps(jnp, call, self.program_for(request), request.batch, given, scan)

        if not self._must_widen(request):
            return fold(*arrays)
        own = [i for i, array in enumerate(arrays) if not isinstance(array, np.ndarray)]
        # A copy, since the function runs again when the gradient is taken.
        on_host = [None if i in own else np.array(array) for i, array in enumerate(arrays)]
        return in_float64(varying(fold, on_host, own), [arrays[i] for i in own])

    def _must_widen(self, request: Request) -> bool:
        is_wide = any(kind.wide for kind in request.op.kinds.values())
        is_off = self.precision(FLOAT64) != FLOAT64
        return is_wide and is_off and jax.default_backend() in ("cpu", "gpu")


@partial(jax.jit, static_argnums=(0, 1, 2))
def _scan(holder: Framework, backend: str | None, combine: Program, states: States) -> States:
    """In loops over runs. XLA takes a minute to compile a tree of ten levels and its gradient."""

    def combined(earlier: States, later: States) -> States:
        return holder.call(combine, earlier + later, backend)

    def in_a_chain(states: States) -> States:
        first, rest = [x[0] for x in states], [x[1:] for x in states]
        _, later = jax.lax.scan(lambda a, b: (combined(a, b),) * 2, first, rest)
        return [jnp.concatenate([x[None], y]) for x, y in zip(first, later)]

    def in_runs(states: States) -> States:
        length = states[0].shape[0]
        if not isinstance(length, int) or length <= _RUN:  # It may be a symbol.
            return in_a_chain(states)
        # What fills the last run reaches no result.
        filled = [jnp.concatenate([x, x[: -length % _RUN]]) for x in states]
        runs = in_a_chain(
            [x.reshape(-(-length // _RUN), _RUN, *x.shape[1:]).swapaxes(0, 1) for x in filled]
        )
        later = combined(in_runs([x[-1, :-1] for x in runs]), [x[:, 1:] for x in runs])
        whole = [jnp.concatenate([x[:, :1], y], 1).swapaxes(0, 1) for x, y in zip(runs, later)]
        return [x.reshape(y.shape)[:length] for x, y in zip(whole, filled)]

    return in_runs(states)
