"""Moving points, and rotations between things."""

from __future__ import annotations

import math
import warnings

from quatgpu_kernels.formulas import geometry, twisting
from quatgpu_kernels.formulas.affine import affine as affine_formula

from .._dispatch import Call, host_values, is_compiling, one_graph_node
from .._typing import Array, Host, Precision
from .conversions import for_matrix

__all__ = ["affine", "angle_between", "from_two_vectors", "swing_twist", "transform"]

# Beyond this, float32 cannot tell centimetres apart.
FLOAT32_REACH = 1e5


def warn_if_far(
    what: str,
    result: object,
    given: object,
    size: int,
    shift: slice = slice(3),
    stacklevel: int = 3,
) -> None:
    """If `given` is one row of `size` numbers on the host, and its `shift` too far for float32."""
    if given is None or is_compiling():
        return
    if getattr(getattr(result, "dtype", None), "itemsize", 8) != 4:
        return
    row = host_values(what, "it", given)
    if row is None or row.size != size:
        return
    if max(map(abs, row.ravel().tolist()[shift])) > FLOAT32_REACH:
        warnings.warn(
            f"{what} is above {FLOAT32_REACH:,.0f}, so a float32 result loses the points' fine "
            "detail. Pass dtype=np.float64.",
            RuntimeWarning,
            stacklevel=stacklevel,
        )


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
    warn_if_far("transform: translation", result, translation, 3)
    warn_if_far("transform: center", result, center, 3)
    return result


@one_graph_node
def affine(
    matrix: Array | Host,
    points: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return A p + t for each point p, with the matrix [A t] applied exactly as it is given.

    Parameters
    ----------
    matrix : (..., 3, 4) or (..., 4, 4)
        It may scale, shear and mirror. A fourth row that is not exactly 0, 0, 0, 1, as in a
        transposed matrix or a projection, gives NaN.
    points : (..., 3)
        Their type decides the result's.

    Returns
    -------
    (..., 3)

    Examples
    --------
    >>> qg.affine([[2, 0, 0, 7], [0, -1, 0, 8], [0, 1, 1, 9]], [1, 2, 3])
    array([ 9.,  6., 14.])
    """
    op = for_matrix(affine_formula, "matrix", matrix)
    result = Call(out=out, dtype=dtype, backend=backend, check=check).run(op, matrix, points)
    size = math.prod(op.kinds["matrix"].shape)
    warn_if_far("affine: the translation", result, matrix, size, slice(3, 12, 4), stacklevel=4)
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


def swing_twist(
    q: Array | Host,
    axis: Array | Host,
    *,
    out: tuple[Array, Array] | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> tuple[Array, Array]:
    """Split a rotation into a twist about an axis, and then a swing about a normal of that axis.

    Parameters
    ----------
    q : (..., 4)
        Rotations, of any length. Zero gives NaN.
    axis : (..., 3)
        Of any length. Zero gives NaN.

    Returns
    -------
    swing, twist : (..., 4)
        Unit quaternions whose product is q at unit length. The swing's w is not negative. Where
        the swing is a half turn to rounding, any twist would do, and it is the identity.

    Examples
    --------
    >>> swing, twist = qg.swing_twist([0.5, 0.5, 0.5, 0.5], [0, 0, 1])
    >>> swing.round(3), twist.round(3)
    (array([0.707, 0.   , 0.707, 0.   ]), array([0.707, 0.   , 0.   , 0.707]))
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run_pair(twisting.swing_twist, q, axis)
