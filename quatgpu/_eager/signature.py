"""A call's signature: all that its checks depend on, found without reading any numbers."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.backends.views import Buffers

from .._arrays import adapter_of, adapters
from .._arrays.adapter import NUMPY, Buffer, Traits
from .arguments import naming, untracked
from .recipes import Job

#: Each argument's traits, or None for an absent one. Those of `out` follow, and then its overlaps.
Described: TypeAlias = list[Any]
#: No row is longer, so a longer first axis belongs to the batch.
_LONGEST_ROW = 64

_ndarray, _may_share_memory = np.ndarray, np.may_share_memory


def describe(job: Job, values: Sequence[Any]) -> tuple[Described, Buffers]:
    described: Described = []
    buffers = list(values)
    for value in values:
        if type(value) is _ndarray:
            described.append((NUMPY, value.shape, value.strides, value.dtype))
        elif value is None:
            described.append(None)
        else:
            try:
                adapter = adapters.get(type(value)) or adapter_of(value)
                traits, buffers[len(described)] = adapter.describe(value)
            except (TypeError, ValueError) as error:
                name = list(job.kinds)[len(described)]
                raise naming(job.title, name, error) from error.__cause__
            described.append(traits)
    return described, buffers


def out_name(out: object, index: int) -> str:
    return f"out[{index}]" if isinstance(out, tuple) else "out"


def describe_out(job: Job, out: Any, described: Described, buffers: Buffers) -> None:
    """Add the arrays of `out` to both lists, and last their overlaps.

    Those say whether each can be written, and how it lies against each earlier buffer: False for
    apart, True for the very same array, or else the distance in bytes, in a tuple.
    """
    overlaps: list[Hashable] = []
    for index, given in enumerate(out if isinstance(out, tuple) else (out,)):
        if type(given) is _ndarray:
            traits, buffer = (NUMPY, given.shape, given.strides, given.dtype), given
        else:
            traits, buffer = untracked(job.title, out_name(out, index), given, is_out=True)
        if type(buffer) is _ndarray:
            flags = buffer.flags
            overlaps.append(flags.writeable)
            for other in buffers:
                if other is buffer or type(other) is not _ndarray:
                    overlaps.append(other is buffer)
                elif flags.owndata and other.flags.owndata:
                    overlaps.append(False)
                elif _may_share_memory(other, buffer):
                    overlaps.append((other.ctypes.data - buffer.ctypes.data,))
                else:
                    overlaps.append(False)
        else:
            overlaps += [_on_gpu(traits, buffer, *other) for other in zip(described, buffers)]
        described.append(traits)
        buffers.append(buffer)
    described.append(tuple(overlaps))


def _on_gpu(traits: Traits, buffer: Buffer, other_traits: Traits, other: Buffer) -> Hashable:
    if type(other) is not tuple:
        return False
    if other[1] is buffer[1]:
        return True
    low, high = _extent(traits[1], traits[2], traits[3].itemsize)
    other_low, other_high = _extent(other_traits[1], other_traits[2], other_traits[3].itemsize)
    distance = other[0] - buffer[0]
    return (distance,) if distance + other_low < high and low < distance + other_high else False


@lru_cache(maxsize=1024)
def _extent(shape: Shape, strides: Shape, itemsize: int) -> tuple[int, int]:
    low, high = 0, itemsize
    for size, stride in zip(shape, strides):
        if stride < 0:
            low += stride * (size - 1)
        else:
            high += stride * (size - 1)
    return low, high


def without_length(described: Described, count: int) -> tuple[int, Described]:
    """The first long first axis of `count` arrays, or 0, and the traits with it left out."""
    length, general = 0, described.copy()
    for i in range(count):
        if (traits := described[i]) and (shape := traits[1]) and shape[0] > _LONGEST_ROW:
            length = length or shape[0]
            if shape[0] == length:
                general[i] = None, traits[0], shape[1:], traits[2:]
    return length, general
