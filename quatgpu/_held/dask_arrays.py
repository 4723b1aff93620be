"""Dask arrays: a row-wise call becomes the same call on each chunk."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import cloudpickle
import dask.array as da
import numpy as np

from quatgpu_kernels.operation import trace
from quatgpu_kernels.simd import threads

from .._run import run
from . import Holder, Request

# An operation that is unpickled again is a new one, and would be compiled again.
_unpickled = lru_cache(maxsize=256)(pickle.loads)
_pickled = lru_cache(maxsize=256)(cloudpickle.dumps)


def _on_chunks(pickled: bytes, request: Request, *chunks: Any) -> Any:
    rest = iter(chunks)
    values = tuple(None if dtype is None else next(rest) for dtype in request.stored)
    keywords = request.dtype, request.scalar_first, request.backend, request.check
    with threads.alone():  # Dask already runs a task on each core.
        return run(_unpickled(pickled), values, request.options, None, *keywords)


def _core_axes(shape: tuple[int, ...], name: str) -> list[str]:
    return [f"{name}_{axis}" for axis in range(len(shape))]


class Chunked(Holder):
    description = "a Dask array"
    rows_only = True

    def apply(self, request: Request, arrays: Sequence[Any]) -> list[Any]:
        program = trace(
            request.op, request.stored, request.dtype, request.options, request.scalar_first
        )
        axes = {o: _core_axes(o.shape, f"a{i}") for i, o in enumerate(program.operands)}
        signature = "->".join(
            ",".join(f"({','.join(axes[o])})" for o in side)
            for side in (program.inputs, program.outputs)
        )
        # GPU chunks give GPU chunks.
        models = [array._meta for array in arrays if isinstance(array, da.Array)]
        model = max(models, key=lambda model: type(model) is not np.ndarray)
        metas = tuple(da.utils.meta_from_array(model, dtype=o.dtype) for o in program.outputs)
        results = da.apply_gufunc(
            partial(_on_chunks, _pickled(request.op), request._replace(op=None)),  # type: ignore[arg-type]
            signature,
            *arrays,
            output_sizes={
                name: size for o in program.outputs for name, size in zip(axes[o], o.shape)
            },
            allow_rechunk=True,
            meta=metas if len(metas) > 1 else metas[0],
        )
        return list(results) if len(metas) > 1 else [results]
