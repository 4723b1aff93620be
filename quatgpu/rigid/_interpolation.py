"""Poses between poses."""

from __future__ import annotations

from quatgpu_kernels.formulas import screws

from .._dispatch import Call, choice
from .._typing import Array, Host, Precision


def interpolate(
    a: Array | Host,
    b: Array | Host,
    t: Array | Host,
    *,
    method: str = "slerp",
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Interpolate poses, turning by the short way at a constant rate.

    Parameters
    ----------
    a, b : (..., 7)
    t : (...)
        0 gives a and 1 gives b. Other values extrapolate. It never widens the result.
    method
        "slerp" moves the origin along a straight line. "screw" is a exp(t log(a⁻¹ b)): every point
        follows a helix, whichever frames the poses are given in.

    Returns
    -------
    (..., 7)
        Its quaternion starts at the sign of a's.

    Examples
    --------
    >>> start, end = [0, 0, 0, 1, 0, 0, 0], [1, 1, 0, 1, 0, 0, 1]
    >>> qg.rigid.interpolate(start, end, 0.5)[:3]
    array([0.5, 0.5, 0. ])
    >>> qg.rigid.interpolate(start, end, 0.5, method="screw")[:3].round(3)
    array([0.707, 0.293, 0.   ])
    """
    options = (choice("rigid.interpolate", "method", method, "slerp", "screw"),)
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(screws.rigid_interpolate, a, b, t, options=options)
