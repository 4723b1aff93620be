"""Skinning."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from quatgpu_kernels.formulas import skinning
from quatgpu_kernels.numerics.storage import as_floats
from quatgpu_kernels.tracing.operation import reshaped

from .._arguments import choice, shape_of
from .._call import OldCall
from .._typing import Array, Host, Precision

MOST_INFLUENCES = 64
_MANY_FRAMES = 32


def _check_joints(joints: Any, weights: Any, count: int) -> None:
    if not count and joints.size:
        raise ValueError("skin: matrices has no joints")
    if (
        isinstance(joints, np.ndarray)
        and joints.size
        and (joints.min() < 0 or joints.max() >= count)
    ):
        outside = (joints < 0) | (joints >= count)
        if isinstance(weights, np.ndarray):
            outside = outside & (as_floats(weights) != 0)
        if outside.any():
            index = tuple(np.argwhere(outside)[0].tolist())
            raise ValueError(
                f"skin: joints{list(index)} is {np.broadcast_to(joints, outside.shape)[index]}, "
                f"but matrices has {count} joints"
            )


def skin(
    matrices: Array | Host,
    vertices: Array | Host,
    joints: Array | Host,
    weights: Array | Host,
    *,
    normals: Array | Host | None = None,
    method: str = "linear",
    out: Array | None = None,
    dtype: Precision = None,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Move each vertex by a weighted blend of its joints' transforms.

    Parameters
    ----------
    matrices : (..., J, 4, 4)
        Each joint's world matrix times its inverse bind matrix. The last row is not read.
    vertices : (..., V, 3)
        At rest. Their type decides the result's.
    joints : (..., V, K)
        Integers. One whose weight is zero is ignored, whatever it is.
    weights : (..., V, K)
        They are divided by their sum. K is at most 64.
    normals : (..., V, 3)
        Each joint carries them by its inverse transpose.
    method
        "linear", or "dual-quaternion", which keeps a twisted limb's volume.

    Returns
    -------
    vertices : (..., V, 3)
    normals : (..., V, 3)
        Of unit length, and only if they were given.

    Examples
    --------
    >>> matrices = qg.to_homogeneous([[1, 0, 0, 0], [1, 0, 0, 1]])
    >>> for method in ("linear", "dual-quaternion"):
    ...     qg.animation.skin(matrices, [[1, 0, 0]], [[0, 1]], [[1, 1]], method=method).round(3)
    array([[0.5, 0.5, 0. ]])
    array([[0.707, 0.707, 0.   ]])
    """
    is_linear = choice("skin", "method", method, "linear", "dual-quaternion") == "linear"
    row = shape_of(joints)[-1:]
    if len(shape_of(joints)) < 2 or not 0 < row[0] <= MOST_INFLUENCES:
        raise ValueError(
            f"skin: joints must have shape (..., V, K), with K from 1 to {MOST_INFLUENCES}, "
            f"got {shape_of(joints)}"
        )
    linear, dual = (
        reshaped(reshaped(op, "joints", row), "weights", row)
        for op in (skinning.skin, skinning.skin_dual)
    )
    values = (matrices, vertices, joints, weights, normals)
    with OldCall("skin", linear.kinds, values, out, dtype, True, backend, check) as call:
        transforms, *mesh = call.arrays
        table = transforms[..., None, :, :, :]
        _, batch, _ = call.prepare(linear, [table, *mesh], ())
        _check_joints(mesh[1], mesh[2], transforms.shape[-3])
        if is_linear:
            is_shared = math.prod(batch) >= _MANY_FRAMES * max(mesh[1].size, mesh[2].size) // row[0]
            is_plain = call.is_on_simd and table.dtype == call.dtype and table.flags.c_contiguous
            if is_clean := is_shared and is_plain and row[0] > 1:
                op = reshaped(reshaped(skinning.clean_influences, "joints", row), "weights", row)
                mesh[1:3] = call.run(op, np.array(transforms.shape[-3]), *mesh[1:3])
            return call.finish(linear, table, *mesh, options=(is_clean,))
        return call.finish(dual, call.run(skinning.dual_quaternion, table), *mesh)
