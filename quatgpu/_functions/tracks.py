"""Tracks: rotations that follow each other along one axis."""

from __future__ import annotations

from typing import Any

import numpy as np

from quatgpu_kernels.formulas import motion, tracks
from quatgpu_kernels.tracing.operation import EXACT, QUATERNION, ROTATION, VECTOR

from .._dispatch import Call, Operand, Steps, broadcast, one_graph_node, recipe
from .._typing import Array, Host, Precision
from .along import axis_option, from_end, padded
from .rates import frame_option
from .times import checked_times, with_unit

__all__ = ["angular_velocity", "cumulative_product", "integrate", "make_continuous"]


@recipe("cumulative_product", q=QUATERNION)
def _cumulative_product(steps: Steps, q: Operand, axis: int) -> Any:
    axis = from_end(steps.name, axis, len(q.shape) - 1)
    return steps.finish(tracks.cumulative_product, q, options=(axis,))


def cumulative_product(
    q: Array | Host,
    *,
    axis: int = 0,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return q0, q0 q1, q0 q1 q2, ... as a parallel scan. Nothing is normalised.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions. A NaN spoils the rest of its track.
    axis
        The batch axis to go along.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.cumulative_product([[0, 1, 0, 0], [0, 0, 2, 0]])
    array([[0., 1., 0., 0.],
           [0., 0., 0., 2.]])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(_cumulative_product, q, options=(axis_option("cumulative_product", axis),))


@recipe("make_continuous", q=QUATERNION)
def _make_continuous(steps: Steps, q: Operand, axis: int) -> Any:
    axis = from_end(steps.name, axis, len(q.shape) - 1)
    return steps.finish(tracks.make_continuous, q, options=(axis,))


def make_continuous(
    q: Array | Host,
    *,
    axis: int = 0,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Change signs so that no quaternion points away from the one before it.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions. Their length is kept, and so is the first one's sign. Zero and NaN rows are
        stepped over.
    axis
        The batch axis to go along.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.make_continuous([[1, 0, 0, 0], [-0.8, -0.6, -0.1, -0.1]])
    array([[1. , 0. , 0. , 0. ],
           [0.8, 0.6, 0.1, 0.1]])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(_make_continuous, q, options=(axis_option("make_continuous", axis),))


@recipe("integrate", q0=ROTATION, omega=VECTOR, times=EXACT)
def _integrate(
    steps: Steps, q0: Operand, omega: Operand, times: Operand, frame: str, tick: float
) -> Any:
    times = checked_times(steps, times, "omega", omega)
    axes = 1 + len(broadcast(steps.name, {"q0": q0.shape[:-1], "omega": omega.shape[1:-1]}))
    omega = omega[(slice(None), *[None] * (axes + 1 - len(omega.shape)))]
    arrays = q0, omega, padded(times, axes), np.array(tick)
    return steps.finish(tracks.integrate, *arrays, options=(frame, -axes))


@one_graph_node
def integrate(
    q0: Array | Host,
    omega: Array | Host,
    times: Array | Host,
    *,
    frame: str = "body",
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the orientations that sampled rates lead to. Each step uses the mean of its two.

    Parameters
    ----------
    q0 : (..., 4)
        The rotation at the first time, of any length.
    omega : (T, ..., 3)
        Angular velocity at each time, in radians a second.
    times : (T,)
        Float seconds, datetime64 or timedelta64. They must not go backwards.
    frame
        "body": dq/dt = ½ q ω. "world": dq/dt = ½ ω q.

    Returns
    -------
    (T, ..., 4)
        Of unit length, however long the track.

    Examples
    --------
    >>> qg.integrate([1, 0, 0, 0], [[0, 0, 0], [0, 0, 4]], [10.0, 10.5]).round(3)
    array([[1.   , 0.   , 0.   , 0.   ],
           [0.878, 0.   , 0.   , 0.479]])
    """
    options, (times, tick) = frame_option("integrate", frame), with_unit("integrate", times)
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(_integrate, q0, omega, times, options=(*options, float(tick)))


@recipe("angular_velocity", q=ROTATION, times=EXACT)
def _angular_velocity(
    steps: Steps, rows: Operand, clock: Operand, frame: str, seconds: float
) -> Any:
    options, tick = (frame,), np.array(seconds)
    clock = padded(checked_times(steps, clock, "q", rows), len(rows.shape) - 1)
    pairs = (rows[:-1], rows[1:], clock[:-1], clock[1:], tick)
    return steps.finish(motion.angular_velocity, *pairs, options=options)


@one_graph_node
def angular_velocity(
    q: Array | Host,
    times: Array | Host,
    *,
    frame: str = "body",
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the constant rates that take each orientation to the next, by the short way.

    Parameters
    ----------
    q : (T, ..., 4)
        Rotations, of any length and sign.
    times : (T,)
        Float seconds, datetime64 or timedelta64. They must not go backwards. A repeated time gives
        NaN.
    frame
        "body": dq/dt = ½ q ω. "world": dq/dt = ½ ω q.

    Returns
    -------
    (T - 1, ..., 3)
        In radians a second.

    Examples
    --------
    >>> qg.angular_velocity([[1, 0, 0, 0], [1, 0, 0, 1]], [3.0, 3.5]).round(3)
    array([[0.   , 0.   , 3.142]])
    """
    options = frame_option("angular_velocity", frame)
    times, tick = with_unit("angular_velocity", times)
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(_angular_velocity, q, times, options=(*options, float(tick)))
