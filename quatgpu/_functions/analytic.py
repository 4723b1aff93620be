"""The polar form, and the elementary functions of a quaternion."""

from __future__ import annotations

from quatgpu_kernels.formulas import analytic

from .._dispatch import Call
from .._typing import Array, Host, Precision

__all__ = [
    "cos",
    "cosh",
    "coth",
    "exp",
    "from_polar",
    "log",
    "power",
    "quaternion_power",
    "sin",
    "sinh",
    "sqrt",
    "tan",
    "tanh",
    "to_polar",
]


def to_polar(
    q: Array | Host,
    *,
    out: tuple[Array, Array] | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> tuple[Array, Array]:
    """Write q as norm (cos angle + axis sin angle).

    Parameters
    ----------
    q : (..., 4)
        Any quaternions.

    Returns
    -------
    norm : (...)
    axis : (..., 3)
        Of unit length. A real q has the x axis.
    angle : (...)
        In [0, π]. It is half the angle of the rotation.

    Examples
    --------
    >>> qg.to_polar([0, 0, 2, 0])
    (array(2.), array([0., 1., 0.]), array(1.57079633))
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run_pair(analytic.to_polar, q)


def from_polar(
    norm: Array | Host,
    axis: Array | Host,
    angle: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return norm (cos angle + axis sin angle).

    Parameters
    ----------
    norm, angle : (...)
    axis : (..., 3)
        Of any length. Zero gives NaN.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.from_polar(2, [0, 5, 0], np.pi / 3).round(3)
    array([1.   , 0.   , 1.732, 0.   ])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(analytic.from_polar, norm, axis, angle)


def exp(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the exponential of q.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.exp([1, 1, -2, 1]).round(3)
    array([-2.093,  0.708, -1.416,  0.708])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(analytic.exp, q)


def log(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the principal logarithm of q.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions. A negative real takes the x axis, and zero gives (-inf, 0, 0, 0).

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.log([1, 2, -3, 1]).round(3)
    array([ 1.354,  0.7  , -1.05 ,  0.35 ])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(analytic.log, q)


def sqrt(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the square root of q whose scalar part is not negative.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions. A negative real takes the x axis.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.sqrt([-4, 0, 0, 0]).round(3)
    array([0., 2., 0., 0.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(analytic.sqrt, q)


def power(
    q: Array | Host,
    t: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return q to a real power: exp(t log q).

    Parameters
    ----------
    q : (..., 4)
        Any quaternions. Zero gives 1 for t = 0, and NaN for a negative t.
    t : (...)
        It never widens the result.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.power([1, -1, 2, 3], 2).round(9)
    array([-13.,  -2.,   4.,   6.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(analytic.power, q, t)


def quaternion_power(
    q: Array | Host,
    p: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return q to a quaternion power: exp(log(q) p).

    Parameters
    ----------
    q, p : (..., 4)
        Any quaternions.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.quaternion_power([0, 1, 0, 0], [0, 0, 1, 0]).round(9)
    array([0., 0., 0., 1.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(analytic.quaternion_power, q, p)


def sin(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the sine of q.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.sin([0.5, 0.5, -1, 1]).round(3)
    array([ 1.128,  0.623, -1.246,  1.246])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(analytic.sin, q)


def cos(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the cosine of q.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.cos([0.5, 0.5, -1, 1]).round(3)
    array([ 2.064, -0.34 ,  0.681, -0.681])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(analytic.cos, q)


def tan(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the tangent of q.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.tan([0.5, 0.5, -1, 1]).round(3)
    array([ 0.079,  0.315, -0.63 ,  0.63 ])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(analytic.tan, q)


def sinh(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the hyperbolic sine of q.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.sinh([0.5, 0.5, -1, 1]).round(3)
    array([ 0.037,  0.375, -0.75 ,  0.75 ])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(analytic.sinh, q)


def cosh(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the hyperbolic cosine of q.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.cosh([0.5, 0.5, -1, 1]).round(3)
    array([ 0.08 ,  0.173, -0.347,  0.347])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(analytic.cosh, q)


def tanh(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the hyperbolic tangent of q.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.tanh([0.5, 0.5, -1, 1]).round(3)
    array([ 2.125,  0.085, -0.17 ,  0.17 ])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(analytic.tanh, q)


def coth(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the hyperbolic cotangent of q.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions. Zero gives NaN.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.coth([0.5, 0.5, -1, 1]).round(3)
    array([ 0.464, -0.019,  0.037, -0.037])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(analytic.coth, q)
