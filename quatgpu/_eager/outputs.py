"""The `out=` keyword: what it must be, and when it overlaps an input."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.backends.views import DeviceArray, View
from quatgpu_kernels.tracing.operation import Operand

from .arguments import Argument, device_name


def check_targets(call: str, targets: Sequence[Argument], device: int | None) -> None:
    """Each array in `out` must be one that can be written on this device."""
    for i, (name, adapter, view) in enumerate(targets):
        if not adapter.writable:
            raise TypeError(f"{call}: {name} is a kind of array that cannot be changed")
        if targets[i].device != device:
            there, here = device_name(targets[i].device), device_name(device)
            raise ValueError(f"{call}: {name} is on {there}, but the result is on {here}")
        if isinstance(view, np.ndarray) and not view.flags.writeable:
            raise ValueError(f"{call}: {name} is read-only")
        if _overlaps_itself(view):
            raise ValueError(f"{call}: {name} has elements that share memory, as a broadcast has")
        for other in targets[:i]:
            if overlap(other.view, view):
                raise ValueError(f"{call}: {other.name} and {name} share memory")


def check_fit(
    call: str, targets: Sequence[Argument], outputs: Sequence[Operand], batch: Shape
) -> None:
    if len(targets) != len(outputs):
        wanted = f"a tuple of {len(outputs)} arrays" if len(outputs) > 1 else "one array"
        raise ValueError(f"{call}: out must be {wanted}, got {len(targets)}")
    for (name, _, view), output in zip(targets, outputs):
        if view.shape != batch + output.shape:
            raise ValueError(
                f"{call}: {name} must have shape {batch + output.shape}, got {view.shape}"
            )
        if view.dtype != output.dtype:
            raise TypeError(
                f"{call}: {name} must be {output.dtype}, as the result is, got {view.dtype}. "
                "dtype= chooses the result's type."
            )


def _overlaps_itself(view: View) -> bool:
    reach = view.dtype.itemsize
    for step, size in sorted(zip(map(abs, view.strides), view.shape)):
        if size > 1 and step < reach:
            return 0 not in view.shape
        reach += step * (size - 1)
    return False


def _address(view: View) -> int:
    return view.address if isinstance(view, DeviceArray) else view.ctypes.data


def overlap(a: View, b: View) -> bool:
    """Whether two arrays may share an element."""
    if isinstance(a, DeviceArray) != isinstance(b, DeviceArray):
        return False
    try:
        x, y = (view.outline() if isinstance(view, DeviceArray) else view for view in (a, b))
        return bool(np.shares_memory(x, y, max_work=1000))  # type: ignore[arg-type]
    except np.exceptions.TooHardError:
        return True


def would_corrupt(source: View, operand: Operand, target: View, output: Operand) -> bool:
    """A kernel reads a row before it writes that row, so only overlap between rows does harm."""
    if not overlap(source, target):
        return False
    row_for_row = (
        not operand.table
        and operand.shape == output.shape
        and (source.size, source.dtype.itemsize) == (target.size, target.dtype.itemsize)
        and _address(source) == _address(target)
        and _steps(source) == _steps(target)
    )
    return not row_for_row


def _steps(view: View) -> list[int]:
    return [step for step, size in zip(view.strides, view.shape) if size > 1]
