"""The one rotation that best fits many things."""

from __future__ import annotations

from typing import Any

import numpy as np

from quatgpu_kernels.formulas import tracks
from quatgpu_kernels.tracing.operation import (
    FACTOR,
    ROTATION,
    VECTOR,
    AnyOperation,
    optional,
    table_of,
)

from .._dispatch import (
    Call,
    Operand,
    Steps,
    broadcast,
    recipe,
)
from .._typing import Array, Host, Precision
from .along import axis_option, batch_axis, moved, padded

# How many terms one row adds up. Few, so that rounding errors stay small.
_FAN_IN = 16


def _best_rotation(steps: Steps, op: AnyOperation, count: int, *tables: Any) -> Any:
    """Add up the `count` entries of some tables, as a tree, and solve for the sum."""
    kinds = op.kinds.values()
    shapes = [t.shape[: -1 - len(kind.shape)] for t, kind in zip(tables, kinds) if t is not None]
    batch = np.broadcast_shapes(*shapes)
    if not count:
        return steps.finish(tracks.best_rotation, np.zeros((*batch, 1, 11), steps.dtype))
    while True:
        count = -(-count // _FAN_IN)
        sums = steps.run(op, *tables, padded(np.arange(count), len(batch) + 1), np.array(count))
        op, tables = tracks.add_moments, (moved(sums, 0, len(batch)),)
        if count == 1:
            return steps.finish(tracks.best_rotation, *tables)


@recipe("mean", q=ROTATION, weights=optional(FACTOR))
def _mean(steps: Steps, rows: Operand, weights: Operand, axis: int) -> Any:
    factors = weights
    batch = rows.shape[:-1]
    axis = batch_axis(steps.name, axis, len(batch))
    if factors is not None:
        if len(factors.shape) == 1:
            factors = padded(factors, len(batch) - axis)
        whole = broadcast(steps.name, {"q": batch, "weights": factors.shape})
        if len(whole) > len(batch) or whole[axis] != batch[axis]:
            raise ValueError(
                f"mean: weights must fit the batch axes of q, {batch}, got {weights.shape}"
            )
        factors = moved(factors[(None,) * (len(batch) - len(factors.shape))], axis, len(batch) - 1)
    table = moved(rows, axis, len(batch) - 1)
    return _best_rotation(steps, tracks.rotation_moments, batch[axis], table, factors)


def mean(
    q: Array | Host,
    *,
    weights: Array | Host | None = None,
    axis: int = 0,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the chordal mean: the rotation whose matrix is nearest to the mean matrix.

    If several are equally near, it is one of them.

    Parameters
    ----------
    q : (..., 4)
        Rotations, of any length and sign.
    weights
        One for each entry along the axis, or an array that broadcasts against the batch. A negative
        one gives NaN, and so does a total of zero.
    axis
        The batch axis to average over.

    Returns
    -------
    (..., 4)
        Without that axis, and with the canonical sign.

    Examples
    --------
    >>> qg.mean([[1, 0, 0, 0], [-1, 0, 0, -1]]).round(3)
    array([0.924, 0.   , 0.   , 0.383])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(_mean, q, weights, options=(axis_option("mean", axis),))


@recipe("align", source=table_of(VECTOR), target=table_of(VECTOR), weights=optional(FACTOR))
def _align(steps: Steps, a: Operand, b: Operand, factors: Operand) -> Any:
    count, batches = a.shape[-2], {"source": a.shape[:-1], "target": b.shape[:-1]}
    if factors is not None:
        factors = padded(factors, max(1, len(factors.shape)))
        batches["weights"] = factors.shape
    if b.shape[-2] != count or batches.get("weights", (1,))[-1] not in (1, count):
        counts = " and ".join(f"{name} has {shape[-1]}" for name, shape in batches.items())
        raise ValueError(f"align: each vector needs its partner and its weight, but {counts}")
    broadcast(steps.name, batches)
    return _best_rotation(steps, tracks.pair_moments, count, a, b, factors)


def align(
    source: Array | Host,
    target: Array | Host,
    *,
    weights: Array | Host | None = None,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the rotation R that minimises the sum of weight |R source - target|².

    It is never a mirror. If several rotations fit equally well, as for vectors along one line, it
    is one of them.

    Parameters
    ----------
    source, target : (..., n, 3)
        Vectors, whose lengths count. To fit point clouds, subtract their centroids first.
    weights : (..., n)
        A negative one gives NaN, and so does a total of zero.

    Returns
    -------
    (..., 4)
        With the canonical sign.

    Examples
    --------
    >>> qg.align([[1, 0, 0], [0, 1, 0]], [[0, 1, 0], [0, 0, 1]])
    array([0.5, 0.5, 0.5, 0.5])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(_align, source, target, weights)
