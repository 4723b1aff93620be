"""`Rotation.from_davenport` and `as_davenport`: the checks, and the formulas."""

from __future__ import annotations

import numpy as np

from quatgpu_kernels.formulas import davenport as formulas
from quatgpu_kernels.tracing.operation import reshaped

from .._dispatch import Call
from .._typing import AnyArray
from . import arrays


def _is_intrinsic(order: str) -> bool:
    if order not in ("e", "extrinsic", "i", "intrinsic"):
        raise ValueError(f"order must be 'e', 'extrinsic', 'i' or 'intrinsic', got {order!r}")
    return order[0] == "i"


def _checked_axes(given: AnyArray, fewest: int) -> AnyArray:
    axes = arrays.with_rows("axes", given, 3)
    axes = axes[None] if len(axes.shape) == 1 else axes
    if not fewest <= axes.shape[-2] <= 3:
        raise ValueError(f"there must be {'1 to ' * (fewest < 3)}3 axes, got {axes.shape[-2]}")
    if isinstance(axes, np.ndarray):
        lengths = np.linalg.norm(axes, axis=-1)
        inner = (axes[..., 1:, :] * axes[..., :-1, :]).sum(-1)
        if (abs(inner) > formulas.NEARLY_NORMAL * lengths[..., 1:] * lengths[..., :-1]).any():
            raise ValueError("each axis must be normal to the next")
    return axes


def from_angles(axes: AnyArray, order: str, angles: AnyArray, degrees: bool) -> AnyArray:
    options = (_is_intrinsic(order), bool(degrees))
    axes, angles = _checked_axes(axes, 1), arrays.own(angles)
    count = axes.shape[-2]
    op = reshaped(reshaped(formulas.from_davenport, "axes", (count, 3)), "angles", (count,))
    angles = angles if len(angles.shape) else angles[None]
    return Call[AnyArray](scalar_first=False).run(op, axes, angles, options=options)


def to_angles(
    quat: AnyArray, axes: AnyArray, order: str, degrees: bool
) -> tuple[AnyArray, AnyArray]:
    """The angles, and how many radians they are from gimbal lock."""
    options = (_is_intrinsic(order), bool(degrees))
    call = Call[AnyArray](dtype=quat.dtype, scalar_first=False)
    return call.run_pair(formulas.as_davenport, quat, _checked_axes(axes, 3), options=options)
