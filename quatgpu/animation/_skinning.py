"""Skinning."""

from __future__ import annotations

import math
from functools import cache, partial
from typing import Any

import numpy as np

from quatgpu_kernels.formulas import skinning
from quatgpu_kernels.numerics.storage import as_floats
from quatgpu_kernels.tracing.operation import AnyOperation, reshaped

from .._dispatch import Call, Operand, Recipe, Steps, choice, one_graph_node, shape_of
from .._typing import Array, Host, Precision

MOST_INFLUENCES = 64
_MANY_FRAMES = 32


def _check_joints(joints: Any, weights: Any, count: int) -> None:
    if joints.size and (joints.min() < 0 or joints.max() >= count):
        outside = (joints < 0) | (joints >= count)
        if isinstance(weights, np.ndarray):
            outside = outside & (as_floats(weights) != 0)
        if outside.any():
            index = tuple(np.argwhere(outside)[0].tolist())
            raise ValueError(
                f"skin: joints{list(index)} is {np.broadcast_to(joints, outside.shape)[index]}, "
                f"but matrices has {count} joints"
            )


def _row_of(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Under `torch.compile` a length may be a symbol, and a kernel needs the number."""
    return tuple(map(int, shape[-1:]))


def for_influences(op: AnyOperation, row: tuple[int, ...]) -> AnyOperation:
    """The operation for vertices that each have this many joints and weights."""
    return reshaped(reshaped(op, "joints", row), "weights", row)


def skin_steps(
    steps: Steps,
    matrices: Operand,
    vertices: Operand,
    joints: Operand,
    weights: Operand,
    normals: Operand | None,
    method: str,
) -> Any:
    """`skin` as the end of a recipe, for joints that have been checked."""
    table, row = matrices[..., None, :, :, :], _row_of(joints.shape)
    if method != "linear":
        duals = steps.run(skinning.dual_quaternion, table)
        op = for_influences(skinning.skin_dual, row)
        return steps.finish(op, duals, vertices, joints, weights, normals)
    op = for_influences(skinning.skin, row)
    _, batch, _ = steps.prepare(op, [table, vertices, joints, weights, normals])
    # A GPU has the arithmetic to spare, and another launch would cost it more.
    is_clean = (
        row[0] > 1
        and all(map(steps.runs_on_host, (table, joints, weights)))
        and isinstance(rows := math.prod(batch), int)  # A traced length may be a symbol.
        and rows >= _MANY_FRAMES * max(joints.size, weights.size) // row[0]
    )
    if is_clean:
        clean = for_influences(skinning.clean_influences, row)
        joints, weights = steps.run(clean, np.array(matrices.shape[-3]), joints, weights)
    return steps.finish(op, table, vertices, joints, weights, normals, options=(is_clean,))


@cache
def _skin(row: tuple[int, ...]) -> Recipe:
    op = for_influences(skinning.skin, row)

    def body(steps: Steps, matrices: Operand, *rest: Any) -> Any:
        vertices, joints, weights, normals, _ = rest
        steps.prepare(op, [matrices[..., None, :, :, :], vertices, joints, weights, normals])
        if not (count := matrices.shape[-3]) and joints.size:
            raise ValueError("skin: matrices has no joints")
        steps.require(partial(_check_joints, count=count), joints, weights)
        return skin_steps(steps, matrices, *rest)

    return Recipe("skin", op.kinds, body)


@one_graph_node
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
    choice("skin", "method", method, "linear", "dual-quaternion")
    row = _row_of(shape_of(joints))
    if len(shape_of(joints)) < 2 or not 0 < row[0] <= MOST_INFLUENCES:
        raise ValueError(
            f"skin: joints must have shape (..., V, K), with K from 1 to {MOST_INFLUENCES}, "
            f"got {shape_of(joints)}"
        )
    call = Call(out=out, dtype=dtype, backend=backend, check=check)
    return call.run(
        _skin((int(row[0]),)), matrices, vertices, joints, weights, normals, options=(method,)
    )
