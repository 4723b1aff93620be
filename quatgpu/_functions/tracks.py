"""Tracks: rotations that follow each other along one axis."""

from __future__ import annotations

from typing import Any

import numpy as np

from quatgpu_kernels.formulas import angles, motion, tracks
from quatgpu_kernels.tracing.operation import EXACT, QUATERNION, ROTATION, VECTOR

from .._dispatch import (
    Call,
    Operand,
    Steps,
    broadcast,
    recipe,
)
from .._frameworks import Held
from .._typing import Array, Host, Precision
from .along import axis_option, batch_axis, joined, moved, padded, scan
from .rates import frame_option
from .times import checked_times, with_unit


@recipe("cumulative_product", q=QUATERNION)
def _cumulative_product(steps: Steps, q: Operand, axis: int) -> Any:
    axis = batch_axis(steps.name, axis, len(q.shape) - 1)
    parts = steps.run(tracks.take_scale_apart, q)
    parts = scan(steps, tracks.multiply_scaled, [moved(part, axis, 0) for part in parts])
    return steps.finish(tracks.put_scale_back, *(moved(part, 0, axis) for part in parts))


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
def _make_continuous(steps: Steps, rows: Operand, axis: int) -> Any:
    axes = len(rows.shape) - 1
    axis = batch_axis(steps.name, axis, axes)
    table = moved(rows, axis, axes - 1)[(*[slice(None)] * axis, None)]
    positions = padded(np.arange(rows.shape[axis]), axes - axis)
    signs = steps.run(tracks.sign_change, table, positions)
    (signs,) = scan(steps, tracks.multiply_signs, [moved(signs, axis, 0)])
    return steps.finish(tracks.with_sign, rows, moved(signs, 0, axis))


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
    steps: Steps, start: Operand, rates: Operand, clock: Operand, frame: str, seconds: float
) -> Any:
    options, tick = (frame,), np.array(seconds)
    clock = checked_times(steps, clock, "omega", rates)
    batch = broadcast(steps.name, {"q0": start.shape[:-1], "omega": rates.shape[1:-1]})
    rates = rates[(slice(None), *[None] * (len(batch) + 2 - len(rates.shape)))]
    clock = padded(clock, len(batch) + 1)

    samples = (rates[:-1], rates[1:], clock[:-1], clock[1:], tick)
    steps.verify(motion.rate_matrix, rates)
    steps.verify(motion.turn_between_samples, *samples)
    still = np.zeros(rates[:1].shape, steps.dtype)
    if any(isinstance(sample, Held) for sample in samples):
        turns = joined(
            steps.run(angles.from_rotvec, still), steps.run(motion.turn_between_samples, *samples)
        )
    else:
        turns = steps.empty((*rates.shape[:-1], 4), steps.dtype)
        steps.run(angles.from_rotvec, still, into=turns[:1])
        steps.run(motion.turn_between_samples, *samples, into=turns[1:])
    (turns,) = scan(steps, motion.compose, [turns], options)
    return steps.finish(motion.compose, start, turns, options=options)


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
