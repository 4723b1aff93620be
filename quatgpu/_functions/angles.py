"""Rotations as angles: about an axis, as a vector, and Euler's three."""

from __future__ import annotations

import re

from quatgpu_kernels.formulas import angles as formulas
from quatgpu_kernels.tracing.operation import reshaped

from .._dispatch import Call, one_graph_node, shape_of
from .._typing import Array, Host, Precision

__all__ = ["from_axis_angle", "from_euler", "from_rotvec", "to_axis_angle", "to_euler", "to_rotvec"]


def from_axis_angle(
    axis: Array | Host,
    angle: Array | Host,
    *,
    degrees: bool = False,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the right-handed turn by `angle` about `axis`.

    Parameters
    ----------
    axis : (..., 3)
        Of any length. Zero gives NaN.
    angle : (...)
    degrees
        Angles are in degrees. Whole half turns are then exact.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.from_axis_angle([0, 0, 2], 120, degrees=True).round(3)
    array([0.5  , 0.   , 0.   , 0.866])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(formulas.from_axis_angle, axis, angle, options=(bool(degrees),))


def to_axis_angle(
    q: Array | Host,
    *,
    degrees: bool = False,
    out: tuple[Array, Array] | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> tuple[Array, Array]:
    """Return the axis and the angle of a rotation.

    Parameters
    ----------
    q : (..., 4)
        Rotations, of any length. Zero gives NaN.
    degrees
        Angles are in degrees.

    Returns
    -------
    axis : (..., 3)
        Of unit length. The identity has the x axis.
    angle : (...)
        In [0, π].

    Examples
    --------
    >>> qg.to_axis_angle([1, 0, 1, 0], degrees=True)
    (array([0., 1., 0.]), array(90.))
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run_pair(formulas.to_axis_angle, q, options=(bool(degrees),))


def from_rotvec(
    v: Array | Host,
    *,
    degrees: bool = False,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the turn about v by the angle |v|.

    Parameters
    ----------
    v : (..., 3)
    degrees
        Angles are in degrees.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.from_rotvec([0, 0, 2e-30])
    array([1.e+00, 0.e+00, 0.e+00, 1.e-30])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(formulas.from_rotvec, v, options=(bool(degrees),))


def to_rotvec(
    q: Array | Host,
    *,
    degrees: bool = False,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the unit axis times the angle, with full relative accuracy at tiny angles.

    Parameters
    ----------
    q : (..., 4)
        Rotations, of any length. Zero gives NaN.
    degrees
        Angles are in degrees.

    Returns
    -------
    (..., 3)
        Of length at most π.

    Examples
    --------
    >>> qg.to_rotvec([1, 1, 0, 0], degrees=True)
    array([90.,  0.,  0.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(formulas.to_rotvec, q, options=(bool(degrees),))


def _sequence(call: str, seq: str, fewest: int) -> str:
    if not isinstance(seq, str):
        raise TypeError(f"{call}: seq comes first, as in 'ZYX'; got {type(seq).__name__}")
    if not re.fullmatch(f"[xyz]{{{fewest},3}}|[XYZ]{{{fewest},3}}", seq):
        count = "three" if fewest == 3 else "one to three"
        raise ValueError(
            f"{call}: seq must be {count} of X, Y, Z (intrinsic) or of x, y, z (extrinsic), "
            f"got {seq!r}"
        )
    if re.search(r"(.)\1", seq):
        raise ValueError(f"{call}: neighbouring axes in seq must differ, got {seq!r}")
    return seq


@one_graph_node
def from_euler(
    seq: str,
    angles: Array | Host,
    *,
    degrees: bool = False,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the rotation made of one, two or three turns about coordinate axes.

    Parameters
    ----------
    seq
        Axes, as in SciPy: upper case ("ZYX") turns with the body, and lower case ("xyz") stays
        fixed.
    angles : (..., len(seq))
        Or one number, for one axis.
    degrees
        Angles are in degrees.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.from_euler("ZYX", [90, 0, 90], degrees=True)  # Yaw, pitch, roll.
    array([0.5, 0.5, 0.5, 0.5])
    """
    options = (_sequence("from_euler", seq, 1), bool(degrees))
    row = () if len(seq) == 1 and shape_of(angles) == () else (len(seq),)
    op = reshaped(formulas.from_euler, "angles", row)
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(op, angles, options=options)


def to_euler(
    seq: str,
    q: Array | Host,
    *,
    degrees: bool = False,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the three angles that `from_euler` turns back into this rotation.

    Parameters
    ----------
    seq
        Axes, as in SciPy: upper case ("ZYX") turns with the body, and lower case ("xyz") stays
        fixed.
    q : (..., 4)
        Rotations, of any length. Zero gives NaN.
    degrees
        Angles are in degrees.

    Returns
    -------
    (..., 3)
        The outer angles are in [-π, π]. The middle one is in [0, π] if the outer axes are the same,
        and otherwise in [-π/2, π/2]. At gimbal lock the third is 0.

    Examples
    --------
    >>> qg.to_euler("ZYX", [0.5, 0.5, 0.5, 0.5], degrees=True)
    array([90.,  0., 90.])
    """
    options = (_sequence("to_euler", seq, 3), bool(degrees))
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(formulas.to_euler, q, options=options)
