"""Many poses along an axis."""

from __future__ import annotations

from typing import Any

from quatgpu_kernels.formulas import trajectories
from quatgpu_kernels.formulas.rigid import POSE
from quatgpu_kernels.tracing.operation import EXACT, FACTOR, optional

from .._dispatch import Call, Operand, Steps, choice, one_graph_node, recipe
from .._functions.along import axis_option, from_end, weights_along
from .._functions.times import as_table, checked_times, in_one_unit, sample
from .._typing import Array, Host, Precision


@recipe("rigid.resample", poses=POSE, times=EXACT, at=EXACT)
def _resample(steps: Steps, poses: Operand, times: Operand, at: Operand, method: str) -> Any:
    if not checked_times(steps, times, "poses", poses).size:
        raise ValueError("rigid.resample: poses is empty, but there must be at least one")
    return sample(steps, trajectories.rigid_resample, [as_table(poses)], times, at, (method,))


@one_graph_node
def resample(
    poses: Array | Host,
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
    """Sample trajectories at any times.

    Parameters
    ----------
    poses : (K, ..., 7)
    times : (K,)
        Numbers, datetime64 or timedelta64, which must not go backwards. A repeated time is a jump,
        and the later pose wins.
    at
        Times, of any shape and in any order. Outside the keys, the end pose holds. NaN and NaT
        give NaN.
    method
        "slerp" or "screw", as in `interpolate`; or "step", which holds each pose.

    Returns
    -------
    at.shape + (..., 7)
        Each quaternion has the sign of the key before it.

    Examples
    --------
    >>> poses = [[0, 0, 0, 1, 0, 0, 0], [6, 0, 0, 0, 0, 0, 1]]
    >>> qg.rigid.resample(poses, [0, 30], 10).round(3)
    array([2.   , 0.   , 0.   , 0.866, 0.   , 0.   , 0.5  ])
    """
    choice("rigid.resample", "method", method, "slerp", "step", "screw")
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    clocks = in_one_unit("rigid.resample", times=times, at=at)
    return call.run(_resample, poses, *clocks, options=(method,))


@recipe("rigid.cumulative_product", poses=POSE)
def _cumulative_product(steps: Steps, poses: Operand, axis: int) -> Any:
    axis = from_end(steps.name, axis, len(poses.shape) - 1, "poses")
    return steps.finish(trajectories.rigid_cumulative_product, poses, options=(axis,))


def cumulative_product(
    poses: Array | Host,
    *,
    axis: int = 0,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return p0, p0 p1, p0 p1 p2, ... as a parallel scan: a trajectory from its odometry.

    Parameters
    ----------
    poses : (..., 7)
        Each is a motion in the frame that the one before it ends in, as `between` gives. A NaN or
        a zero quaternion spoils the rest of its track.
    axis
        The batch axis to go along.

    Returns
    -------
    (..., 7)

    Examples
    --------
    >>> forward_and_left = [1, 0, 0, 1, 0, 0, 1]
    >>> qg.rigid.cumulative_product([forward_and_left] * 3)[:, :2]
    array([[1., 0.],
           [1., 1.],
           [0., 1.]])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    options = (axis_option("rigid.cumulative_product", axis),)
    return call.run(_cumulative_product, poses, options=options)


@recipe("rigid.mean", poses=POSE, weights=optional(FACTOR))
def _mean(steps: Steps, poses: Operand, weights: Operand, axis: int) -> Any:
    axis = from_end(steps.name, axis, len(poses.shape) - 1, "poses")
    weights = weights_along(steps.name, weights, poses.shape[:-1], axis, "poses")
    return steps.finish(trajectories.rigid_mean, poses, weights, options=(axis,))


def mean(
    poses: Array | Host,
    *,
    weights: Array | Host | None = None,
    axis: int = 0,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the mean translation, with the chordal mean of the rotations, as in `quatgpu.mean`.

    Parameters
    ----------
    poses : (..., 7)
    weights
        One for each entry along the axis, or an array that broadcasts against the batch. A negative
        one gives NaN, and so does a total of zero.
    axis
        The batch axis to average over.

    Returns
    -------
    (..., 7)
        Without that axis. Its quaternion has the canonical sign.

    Examples
    --------
    >>> qg.rigid.mean([[0, 0, 0, 1, 0, 0, 0], [4, 2, 0, 1, 0, 0, 1]]).round(3)
    array([2.   , 1.   , 0.   , 0.924, 0.   , 0.   , 0.383])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(_mean, poses, weights, options=(axis_option("rigid.mean", axis),))
