"""The pose between two sets of points."""

from __future__ import annotations

from typing import Any, Literal, overload

from quatgpu_kernels.formulas import registration
from quatgpu_kernels.tracing.operation import FACTOR, VECTOR, optional, table_of

from .._dispatch import Call, Operand, Steps, recipe
from .._functions.along import check_pairs
from .._typing import Array, Host, Precision


@recipe("rigid.fit", source=table_of(VECTOR), target=table_of(VECTOR), weights=optional(FACTOR))
def _fit(steps: Steps, source: Operand, target: Operand, weights: Operand, scale: bool) -> Any:
    check_pairs(steps.name, source, target, weights)
    start, end, power = steps.run(registration.grids, source, target, weights)
    about = start[..., None, :], end[..., None, :], None if weights is None else power[..., None]
    options = scale, steps.dtype.itemsize == 8
    return steps.finish(registration.rigid_fit, source, target, weights, *about, options=options)


@overload
def fit(
    source: Array | Host,
    target: Array | Host,
    *,
    weights: Array | Host | None = None,
    scale: Literal[False] = False,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array: ...
@overload
def fit(
    source: Array | Host,
    target: Array | Host,
    *,
    weights: Array | Host | None = None,
    scale: Literal[True],
    out: tuple[Array, Array] | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> tuple[Array, Array]: ...
@overload
def fit(
    source: Array | Host,
    target: Array | Host,
    *,
    weights: Array | Host | None = None,
    scale: bool,
    out: Array | tuple[Array, Array] | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array | tuple[Array, Array]: ...
def fit(
    source: Array | Host,
    target: Array | Host,
    *,
    weights: Array | Host | None = None,
    scale: bool = False,
    out: Array | tuple[Array, Array] | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Any:
    """Return the pose that minimises the sum of weight |R source + t - target|² (Kabsch).

    It is never a mirror. Where several poses fit equally well, to the precision of the points, it
    is NaN: for fewer than three points, say, or for points along one line. The sums are taken in
    float64 about each set's centroid, so survey coordinates lose nothing. A set more than 5,000
    times as long as it is wide loses digits in the turn about its length.

    Parameters
    ----------
    source, target : (..., n, 3)
        Points, in pairs.
    weights : (..., n)
        Only their ratios matter, and a negative one gives NaN. A pair of weight zero plays no part,
        even if it is NaN, so sets of unlike size can be padded.
    scale
        Also find the s > 0 for which target is nearest to s R source + t (Umeyama).

    Returns
    -------
    pose : (..., 7)
        Its quaternion has the canonical sign.
    s : (...)
        Only with `scale=True`. `apply(pose, s * source)` is then near to target.

    Examples
    --------
    >>> source, target = [[0, 0, 0], [1, 0, 0], [0, 1, 0]], [[5, 0, 0], [5, 2, 0], [5, 0, 2]]
    >>> pose, s = qg.rigid.fit(source, target, scale=True)
    >>> pose.round(9) + 0, float(s.round(9))
    (array([5. , 0. , 0. , 0.5, 0.5, 0.5, 0.5]), 2.0)
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run_any(_fit, source, target, weights, options=(bool(scale),))
