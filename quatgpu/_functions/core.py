"""The product, rotation, matrices and SLERP."""

from __future__ import annotations

from quatgpu_kernels.formulas import core, procrustes

from .._dispatch import Call
from .._typing import Array, Host, Precision

__all__ = ["from_matrix", "multiply", "rotate", "slerp", "to_matrix"]


def multiply(
    p: Array | Host,
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the Hamilton product p q. As a rotation, it applies q first.

    Parameters
    ----------
    p, q : (..., 4)
        Any quaternions. Nothing is normalised.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.multiply([1, -2, 3, 1], [1, -1, 4, 3])
    array([-16.,   2.,  12.,  -1.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(core.multiply, p, q)


def rotate(
    q: Array | Host,
    v: Array | Host,
    *,
    inverse: bool = False,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Rotate vectors: q v q⁻¹, which is q v q* for a unit q.

    Parameters
    ----------
    q : (..., 4)
        Rotations, of any length. Zero gives NaN.
    v : (..., 3)
        Vectors. Their type decides the result's.
    inverse
        Undo the rotation instead.

    Returns
    -------
    (..., 3)

    Examples
    --------
    >>> qg.rotate([1, 0, 0, 1], [[1, 0, 0], [0, 0, 2]])  # A quarter turn about z.
    array([[0., 1., 0.],
           [0., 0., 2.]])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(core.rotate, q, v, options=(bool(inverse),))


def to_matrix(
    q: Array | Host,
    *,
    passive: bool = False,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the direction cosine matrix C with ``C @ v == rotate(q, v)``.

    Parameters
    ----------
    q : (..., 4)
        Rotations, of any length. Zero gives NaN.
    passive
        Return the transpose, the aerospace DCM.

    Returns
    -------
    (..., 3, 3)

    Examples
    --------
    >>> qg.to_matrix([1, 0, 0, 1])
    array([[ 0., -1.,  0.],
           [ 1.,  0.,  0.],
           [ 0.,  0.,  1.]])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(core.to_matrix, q, options=(bool(passive),))


def from_matrix(
    m: Array | Host,
    *,
    passive: bool = False,
    project: bool = False,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the unit quaternion of the rotation nearest to m, in the Frobenius norm.

    Parameters
    ----------
    m : (..., 3, 3)
        Rotation matrices, which may be rounded, scaled or skewed. A mirror gives NaN, and so
        does a matrix that is singular to rounding.
    passive
        m is the transpose, the aerospace DCM.
    project
        Take any matrix, such as a network's nine outputs, mirrors and flat ones too. The result is
        NaN only where, to rounding, several rotations are equally near.

    Returns
    -------
    (..., 4)
        The first non-zero of w, x, y, z is positive.

    Examples
    --------
    >>> qg.from_matrix([[0, 0, 2], [2, 0, 0], [0, 2, 0]])
    array([0.5, 0.5, 0.5, 0.5])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    op = procrustes.FROM_ANY_MATRIX if project else core.from_matrix
    return call.run(op, m, options=(bool(passive),))


def slerp(
    q0: Array | Host,
    q1: Array | Host,
    t: Array | Host,
    *,
    shortest: bool = True,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Interpolate rotations at a constant angular rate.

    Parameters
    ----------
    q0, q1 : (..., 4)
        Rotations, of any length. Zero gives NaN.
    t : (...)
        0 gives q0 and 1 gives q1. Other values extrapolate. It never widens the result.
    shortest
        False keeps the sign of q1, and so may go the long way round. Exact opposites then
        follow q0 (cos πt + i sin πt), a full turn about the body's x axis.

    Returns
    -------
    (..., 4)
        Unit quaternions, starting at the sign of q0.

    Examples
    --------
    >>> qg.slerp([1, 0, 0, 0], [0, 0, 0, 1], [0, 1 / 3]).round(3)
    array([[1.   , 0.   , 0.   , 0.   ],
           [0.866, 0.   , 0.   , 0.5  ]])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(core.slerp, q0, q1, t, options=(bool(shortest),))
