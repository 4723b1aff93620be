"""The one rotation that best fits many things."""

from __future__ import annotations

from typing import Any

from quatgpu_kernels.formulas import averages
from quatgpu_kernels.tracing.operation import FACTOR, ROTATION, VECTOR, optional, table_of

from .._dispatch import Call, Operand, Steps, recipe
from .._typing import Array, Host, Precision
from .along import axis_option, check_pairs, from_end, weights_along

__all__ = ["align", "mean"]


@recipe("mean", q=ROTATION, weights=optional(FACTOR))
def _mean(steps: Steps, q: Operand, weights: Operand, axis: int) -> Any:
    axis = from_end(steps.name, axis, len(q.shape) - 1)
    weights = weights_along(steps.name, weights, q.shape[:-1], axis)
    return steps.finish(averages.mean, q, weights, options=(axis,))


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
def _align(steps: Steps, source: Operand, target: Operand, weights: Operand) -> Any:
    check_pairs(steps.name, source, target, weights)
    return steps.finish(averages.align, source, target, weights)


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
