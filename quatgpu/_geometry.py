"""Moving points, and rotations between things."""

from __future__ import annotations

import warnings

import numpy as np

from quatgpu_kernels.formulas import geometry

from ._arguments import single_host_row
from ._run import run
from ._types import Array, Precision

# Beyond this, float32 cannot tell centimetres apart.
FLOAT32_REACH = 1e5


def transform(
    q: Array,
    points: Array,
    *,
    translation: Array | None = None,
    center: Array | None = None,
    scale: Array | None = None,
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
    result = run(geometry.transform, values, options, out, dtype, scalar_first, backend, check)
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
    a: Array,
    b: Array,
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
    return run(geometry.from_two_vectors, (a, b), (), out, dtype, scalar_first, backend, check)


def angle_between(
    p: Array,
    q: Array,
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
    return run(geometry.angle_between, (p, q), (), out, dtype, scalar_first, backend, check)
