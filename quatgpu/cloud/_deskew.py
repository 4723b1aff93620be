"""Taking the sensor's own motion out of a lidar sweep."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from quatgpu_kernels.formulas import clouds
from quatgpu_kernels.formulas import times as time_formulas
from quatgpu_kernels.numerics.storage import as_floats
from quatgpu_kernels.tracing.operation import EXACT, POINT, ROTATION, optional

from .._dispatch import (
    Call,
    Operand,
    Steps,
    broadcast,
    host_values,
    one_graph_node,
    recipe,
)
from .._functions.times import checked_times, in_one_unit, locate
from .._typing import Array, Host, Precision

_KINDS = {
    "points": POINT,
    "point_times": EXACT,
    "times": EXACT,
    "rotations": ROTATION,
    "translations": clouds.PLACE,
    "reference_time": optional(EXACT),
}


def _latest(steps: Steps, times: Any) -> Any:
    if not times.size:
        return np.array(np.nan)
    while times.shape:
        times = steps.run(time_formulas.latest, times)
    return times


def _check_span(name: str, at: Any, times: Any) -> None:
    if times is None:
        return
    known = as_floats(at)[(at == at) & (at != np.iinfo(np.int64).min)]
    first, last = as_floats(times)[[0, -1]].tolist()
    if known.size and (known.min().item() < first or known.max().item() > last):
        raise ValueError(
            f"deskew: {name} runs from {known.min()} to {known.max()}, "
            f"outside the trajectory, which runs from {first} to {last}"
        )


def _place(steps: Steps, times: Any, name: str, at: Any) -> tuple[Any, Any]:
    """As `locate`, but a time outside the keys is an error, or on a GPU NaN."""
    steps.require(partial(_check_span, name), at, times)
    key, fraction = locate(steps, times, at)
    return key, steps.run(time_formulas.only_within, times, at, fraction)


@recipe("deskew", **_KINDS)
def _deskew(steps: Steps, *arrays: Operand) -> Any:
    rows, moments, clock, turns, places, reference = arrays
    clock = checked_times(steps, clock, "rotations", turns)
    if not clock.size or (turns.shape[:-1], places.shape[:-1]) != (clock.shape,) * 2:
        raise ValueError(
            "deskew: rotations and translations must have shapes (K, 4) and (K, 3), with "
            f"K >= 1; got {turns.shape} and {places.shape}"
        )
    if reference is not None and reference.shape:
        raise ValueError(f"deskew: reference_time must be one time, got shape {reference.shape}")
    broadcast(steps.name, {"points": rows.shape[:-1], "point_times": moments.shape})
    place = _place(steps, clock, "point_times", moments)
    reference = _latest(steps, moments) if reference is None else reference
    end = _place(steps, clock, "reference_time", reference)
    poses = steps.run(clouds.pose_from_reference, turns, places, steps.indices(clock.size), *end)
    return steps.finish(clouds.deskew, rows, *poses, *place)


@one_graph_node
def deskew(
    points: Array | Host,
    point_times: Array | Host,
    times: Array | Host,
    rotations: Array | Host,
    translations: Array | Host,
    *,
    reference_time: Array | Host | None = None,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the points of a sweep in the sensor's frame at one time.

    Between poses, rotations follow SLERP and translations a straight line.

    Parameters
    ----------
    points : (..., 3)
        Each in the sensor's frame at its own time. Their type decides the result's.
    point_times : (...)
        On the trajectory's clock. One outside it is a ValueError, or on a GPU gives NaN.
    times : (K,)
        Numbers, datetime64 or timedelta64, which must not go backwards.
    rotations : (K, 4)
    translations : (K, 3)
        The sensor's poses in the world. Map coordinates lose nothing to float32 points.
    reference_time
        By default the latest of `point_times`.

    Returns
    -------
    (..., 3)

    Examples
    --------
    >>> still, forwards = [[1, 0, 0, 0]] * 2, [[0, 0, 0], [2, 0, 0]]
    >>> qg.cloud.deskew([[9, 0, 0], [8, 0, 0]], [0.0, 0.5], [0.0, 1.0], still, forwards)
    array([[8., 0., 0.],
           [8., 0., 0.]])
    """
    clock, moments, reference = in_one_unit(
        "deskew", times=times, point_times=point_times, reference_time=reference_time
    )
    known = host_values("deskew", "point_times", moments) if reference is None else None
    if known is not None and known.size and known.dtype.kind in "fiu":
        reference = np.asarray(np.fmax.reduce(known, axis=None))
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(_deskew, points, moments, clock, rotations, translations, reference)
