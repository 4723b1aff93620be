"""How a rotation changes with its rotation vector."""

from __future__ import annotations

from quatgpu_kernels.formulas import jacobians

from .._dispatch import Call
from .._typing import Array, Host, Precision

__all__ = ["left_jacobian", "right_jacobian"]


def left_jacobian(
    rotvec: Array | Host,
    *,
    inverse: bool = False,
    out: Array | None = None,
    dtype: Precision = None,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the left Jacobian J of `from_rotvec`, accurate at any angle down to zero.

    To first order in d, ``from_rotvec(rotvec + d)`` is
    ``multiply(from_rotvec(J @ d), from_rotvec(rotvec))``.

    Parameters
    ----------
    rotvec : (..., 3)
    inverse
        Return J⁻¹, which grows without bound towards a whole turn.

    Returns
    -------
    (..., 3, 3)

    Examples
    --------
    >>> qg.left_jacobian([0, 0, np.pi]).round(3) + 0
    array([[ 0.   , -0.637,  0.   ],
           [ 0.637,  0.   ,  0.   ],
           [ 0.   ,  0.   ,  1.   ]])
    """
    call = Call(out=out, dtype=dtype, backend=backend, check=check)
    return call.run(jacobians.left_jacobian, rotvec, options=(bool(inverse),))


def right_jacobian(
    rotvec: Array | Host,
    *,
    inverse: bool = False,
    out: Array | None = None,
    dtype: Precision = None,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return the right Jacobian J of `from_rotvec`, accurate at any angle down to zero.

    To first order in d, ``from_rotvec(rotvec + d)`` is
    ``multiply(from_rotvec(rotvec), from_rotvec(J @ d))``.

    Parameters
    ----------
    rotvec : (..., 3)
    inverse
        Return J⁻¹, which grows without bound towards a whole turn.

    Returns
    -------
    (..., 3, 3)

    Examples
    --------
    >>> qg.right_jacobian([0, 0, np.pi]).round(3) + 0
    array([[ 0.   ,  0.637,  0.   ],
           [-0.637,  0.   ,  0.   ],
           [ 0.   ,  0.   ,  1.   ]])
    """
    call = Call(out=out, dtype=dtype, backend=backend, check=check)
    return call.run(jacobians.right_jacobian, rotvec, options=(bool(inverse),))
