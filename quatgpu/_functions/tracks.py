"""Tracks: rotations that follow each other along one axis."""

from __future__ import annotations

import numpy as np

from quatgpu_kernels.formulas import angles, motion, tracks
from quatgpu_kernels.tracing.operation import EXACT, QUATERNION, ROTATION, VECTOR

from .._arguments import broadcast
from .._call import OldCall
from .._frameworks import Held
from .._typing import Array, Host, Precision
from .along import batch_axis, joined, moved, padded, scan
from .rates import frame_option
from .times import checked_times, with_unit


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
    keywords = (out, dtype, scalar_first, backend, check)
    with OldCall("cumulative_product", {"q": QUATERNION}, (q,), *keywords) as call:
        axis = batch_axis(call.name, axis, len(call.arrays[0].shape) - 1)
        parts = call.run(tracks.take_scale_apart, *call.arrays)
        parts = scan(call, tracks.multiply_scaled, [moved(part, axis, 0) for part in parts])
        return call.finish(tracks.put_scale_back, *(moved(part, 0, axis) for part in parts))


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
    keywords = (out, dtype, scalar_first, backend, check)
    with OldCall("make_continuous", {"q": QUATERNION}, (q,), *keywords) as call:
        (rows,) = call.arrays
        axes = len(rows.shape) - 1
        axis = batch_axis(call.name, axis, axes)
        table = moved(rows, axis, axes - 1)[(*[slice(None)] * axis, None)]
        positions = padded(np.arange(rows.shape[axis]), axes - axis)
        signs = call.run(tracks.sign_change, table, positions)
        (signs,) = scan(call, tracks.multiply_signs, [moved(signs, axis, 0)])
        return call.finish(tracks.with_sign, rows, moved(signs, 0, axis))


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
    kinds = {"q0": ROTATION, "omega": VECTOR, "times": EXACT}
    keywords = (out, dtype, scalar_first, backend, check)
    with OldCall("integrate", kinds, (q0, omega, times), *keywords) as call:
        start, rates, clock = call.arrays
        clock = checked_times(call, clock, "omega", rates)
        batch = broadcast(call.name, {"q0": start.shape[:-1], "omega": rates.shape[1:-1]})
        rates = rates[(slice(None), *[None] * (len(batch) + 2 - len(rates.shape)))]
        clock = padded(clock, len(batch) + 1)

        samples = (rates[:-1], rates[1:], clock[:-1], clock[1:], tick)
        call.verify(motion.rate_matrix, rates)
        call.verify(motion.turn_between_samples, *samples)
        still = np.zeros(rates[:1].shape, call.dtype)
        if any(isinstance(sample, Held) for sample in samples):
            turns = joined(
                call.run(angles.from_rotvec, still), call.run(motion.turn_between_samples, *samples)
            )
        else:
            turns = call.site.empty((*rates.shape[:-1], 4), call.dtype)
            call.run(angles.from_rotvec, still, into=turns[:1])
            call.run(motion.turn_between_samples, *samples, into=turns[1:])
        (turns,) = scan(call, motion.compose, [turns], options)
        return call.finish(motion.compose, start, turns, options=options)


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
    keywords = (out, dtype, scalar_first, backend, check)
    with OldCall(
        "angular_velocity", {"q": ROTATION, "times": EXACT}, (q, times), *keywords
    ) as call:
        rows, clock = call.arrays
        clock = padded(checked_times(call, clock, "q", rows), len(rows.shape) - 1)
        pairs = (rows[:-1], rows[1:], clock[:-1], clock[1:], tick)
        return call.finish(motion.angular_velocity, *pairs, options=options)
