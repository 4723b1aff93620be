"""Composing, inverting and applying poses."""

from __future__ import annotations

from quatgpu_kernels.formulas import rigid

from .._dispatch import Call
from .._functions.geometry import warn_if_far
from .._typing import Array, Host, Precision


def compose(
    a: Array | Host,
    b: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the pose that applies b first, and then a.

    Parameters
    ----------
    a, b : (..., 7)

    Returns
    -------
    (..., 7)

    Examples
    --------
    >>> turn_left, step_ahead = [0, 0, 0, 1, 0, 0, 1], [2, 0, 0, 1, 0, 0, 0]
    >>> qg.rigid.compose(turn_left, step_ahead).round(3)
    array([0.   , 2.   , 0.   , 0.707, 0.   , 0.   , 0.707])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(rigid.rigid_compose, a, b)


def inverse(
    a: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the pose that undoes a.

    Parameters
    ----------
    a : (..., 7)

    Returns
    -------
    (..., 7)

    Examples
    --------
    >>> qg.rigid.inverse([1, 2, 3, 1, 1, 1, 1])
    array([-2. , -3. , -1. ,  0.5, -0.5, -0.5, -0.5])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(rigid.rigid_inverse, a)


def between(
    a: Array | Host,
    b: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return a⁻¹ b, which is b as seen from a.

    It keeps its relative accuracy for poses that are close together and far from the origin.

    Parameters
    ----------
    a, b : (..., 7)

    Returns
    -------
    (..., 7)

    Examples
    --------
    >>> qg.rigid.between([5_400_000, 0, 0, 1, 0, 0, 0], [5_400_002, 0, 0, 0, 0, 0, 1])
    array([2., 0., 0., 0., 0., 0., 1.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(rigid.rigid_between, a, b)


def apply(
    pose: Array | Host,
    points: Array | Host,
    *,
    inverse: bool = False,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return R p + t for each point p.

    Parameters
    ----------
    pose : (..., 7)
        A single one on the host with a translation above 1e5 draws a warning if the result is
        float32.
    points : (..., 3)
        Their type decides the result's.
    inverse
        Undo the pose instead.

    Returns
    -------
    (..., 3)

    Examples
    --------
    >>> qg.rigid.apply([0, 0, 5, 1, 0, 0, 1], [[1, 0, 0], [0, 0, 2]])
    array([[0., 1., 5.],
           [0., 0., 7.]])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    result = call.run(rigid.rigid_apply, pose, points, options=(bool(inverse),))
    warn_if_far("rigid.apply: the translation", result, pose, 7)
    return result


def adjoint(
    pose: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the matrix that takes a twist from the pose's own frame to the outer one.

    So ``compose(pose, exp(twist))`` is ``compose(exp(adjoint(pose) @ twist), pose)``.

    Parameters
    ----------
    pose : (..., 7)

    Returns
    -------
    (..., 6, 6)
        For twists with the rotation vector first.

    Examples
    --------
    >>> qg.rigid.adjoint([2, 0, 0, 1, 0, 0, 0]) @ [0, 0, 1, 0, 0, 0]
    array([ 0.,  0.,  1.,  0., -2.,  0.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(rigid.rigid_adjoint, pose)
