"""The gradient of a table: each row's share, added to the entries that the row read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from quatgpu_kernels.backends.library import Library, batch_grid
from quatgpu_kernels.tracing.operation import Operand

# Up to this many entries, a matrix product that is mostly of zeros beats a scatter.
_SHORT_TABLE = 256


class Scatters(Library):
    def add_at(self, length: Any, index: Any, rows: Any) -> Any:
        """`length` sums, in which rows (n, c) go where index (n,) says."""
        raise NotImplementedError

    def matmul(self, a: Any, b: Any) -> Any:
        """At the full precision of their type."""
        raise NotImplementedError

    def beside(self, array: Any, model: Any) -> Any:
        """On the model's device."""
        return array


def table_gradient(
    library: Scatters,
    table: Operand,
    shape: Sequence[Any],
    components: Sequence[int],
    shares: Any,
    indices: Any,
    weights: Any = None,
) -> Any:
    """`shares` is (..., components), and the others (..., K). Batch axes may be left to sum."""
    xp, indices = library.xp, library.beside(indices, shares)
    *batch, length = shape[: len(shape) - len(table.shape)]
    weights = None if weights is None else library.beside(weights, shares)
    if _suits_a_product(batch, length, shares, indices):
        weights = xp.ones_like(indices, dtype=shares.dtype) if weights is None else weights
        dense = _dense(library, length, indices, weights)
        sums = library.matmul(xp.swapaxes(shares, -1, -2), dense)
        sums = xp.swapaxes(sums, -1, -2)[..., None, :, :]
    else:
        sums = _scattered(library, batch, length, shares, indices, weights)
    if len(components) < table.size:
        columns = {component: sums[..., i] for i, component in enumerate(components)}
        zero = xp.zeros_like(sums[..., 0])
        sums = xp.stack([columns.get(i, zero) for i in range(table.size)], -1)
    return sums.reshape((*sums.shape[:-1], *table.shape))


def _suits_a_product(batch: Sequence[Any], length: Any, shares: Any, indices: Any) -> bool:
    """As in skinning: the last batch axis shares a short table, and dense weights are small."""
    if not isinstance(length, int) or length > _SHORT_TABLE or shares.ndim < 2 or indices.ndim < 2:
        return False
    if (batch and batch[-1] != 1) or indices.shape[-2] != shares.shape[-2]:
        return False
    dense, rows = math.prod(indices.shape[:-1]) * length, math.prod(shares.shape)
    return not isinstance(dense + rows, int) or 0 < dense <= 4 * rows


def _dense(library: Scatters, length: int, indices: Any, weights: Any) -> Any:
    """Each row's weight for every entry of the table."""
    *batch, count = indices.shape
    rows = math.prod(batch)
    places = library.arange(rows)[:, None] * length + indices.reshape((rows, count))
    sums = library.add_at(rows * length, places.reshape(-1), weights.reshape((-1, 1)))
    return sums.reshape((*batch, length))


def _scattered(
    library: Scatters, batch: Sequence[Any], length: Any, shares: Any, indices: Any, weights: Any
) -> Any:
    first: Any = 0
    for size, position in zip(batch, batch_grid(library, batch)):
        first = first * size + position
    count, width = math.prod(batch) * length, shares.shape[-1]
    sums: Any = 0
    for k in range(indices.shape[-1]):
        rows = shares if weights is None else shares * weights[..., k, None]
        index = library.xp.broadcast_to(first * length + indices[..., k], rows.shape[:-1])
        sums = sums + library.add_at(count, index.reshape(-1), rows.reshape(-1, width))
    return sums.reshape((*batch, length, width))
