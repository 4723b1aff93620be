"""Work along one axis, as row kernels on strided views. It needs no second compiler."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

from quatgpu_kernels.operation import AnyOperation

from ._call import Call, Options


def batch_axis(call: str, axis: int, axes: int) -> int:
    """An `axis` argument as a number from 0 up. It counts batch axes only."""
    try:
        index = operator.index(axis)
    except TypeError:
        raise TypeError(f"{call}: axis must be an integer, got {axis!r}") from None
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
    call: Call, op: AnyOperation, arrays: Sequence[Any], first: int, options: Options
) -> None:
    """Replace every other entry, from `first`, by `op` of the one before it and itself."""
    before = [array[first - 1 : -1 : 2] for array in arrays]
    own = [array[first::2] for array in arrays]
    call.run(op, *before, *own, options=options, into=tuple(own))


def scan(call: Call, op: AnyOperation, arrays: Sequence[Any], options: Options = ()) -> None:
    """In place along the first axis, each entry becomes `op` of all entries up to it.

    `op` is associative. It takes one entry of each array twice over, and gives one.
    This is Brent and Kung's tree: twice the work of a loop, in 2 log₂ n launches.
    """
    if arrays[0].shape[0] > 1:
        _combine(call, op, arrays, 1, options)
        scan(call, op, [array[1::2] for array in arrays], options)
        _combine(call, op, arrays, 2, options)


def fold(call: Call, op: AnyOperation, array: Any) -> Any:
    """`op`, which is commutative too, of all entries along the first axis. They are spoiled."""
    while (count := array.shape[0]) > 1:
        pairs = count // 2
        call.run(op, array[:pairs], array[count - pairs :], into=array[:pairs])
        array = array[: count - pairs]
    return array[0, ...]
