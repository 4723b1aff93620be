"""Dask arrays: a row-wise call becomes the same call on each chunk."""

from __future__ import annotations

import operator
import pickle
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import cloudpickle
import dask.array as da
import numpy as np

from quatgpu_kernels.backends import threads
from quatgpu_kernels.tracing.operation import Operand, trace

from .._eager import run
from . import Holder, Request

# An operation that is unpickled again is a new one, and would be compiled again.
_unpickled = lru_cache(maxsize=256)(pickle.loads)
_pickled = lru_cache(maxsize=256)(cloudpickle.dumps)


def _only(nested: Any) -> Any:
    """Dask wraps a chunk in one list for each of its row's axes."""
    return _only(nested[0]) if isinstance(nested, list) else nested


def _on_chunks(pickled: bytes, request: Request, *chunks: Any) -> tuple[Any, ...]:
    rest = map(_only, chunks)
    values = tuple(None if dtype is None else next(rest) for dtype in request.stored)
    keywords = request.keywords()
    with threads.alone():  # Dask already runs a task on each core.
        results = run(_unpickled(pickled), values, request.options, keywords)
    return results if isinstance(results, tuple) else (results,)


def _row_axes(operand: Operand) -> dict[str, int]:
    return {f"{operand.name}.{axis}": size for axis, size in enumerate(operand.shape)}


class Chunked(Holder):
    description = "a Dask array"
    rows_only = True

    def apply(self, request: Request, arrays: Sequence[Any]) -> list[Any]:
        """Through `blockwise`, since `apply_gufunc` would copy every chunk."""
        program = trace(
            request.op, request.stored, request.dtype, request.options, request.scalar_first
        )
        batch, pairs = tuple(map(str, range(len(request.batch)))), list[Any]()
        for operand, array in zip(program.inputs, map(da.asarray, arrays)):
            leading = array.ndim - operand.row_axes
            whole_rows = array.rechunk(dict.fromkeys(range(leading, array.ndim), -1))
            pairs += [whole_rows, (*batch[len(batch) - leading :], *_row_axes(operand))]
        # GPU chunks give GPU chunks.
        model = max((a._meta for a in pairs[::2]), key=lambda meta: type(meta) is not np.ndarray)
        task = partial(_on_chunks, _pickled(request.op), request._replace(op=None))  # type: ignore[arg-type]
        tuples = da.blockwise(
            task, batch, *pairs, meta=np.empty((0,) * len(batch)), token=request.call
        )
        return [
            da.blockwise(
                operator.itemgetter(i),
                (*batch, *_row_axes(output)),
                *(tuples, batch),
                new_axes=_row_axes(output),
                meta=da.utils.meta_from_array(model, len(batch) + output.row_axes, output.dtype),
            )
            for i, output in enumerate(program.outputs)
        ]
