"""The view-dependent colours of Gaussian splats."""

from __future__ import annotations

from quatgpu_kernels.formulas import harmonics
from quatgpu_kernels.tracing.operation import reshaped

from .._dispatch import Call, one_graph_node, shape_of
from .._typing import Array, Host, Precision

#: The coefficients of one colour above degree 0, up to degree 1, 2, 3 and 4.
HARMONIC_COUNTS = (3, 8, 15, 24)


@one_graph_node
def rotate_harmonics(
    q: Array | Host,
    coefficients: Array | Host,
    *,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Turn spherical harmonics, so that each rotated direction keeps its colour.

    Parameters
    ----------
    q : (..., 4)
        Rotations, of any length. Zero gives NaN.
    coefficients : (..., 3, k)
        For each colour, the 3, 8, 15 or 24 coefficients above degree 0, in the basis and order of
        3D Gaussian splatting. Their type decides the result's.

    Returns
    -------
    (..., 3, k)

    Examples
    --------
    >>> qg.cloud.rotate_harmonics([0.5, 0.5, 0.5, 0.5], np.eye(3)) + 0
    array([[ 0., -1.,  0.],
           [ 0.,  0., -1.],
           [ 1.,  0.,  0.]])
    """
    shape = shape_of(coefficients)
    if shape[-2:] not in [(3, count) for count in HARMONIC_COUNTS]:
        raise ValueError(
            "rotate_harmonics: coefficients must have shape (..., 3, k), "
            f"with k = 3, 8, 15 or 24; got {shape}"
        )
    op = reshaped(harmonics.rotate_harmonics, "coefficients", (3, int(shape[-1])))
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    return call.run(op, q, coefficients)
