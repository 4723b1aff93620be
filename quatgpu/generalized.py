"""Quaternion algebras with other squares. In each, k = ij = -ji.

==================  ====  ====  ==============================
algebra             i²    j²    also called
==================  ====  ====  ==============================
"hamilton"          -1    -1
"split"             -1    1     pseudo-quaternions
"degenerate"        -1    0     degenerate quaternions
"degenerate-split"  1     0     degenerate pseudo-quaternions
==================  ====  ====  ==============================
"""

from __future__ import annotations

from quatgpu_kernels.formulas import generalized as _formulas

from ._dispatch import Call as _Call
from ._dispatch import choice as _choice
from ._typing import Array, Host, Precision

__all__ = ["inverse", "modulus_squared", "multiply"]

_SQUARES = {
    "hamilton": (-1, -1),
    "split": (-1, 1),
    "degenerate": (-1, 0),
    "degenerate-split": (1, 0),
}


def _options(call: str, algebra: str) -> tuple[tuple[int, int]]:
    return (_SQUARES[_choice(f"generalized.{call}", "algebra", algebra, *_SQUARES)],)


def multiply(
    p: Array | Host,
    q: Array | Host,
    algebra: str,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the product p q in this algebra.

    Parameters
    ----------
    p, q : (..., 4)
    algebra
        "hamilton", "split", "degenerate" or "degenerate-split".

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.generalized.multiply([0, 0, 0, 1], [0, 0, 0, 1], "split")
    array([1., 0., 0., 0.])
    """
    op, options = _formulas.generalized_multiply, _options("multiply", algebra)
    call = _Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(op, p, q, options=options)


def modulus_squared(
    q: Array | Host,
    algebra: str,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return q q* in this algebra, which may be zero or negative.

    Parameters
    ----------
    q : (..., 4)
    algebra
        "hamilton", "split", "degenerate" or "degenerate-split".

    Returns
    -------
    (...)

    Examples
    --------
    >>> qg.generalized.modulus_squared([1, 2, 3, 4], "split")
    array(-20.)
    """
    op, options = _formulas.generalized_modulus_squared, _options("modulus_squared", algebra)
    call = _Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(op, q, options=options)


def inverse(
    q: Array | Host,
    algebra: str,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return q* / (q q*) in this algebra.

    Parameters
    ----------
    q : (..., 4)
        One of modulus zero gives NaN.
    algebra
        "hamilton", "split", "degenerate" or "degenerate-split".

    Returns
    -------
    (..., 4)

    Examples
    --------
    >>> qg.generalized.inverse([1, 1, 4, 6], "degenerate")
    array([ 0.5, -0.5, -2. , -3. ])
    """
    op, options = _formulas.generalized_inverse, _options("inverse", algebra)
    call = _Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(op, q, options=options)
