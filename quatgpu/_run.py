"""A public function that is one kernel, and a shortcut for calls like one seen before.

Checking arguments costs ten times as much as a small kernel. For plain NumPy arrays the checks
depend only on shapes, strides and types, so they need not be repeated.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from quatgpu_kernels.backends import cpu, simd
from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.tracing.operation import AnyOperation, Program

from ._backends import none_is_named
from ._call import OldCall, Options
from ._outputs import would_corrupt
from ._typing import Precision

_MOST_SHORTCUTS = 1024


class _Shortcut(NamedTuple):
    kernel: Callable[..., None]
    shape: Shape
    dtype: DType


_shortcuts: dict[Hashable, _Shortcut] = {}


def run(
    op: AnyOperation,
    values: tuple[Any, ...],
    options: Options,
    out: Any,
    dtype: Precision,
    scalar_first: bool,
    backend: str | None,
    check: bool,
) -> Any:
    key: Hashable = None
    arrays: list[Any] = []
    if backend is None and not check and none_is_named():
        key, arrays = _describe(values, out, [op, options, dtype, scalar_first])
    try:
        shortcut = _shortcuts.get(key)
    except TypeError:  # A keyword that cannot be hashed; `OldCall` will say what is wrong with it.
        key = shortcut = None
    if shortcut:
        result = cpu.empty(shortcut.shape, shortcut.dtype) if out is None else out
        shortcut.kernel(*arrays, result)
        return result

    with OldCall(
        op.title, op.kinds, values, out, dtype, scalar_first, backend, check, True
    ) as call:
        result = call.finish(op, *call.arrays, options=options)
        if key and type(result) is np.ndarray and result.size and cpu.simd_failure is None:
            _remember(key, arrays, result, *call.prepare(op, call.arrays, options))
        return result


def _remember(
    key: Hashable, arrays: list[Any], result: Any, program: Program, batch: Shape, inputs: list[Any]
) -> None:
    """Keep the kernel of a call, unless it had to convert or copy an input."""
    for array, operand, used in zip(arrays, program.inputs, inputs):
        if array.dtype != used.dtype or would_corrupt(array, operand, result, program.outputs[0]):
            return
    if len(_shortcuts) >= _MOST_SHORTCUTS:
        _shortcuts.clear()
    layouts = tuple((a.shape, a.strides, a.dtype) for a in (*arrays, result))
    _shortcuts[key] = _Shortcut(simd.bind(program, batch, layouts), result.shape, result.dtype)


def _is_short_row(items: Any) -> bool:
    return len(items) <= 4 and all(
        type(x) is float or (type(x) is int and abs(x) < 2**53) for x in items
    )


def _describe(values: tuple[Any, ...], out: Any, key: list[Any]) -> tuple[Hashable, list[Any]]:
    """All that the checks depend on, and the inputs as arrays. No key if there is more to it."""
    arrays = []
    for value in values:
        if type(value) is np.ndarray:
            key += value.shape, value.strides, value.dtype
            arrays.append(value)
        elif type(value) is float:
            key.append("number")
            arrays.append(np.array(value))
        elif type(value) in (list, tuple) and _is_short_row(value):
            key += "list", len(value)
            arrays.append(np.array(value, float))
        elif value is None:
            key.append("absent")
        else:
            return None, []
    if out is not None:
        if type(out) is not np.ndarray or not out.flags.writeable:
            return None, []
        for array in arrays:
            key.append(array is out)
            if array is not out and np.may_share_memory(array, out):
                return None, []
        key += out.shape, out.strides, out.dtype
    return tuple(key), arrays
