"""Moving points, and rotations between things."""

from __future__ import annotations

import warnings

import numpy as np

from quatgpu_kernels.formulas import geometry

from .._arguments import single_host_row
from .._dispatch import Call
from .._typing import Array, Host, Precision

# Beyond this, float32 cannot tell centimetres apart.
FLOAT32_REACH = 1e5


def transform(
    q: Array | Host,
    points: Array | Host,
    *,
    translation: Array | Host | None = None,
    center: Array | Host | None = None,
    scale: Array | Host | None = None,
    inverse: bool = False,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return R (scale (p - center)) + center + translation for each point p, in one pass.

    Parameters
    ----------
    q : (..., 4)
        Rotations, of any length. Zero gives NaN.
    points : (..., 3)
        Their type decides the result's.
    translation, center : (..., 3)
        A single one on the host that is above 1e5 draws a warning if the result is float32.
    scale : (...)
        One factor for all three axes.
    inverse
        Undo all of it instead.

    Returns
    -------
    (..., 3)

    Examples
    --------
    >>> qg.transform([1, 0, 0, 1], [2, 0, 0], center=[1, 0, 0], scale=3, translation=[0, 0, 5])
    array([1., 3., 5.])
    """
    values, options = (q, points, translation, center, scale), (bool(inverse),)
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    result = call.run(geometry.transform, *values, options=options)
    for name, value in (("translation", translation), ("center", center)):
        row = single_host_row(value, 3)
        far = row is not None and np.abs(row).max() > FLOAT32_REACH
        if far and str(getattr(result, "dtype", "")).endswith("float32"):
            warnings.warn(
                f"transform: {name} is above {FLOAT32_REACH:,.0f}, so a float32 result loses the "
                "points' fine detail. Pass dtype=np.float64.",
                RuntimeWarning,
                stacklevel=2,
            )
    return result


def from_two_vectors(
    a: Array | Host,
    b: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the shortest turn that takes the direction of a to that of b.

    Parameters
    ----------
    a, b : (..., 3)
        Of any length. Zero gives NaN. Exact opposites give a half turn about a normal of a.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.from_two_vectors([2, 0, 0], [0, 5, 0]).round(3)
    array([0.707, 0.   , 0.   , 0.707])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(geometry.from_two_vectors, a, b)


def angle_between(
    p: Array | Host,
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the angle of the rotation that takes p to q, accurate even when it is tiny.

    Parameters
    ----------
    p, q : (..., 4)
        Rotations, of any length and sign. Zero gives NaN.

    Returns
    -------
    (...)
        In [0, π].

    Examples
    --------
    >>> qg.angle_between([1, 0, 0, 0], [-1, 0, 1e-20, 0])
    array(2.e-20)
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(geometry.angle_between, p, q)
