"""Rotations between keys."""

from __future__ import annotations

from typing import Any

from quatgpu_kernels.formulas import motion
from quatgpu_kernels.tracing.operation import EXACT, ROTATION

from .._dispatch import Call, Operand, Steps, choice, one_graph_node, recipe
from .._frameworks import Held
from .._typing import Array, Host, Precision
from .along import padded
from .times import as_table, checked_times, in_one_unit, sample

__all__ = ["nlerp", "resample"]


def nlerp(
    q0: Array | Host,
    q1: Array | Host,
    t: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Interpolate along the chord, by the short way: the path of `slerp` at an uneven rate.

    Parameters
    ----------
    q0, q1 : (..., 4)
        Rotations, of any length. Zero gives NaN.
    t : (...)
        0 gives q0 and 1 gives q1. It never widens the result.

    Returns
    -------
    (..., 4)
        Unit quaternions, starting at the sign of q0.

    Examples
    --------
    >>> qg.nlerp([1, 0, 0, 0], [0, 0, 0, 1], 4 / 7)
    array([0.6, 0. , 0. , 0.8])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(motion.nlerp, q0, q1, t)


@recipe("resample", keys=ROTATION, times=EXACT, at=EXACT)
def _resample(steps: Steps, keys: Operand, times: Operand, at: Operand, method: str) -> Any:
    if not checked_times(steps, times, "keys", keys).size:
        raise ValueError("resample: keys is empty, but there must be at least one")
    table = as_table(keys)
    if method != "squad":
        return sample(steps, motion.resample, [table], times, at, (method,))
    # Preparing all the segments pays only for more samples than keys, and a GPU spares the launch.
    is_on_gpu = any(not steps.is_on_host(x) and not isinstance(x, Held) for x in (keys, times, at))
    if at.size <= times.size or is_on_gpu:
        return sample(steps, motion.squad_from_keys, [table, times], times, at)
    segments = padded(steps.indices(times.size), len(keys.shape) - 1)
    controls = steps.run(motion.squad_controls, table, times, segments)
    return sample(steps, motion.squad, [table, *map(as_table, controls)], times, at)


@one_graph_node
def resample(
    keys: Array | Host,
    times: Array | Host,
    at: Array | Host,
    *,
    method: str = "slerp",
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Sample tracks of key rotations at any times.

    Parameters
    ----------
    keys : (K, ..., 4)
        Rotations, of any length and sign.
    times : (K,)
        Numbers, dates or durations, which must not go backwards. A repeated time is a jump, and
        the later key wins.
    at
        Times, of any shape and in any order. Sorted ones are several times quicker. Outside the
        keys, the end value holds. NaN and NaT give NaN.
    method
        "slerp"; "step", which holds each key; or "squad", whose angular velocity is continuous
        across keys, unevenly spaced ones too.

    Returns
    -------
    at.shape + (..., 4)
        Unit quaternions, each at the sign of the key before it.

    Examples
    --------
    >>> qg.resample([[1, 0, 0, 0], [0, 0, 0, 1]], [0, 30], [10, 99]).round(3)
    array([[0.866, 0.   , 0.   , 0.5  ],
           [0.   , 0.   , 0.   , 1.   ]])
    """
    choice("resample", "method", method, "slerp", "step", "squad")
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    clocks = in_one_unit("resample", times=times, at=at)
    return call.run(_resample, keys, *clocks, options=(method,))
