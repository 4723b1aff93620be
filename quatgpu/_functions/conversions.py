"""Other ways to write a rotation."""

from __future__ import annotations

from quatgpu_kernels.formulas import core, geometry
from quatgpu_kernels.tracing.operation import AnyOperation, reshaped

from .._dispatch import Call, choice, one_graph_node, shape_of
from .._typing import Array, Host, Precision

__all__ = [
    "canonical",
    "from_6d",
    "from_homogeneous",
    "from_mrp",
    "to_6d",
    "to_homogeneous",
    "to_mrp",
]


def for_matrix(op: AnyOperation, name: str, given: object) -> AnyOperation:
    """A formula of a 4x4 matrix, or the same for one that comes without its last row."""
    return reshaped(op, name, (3 if shape_of(given)[-2:] == (3, 4) else 4, 4))


def canonical(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the one of q and -q whose first non-zero of w, x, y, z is positive.

    Parameters
    ----------
    q : (..., 4)
        Any quaternions. Their length is kept.

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.canonical([0, -3, 4, 0])
    array([ 0.,  3., -4.,  0.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(core.canonical, q)


def to_homogeneous(
    q: Array | Host,
    *,
    translation: Array | Host | None = None,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the 4x4 matrix that rotates a column vector and then translates it.

    Parameters
    ----------
    q : (..., 4)
        Rotations, of any length. Zero gives NaN.
    translation : (..., 3)

    Returns
    -------
    (..., 4, 4)

    Examples
    --------
    >>> qg.to_homogeneous([1, 0, 0, 1], translation=[7, 8, 9]) @ [1, 0, 0, 1]
    array([7., 9., 9., 1.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(geometry.to_homogeneous, q, translation)


@one_graph_node
def from_homogeneous(
    m: Array | Host,
    *,
    out: tuple[Array, Array] | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> tuple[Array, Array]:
    """Split a rigid motion into its nearest rotation and its translation.

    Parameters
    ----------
    m : (..., 4, 4) or (..., 3, 4)
        The 3x3 part is read as by `from_matrix`. A fourth row that is not 0, 0, 0, 1 to within
        1e-3, as in a transposed matrix, gives NaN.

    Returns
    -------
    q : (..., 4)
    translation : (..., 3)

    Examples
    --------
    >>> qg.from_homogeneous([[1, 0, 0, 7], [0, 1, 0, 8], [0, 0, 1, 9]])
    (array([1., 0., 0., 0.]), array([7., 8., 9.]))
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run_pair(for_matrix(geometry.from_homogeneous, "m", m), m)


def to_6d(
    q: Array | Host,
    layout: str,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return two of the matrix's three vectors, one after the other.

    Parameters
    ----------
    q : (..., 4)
        Rotations, of any length. Zero gives NaN.
    layout
        The first two "columns" of the matrix, or its first two "rows", as in PyTorch3D.

    Returns
    -------
    (..., 6)

    Examples
    --------
    >>> qg.to_6d([0.5, 0.5, 0.5, 0.5], "columns")
    array([0., 1., 0., 0., 0., 1.])
    """
    options = (choice("to_6d", "layout", layout, "columns", "rows"),)
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(geometry.to_6d, q, options=options)


def from_6d(
    x: Array | Host,
    layout: str,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the rotation of two vectors that Gram-Schmidt has made orthonormal.

    Parameters
    ----------
    x : (..., 6)
        Two vectors that are parallel to rounding give NaN.
    layout
        The first two "columns" of the matrix, or its first two "rows", as in PyTorch3D.

    Returns
    -------
    (..., 4)
        With the canonical sign.

    Examples
    --------
    >>> qg.from_6d([0, 2, 0, 0, 1, 3], "columns")
    array([0.5, 0.5, 0.5, 0.5])
    """
    options = (choice("from_6d", "layout", layout, "columns", "rows"),)
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(geometry.from_6d, x, options=options)


def to_mrp(
    q: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the modified Rodrigues parameters: the unit axis times tan(angle / 4).

    Parameters
    ----------
    q : (..., 4)
        Rotations, of any length. Zero gives NaN.

    Returns
    -------
    (..., 3)
        Of length at most 1.

    Examples
    --------
    >>> qg.to_mrp([0.6, 0.8, 0, 0])
    array([0.5, 0. , 0. ])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(geometry.to_mrp, q)


def from_mrp(
    p: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the rotation with these modified Rodrigues parameters.

    Parameters
    ----------
    p : (..., 3)

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.from_mrp([0.5, 0, 0])
    array([0.6, 0.8, 0. , 0. ])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(geometry.from_mrp, p)
