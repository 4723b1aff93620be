"""Work along one axis, as row kernels on strided views. It needs no second compiler."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from quatgpu_kernels.tracing.operation import AnyOperation

from .._dispatch import (
    Options,
    Steps,
)
from .._frameworks import Held, unwrapped


def axis_option(call: str, axis: int) -> int:
    try:
        return operator.index(axis)
    except TypeError:
        raise TypeError(f"{call}: axis must be an integer, got {axis!r}") from None


def batch_axis(call: str, index: int, axes: int) -> int:
    """An `axis` argument as a number from 0 up. It counts batch axes only."""
    if not -axes <= index < axes:
        raise ValueError(f"{call}: axis is {index}, but q has {axes} axes before its last")
    return index % axes


def moved(view: Any, source: int, destination: int) -> Any:
    order = list(range(len(view.shape)))
    order.insert(destination, order.pop(source))
    return view.transpose(order)


def padded(view: Any, axes: int) -> Any:
    """With axes of length 1 added at the end, so that it broadcasts along the leading ones."""
    return view[(..., *[None] * (axes - len(view.shape)))]


def _combine(
    steps: Steps, op: AnyOperation, arrays: Sequence[Any], first: int, options: Options
) -> None:
    """Replace every other entry, from `first`, by `op` of the one before it and itself."""
    before = [array[first - 1 : -1 : 2] for array in arrays]
    own = [array[first::2] for array in arrays]
    steps.run(op, *before, *own, options=options, into=tuple(own))


def scan(steps: Steps, op: AnyOperation, arrays: Sequence[Any], options: Options = ()) -> list[Any]:
    """Along the first axis, each entry becomes `op` of all entries up to it, in place if it can.

    `op` is associative. It takes one entry of each array twice over, and gives one.
    This is Brent and Kung's tree: twice the work of a loop, in 2 log₂ n launches.
    """
    if isinstance(arrays[0], Held):
        return _scan_by_doubling(steps, op, list(arrays), options)
    if arrays[0].shape[0] > 1:
        _combine(steps, op, arrays, 1, options)
        scan(steps, op, [array[1::2] for array in arrays], options)
        _combine(steps, op, arrays, 2, options)
    return list(arrays)


def _scan_by_doubling(
    steps: Steps, op: AnyOperation, arrays: list[Any], options: Options
) -> list[Any]:
    """For arrays that cannot be changed."""
    for level in range(max(arrays[0].shape[0] - 1, 0).bit_length()):
        reach = 1 << level
        later = steps.run(
            op, *(a[:-reach] for a in arrays), *(a[reach:] for a in arrays), options=options
        )
        arrays = [
            joined(a[:reach], b) for a, b in zip(arrays, later if len(arrays) > 1 else [later])
        ]
    return arrays


def joined(first: Any, second: Held) -> Held:
    return replace(second, array=second.holder.concatenate([unwrapped(first), second.array]))


def fold(steps: Steps, op: AnyOperation, array: Any) -> Any:
    """`op` of all entries along the first axis, in any order and some twice. They are spoiled."""
    while (count := array.shape[0]) > 1:
        half = (count + 1) // 2
        if isinstance(array, Held):
            array = steps.run(op, array[:half], array[-half:])
        else:
            steps.run(op, array[: count - half], array[half:], into=array[: count - half])
            array = array[:half]
    return array[0, ...]
