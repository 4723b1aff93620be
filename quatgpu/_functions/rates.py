"""One orientation and its angular velocity."""

from __future__ import annotations

from quatgpu_kernels.formulas import motion

from .._dispatch import Call, choice
from .._typing import Array, Host, Precision
from .times import in_seconds

__all__ = ["derivative", "rate_matrix", "step", "transition_matrix"]


def frame_option(call: str, frame: str) -> tuple[str]:
    return (choice(call, "frame", frame, "body", "world"),)


def derivative(
    q: Array | Host,
    omega: Array | Host,
    *,
    frame: str = "body",
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return dq/dt.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions. Nothing is normalised.
    omega : (..., 3)
        Angular velocity, in radians a second.
    frame
        "body": dq/dt = ½ q ω. "world": dq/dt = ½ ω q.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.derivative([1, 1, -2, 1], [2, -1, -1])
    array([-1.5,  2.5,  1. ,  1. ])
    """
    options = frame_option("derivative", frame)
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(motion.derivative, q, omega, options=options)


def rate_matrix(
    omega: Array | Host,
    *,
    frame: str = "body",
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the matrix F with dq/dt = F q.

    Parameters
    ----------
    omega : (..., 3)
        Angular velocity, in radians a second.
    frame
        "body": dq/dt = ½ q ω. "world": dq/dt = ½ ω q.

    Returns
    -------
    (..., 4, 4)
        Its rows and columns are in the order that `scalar_first` says.

    Examples
    --------
    >>> qg.rate_matrix([2, -1, -1]) @ [1, 1, -2, 1]
    array([-1.5,  2.5,  1. ,  1. ])
    """
    options = frame_option("rate_matrix", frame)
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(motion.rate_matrix, omega, options=options)


def transition_matrix(
    omega: Array | Host,
    dt: Array | Host,
    *,
    frame: str = "body",
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return exp(F dt), which takes q to its value after dt at a constant rate.

    Parameters
    ----------
    omega : (..., 3)
        Angular velocity, in radians a second.
    dt : (...)
        Seconds, or timedelta64. It never widens the result.
    frame
        "body": dq/dt = ½ q ω. "world": dq/dt = ½ ω q.

    Returns
    -------
    (..., 4, 4)
        Its rows and columns are in the order that `scalar_first` says.

    Examples
    --------
    >>> (qg.transition_matrix([0, 0, 2], 0.5) @ [1, 0, 0, 0]).round(3)
    array([0.878, 0.   , 0.   , 0.479])
    """
    values = (omega, in_seconds("transition_matrix", dt))
    options = frame_option("transition_matrix", frame)
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(motion.transition_matrix, *values, options=options)


def step(
    q: Array | Host,
    omega: Array | Host,
    dt: Array | Host,
    *,
    frame: str = "body",
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the orientation after dt at a constant rate. It is exact for any dt.

    Parameters
    ----------
    q : (..., 4)
        Rotations, of any length. Zero gives NaN.
    omega : (..., 3)
        Angular velocity, in radians a second.
    dt : (...)
        Seconds, or timedelta64. It never widens the result.
    frame
        "body": dq/dt = ½ q ω. "world": dq/dt = ½ ω q.

    Returns
    -------
    (..., 4)
        Of unit length.

    Examples
    --------
    >>> qg.step([1, 0, 0, 0], [0, 0, 2], np.timedelta64(500, "ms")).round(3)
    array([0.878, 0.   , 0.   , 0.479])
    """
    values, options = (q, omega, in_seconds("step", dt)), frame_option("step", frame)
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(motion.step, *values, options=options)
