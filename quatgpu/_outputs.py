"""The `out=` keyword: what it must be, and when it overlaps an input."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from quatgpu_kernels.backends.cuda.array import DeviceArray
from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.tracing.operation import Operand

from ._arguments import Argument, place_name, read
from ._libraries import View, library_of


def read_out(call: str, out: Any, device: int | None) -> list[Argument]:
    """The arrays in `out`, each of which can be written on this device."""
    several = isinstance(out, tuple)
    targets: list[Argument] = []
    for i, given in enumerate(out if several else (out,)):
        name = f"out[{i}]" if several else "out"
        if not isinstance(given, np.ndarray) and library_of(given) is None:
            raise TypeError(f"{call}: {name} must be an array, got {type(given).__name__}")
        target = read(call, name, given, may_hold=False)
        if not target.library.writable:
            raise TypeError(f"{call}: {name} is a kind of array that cannot be changed")
        if target.device != device:
            there, here = place_name(target.device), place_name(device)
            raise ValueError(f"{call}: {name} is on {there}, but the result is on {here}")
        if isinstance(target.view, np.ndarray) and not target.view.flags.writeable:
            raise ValueError(f"{call}: {name} is read-only")
        if _overlaps_itself(target.view):
            raise ValueError(f"{call}: {name} has elements that share memory, as a broadcast has")
        for other in targets:
            if overlap(other.view, target.view):
                raise ValueError(f"{call}: {other.name} and {name} share memory")
        targets.append(target)
    return targets


def check_fit(
    call: str, targets: Sequence[Argument], outputs: Sequence[Operand], batch: Shape
) -> None:
    if len(targets) != len(outputs):
        wanted = f"a tuple of {len(outputs)} arrays" if len(outputs) > 1 else "one array"
        raise ValueError(f"{call}: out must be {wanted}, got {len(targets)}")
    for (name, _, _, view), output in zip(targets, outputs):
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
