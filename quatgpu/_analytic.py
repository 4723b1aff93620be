"""The polar form, and the elementary functions of a quaternion."""

from __future__ import annotations

from quatgpu_kernels.formulas import analytic

from ._run import run
from ._types import Array, Arrays, Precision


def to_polar(
    q: Array,
    *,
    out: Arrays | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Arrays:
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
    return run(analytic.to_polar, (q,), (), out, dtype, scalar_first, backend, check)


def from_polar(
    norm: Array,
    axis: Array,
    angle: Array,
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
    return run(
        analytic.from_polar, (norm, axis, angle), (), out, dtype, scalar_first, backend, check
    )


def exp(
    q: Array,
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
    return run(analytic.exp, (q,), (), out, dtype, scalar_first, backend, check)


def log(
    q: Array,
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
    return run(analytic.log, (q,), (), out, dtype, scalar_first, backend, check)


def sqrt(
    q: Array,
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
    return run(analytic.sqrt, (q,), (), out, dtype, scalar_first, backend, check)


def power(
    q: Array,
    t: Array,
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
    return run(analytic.power, (q, t), (), out, dtype, scalar_first, backend, check)


def quaternion_power(
    q: Array,
    p: Array,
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
    return run(analytic.quaternion_power, (q, p), (), out, dtype, scalar_first, backend, check)


def sin(
    q: Array,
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
    return run(analytic.sin, (q,), (), out, dtype, scalar_first, backend, check)


def cos(
    q: Array,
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
    return run(analytic.cos, (q,), (), out, dtype, scalar_first, backend, check)


def tan(
    q: Array,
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
    return run(analytic.tan, (q,), (), out, dtype, scalar_first, backend, check)


def sinh(
    q: Array,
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
    return run(analytic.sinh, (q,), (), out, dtype, scalar_first, backend, check)


def cosh(
    q: Array,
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
    return run(analytic.cosh, (q,), (), out, dtype, scalar_first, backend, check)


def tanh(
    q: Array,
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
    return run(analytic.tanh, (q,), (), out, dtype, scalar_first, backend, check)


def coth(
    q: Array,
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
    return run(analytic.coth, (q,), (), out, dtype, scalar_first, backend, check)
