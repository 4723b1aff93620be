"""Making poses, and other ways to write one."""

from __future__ import annotations

from collections.abc import Sequence

from quatgpu_kernels.formulas import rigid, screws

from .._dispatch import Call, one_graph_node
from .._functions import creation
from .._functions.conversions import for_matrix
from .._typing import Array, Host, Precision


def identity(
    shape: int | Sequence[int] = (),
    *,
    like: Array | None = None,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
) -> Array:
    """Return poses that change nothing.

    Parameters
    ----------
    shape
        The batch axes.
    like
        An array whose kind, device and precision the result takes.

    Returns
    -------
    shape + (7,)

    Examples
    --------
    >>> qg.rigid.identity()
    array([0., 0., 0., 1., 0., 0., 0.])
    """
    model = out if like is None else like
    q = creation.identity(
        shape, like=model, dtype=dtype, scalar_first=scalar_first, backend=backend
    )
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend)
    return call.run(rigid.pure_rotation, q)


def pack(
    q: Array | Host,
    translation: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the pose that rotates by q and then translates.

    Parameters
    ----------
    q : (..., 4)
        Its length is kept.
    translation : (..., 3)

    Returns
    -------
    (..., 7)

    Examples
    --------
    >>> qg.rigid.pack([1, 0, 0, 0], [[1, 2, 3], [4, 5, 6]])
    array([[1., 2., 3., 1., 0., 0., 0.],
           [4., 5., 6., 1., 0., 0., 0.]])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(rigid.rigid_pack, q, translation)


def unpack(
    pose: Array | Host,
    *,
    out: tuple[Array, Array] | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> tuple[Array, Array]:
    """Return copies of a pose's quaternion and translation.

    Parameters
    ----------
    pose : (..., 7)

    Returns
    -------
    q : (..., 4)
        Its length is kept.
    translation : (..., 3)

    Examples
    --------
    >>> qg.rigid.unpack([1, 2, 3, 1, 0, 0, 0])
    (array([1., 0., 0., 0.]), array([1., 2., 3.]))
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run_pair(rigid.rigid_unpack, pose)


def to_matrix(
    pose: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the 4x4 matrix that moves a column vector as the pose does.

    Parameters
    ----------
    pose : (..., 7)

    Returns
    -------
    (..., 4, 4)

    Examples
    --------
    >>> qg.rigid.to_matrix([7, 8, 9, 1, 0, 0, 1])
    array([[ 0., -1.,  0.,  7.],
           [ 1.,  0.,  0.,  8.],
           [ 0.,  0.,  1.,  9.],
           [ 0.,  0.,  0.,  1.]])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(rigid.rigid_to_matrix, pose)


@one_graph_node
def from_matrix(
    m: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the pose with a matrix's translation and the rotation nearest to its 3x3 part.

    Parameters
    ----------
    m : (..., 4, 4) or (..., 3, 4)
        It may be rounded or scaled. A mirror gives NaN, and so does a fourth row that is not
        0, 0, 0, 1 to within 1e-3, as in a transposed matrix.

    Returns
    -------
    (..., 7)
        Its quaternion has the canonical sign.

    Examples
    --------
    >>> qg.rigid.from_matrix([[1, 0, 0, 7], [0, 1, 0, 8], [0, 0, 1, 9]])
    array([7., 8., 9., 1., 0., 0., 0.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(for_matrix(rigid.rigid_from_matrix, "m", m), m)


def exp(
    twist: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the pose that a constant twist reaches in unit time.

    Parameters
    ----------
    twist : (..., 6)
        The rotation vector, and then the linear velocity in the moving frame.

    Returns
    -------
    (..., 7)

    Examples
    --------
    >>> qg.rigid.exp([0, 0, np.pi / 2, np.pi / 2, 0, 0]).round(3)  # A quarter of a unit circle.
    array([1.   , 1.   , 0.   , 0.707, 0.   , 0.   , 0.707])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(screws.rigid_exp, twist)


def log(
    pose: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the twist whose `exp` is the pose, and which turns by at most π.

    Parameters
    ----------
    pose : (..., 7)

    Returns
    -------
    (..., 6)
        The rotation vector, as `quatgpu.to_rotvec` gives it, and then the linear velocity.

    Examples
    --------
    >>> qg.rigid.log([1, 1, 0, 1, 0, 0, 1]).round(3) + 0
    array([0.   , 0.   , 1.571, 1.571, 0.   , 0.   ])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(screws.rigid_log, pose)


def to_dual_quaternion(
    pose: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the unit dual quaternion q + ε t q / 2.

    Parameters
    ----------
    pose : (..., 7)

    Returns
    -------
    (..., 8)
        The real part, at the sign of the pose's quaternion, and then the dual part.

    Examples
    --------
    >>> qg.rigid.to_dual_quaternion([2, 4, 6, 1, 0, 0, 0])
    array([1., 0., 0., 0., 0., 1., 2., 3.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(rigid.rigid_to_dual_quaternion, pose)


def from_dual_quaternion(
    d: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the pose of a dual quaternion.

    Parameters
    ----------
    d : (..., 8)
        The real part and then the dual part. It is normalised, so a weighted sum of unit ones
        will do. A real part of zero gives NaN.

    Returns
    -------
    (..., 7)

    Examples
    --------
    >>> qg.rigid.from_dual_quaternion([2, 0, 0, 0, 0, 2, 4, 6])
    array([2., 4., 6., 1., 0., 0., 0.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(rigid.rigid_from_dual_quaternion, d)
