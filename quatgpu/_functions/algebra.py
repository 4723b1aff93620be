"""Quaternions as numbers. Nothing is normalised."""

from __future__ import annotations

from quatgpu_kernels.formulas import algebra, core

from .._dispatch import Call, choice
from .._typing import Array, Host, Precision

__all__ = [
    "conjugate",
    "divide",
    "dot",
    "inverse",
    "left_matrix",
    "norm",
    "normalize",
    "right_matrix",
    "sandwich",
]


def conjugate(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return q*: w, -x, -y, -z. For a rotation, this is the opposite turn.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.conjugate([1, 2, 3, 4])
    array([ 1., -2., -3., -4.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(core.conjugate, q)


def norm(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the length |q|, at any magnitude.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions.

    Returns
    -------
    (...)

    Examples
    --------
    >>> qg.norm([[1, 1, 1, 1], [0, 3e200, 0, 4e200]])
    array([2.e+000, 5.e+200])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(algebra.norm, q)


def normalize(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return q / |q|.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions. Zero gives NaN.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.normalize([3e-200, 0, 4e-200, 0])
    array([0.6, 0. , 0.8, 0. ])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(algebra.normalize, q)


def inverse(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return q⁻¹ = q* / |q|².

    Parameters
    ----------
    q : (..., 4)
        Any quaternions. Zero gives NaN.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.inverse([1, 1, 1, 1])
    array([ 0.25, -0.25, -0.25, -0.25])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(algebra.inverse, q)


def dot(
    p: Array | Host,
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the sum of the products of the four components.

    Parameters
    ----------
    p, q : (..., 4)
        Any quaternions.

    Returns
    -------
    (...)

    Examples
    --------
    >>> qg.dot([1, 2, 3, 4], [1, 0, -1, 2])
    array(6.)
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(algebra.dot, p, q)


def divide(
    p: Array | Host,
    q: Array | Host,
    *,
    side: str = "right",
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return p q⁻¹.

    Parameters
    ----------
    p, q : (..., 4)
        Any quaternions. A zero q gives NaN.
    side
        "left" gives q⁻¹ p.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.divide([0, 0, 0, 6], [0, 0, 2, 0])  # k = ij
    array([0., 3., 0., 0.])
    """
    options = (choice("divide", "side", side, "right", "left"),)
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(algebra.divide, p, q, options=options)


def sandwich(
    q: Array | Host,
    p: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return q p q*, which turns p by q and scales it by |q|².

    Parameters
    ----------
    q, p : (..., 4)
        Any quaternions.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.sandwich([1, 0, 0, 1], [5, 1, 0, 0])
    array([10.,  0.,  2.,  0.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(algebra.sandwich, q, p)


def left_matrix(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the matrix L with ``L @ p == multiply(q, p)``.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions.

    Returns
    -------
    (..., 4, 4)
        Its rows and columns are in the order that `scalar_first` says.

    Examples
    --------
    >>> qg.left_matrix([2, 1, 3, 4]) @ [0, 2, 1, -1]
    array([-1., -3., 11., -7.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(algebra.left_matrix, q)


def right_matrix(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the matrix R with ``R @ p == multiply(p, q)``.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions.

    Returns
    -------
    (..., 4, 4)
        Its rows and columns are in the order that `scalar_first` says.

    Examples
    --------
    >>> qg.right_matrix([0, 2, 1, -1]) @ [2, 1, 3, 4]
    array([-1., -3., 11., -7.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(algebra.right_matrix, q)
