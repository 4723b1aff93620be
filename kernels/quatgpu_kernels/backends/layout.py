"""Where rows lie in memory: broadcasting, merging axes, and cutting a batch into blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from ..tracing.operation import Operand

Shape: TypeAlias = tuple[int, ...]


class Strided(Protocol):
    """What a NumPy array and a `DeviceArray` have in common."""

    @property
    def shape(self) -> Shape: ...
    @property
    def strides(self) -> Shape: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, index: Any, /) -> Any: ...
    def transpose(self, axes: Sequence[int], /) -> Self: ...


AnyArray = TypeVar("AnyArray", bound=Strided)


class Placement(NamedTuple):
    """An operand's strides in bytes: along each batch axis, and within a row."""

    batch: Shape
    row: Shape


def packed_strides(shape: Shape, itemsize: int) -> Shape:
    return tuple(itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def placement(batch_axes: int, operand: Operand, shape: Shape, strides: Shape) -> Placement:
    """A broadcast axis has a stride of zero."""
    axes = len(shape) - operand.row_axes
    own = [step if size > 1 else 0 for size, step in zip(shape[:axes], strides)]
    return Placement((*[0] * (batch_axes - axes), *own), strides[axes:])


def place(
    batch: Shape, operands: Sequence[Operand], layouts: Sequence[tuple[Shape, Shape]]
) -> tuple[Shape, list[Placement]]:
    """Describe a call, given each array's (shape, strides), with the fewest axes: one or more."""
    pairs = zip(operands, layouts, strict=True)
    strides, within = zip(*(placement(len(batch), operand, *layout) for operand, layout in pairs))
    axes_left: list[tuple[int, Shape]] = []
    for size, steps in zip(batch, zip(*strides)):
        if size == 1:
            continue
        if axes_left and axes_left[-1][1] == tuple(step * size for step in steps):
            size *= axes_left.pop()[0]
        axes_left.append((size, steps))
    if not axes_left:
        axes_left = [(1, tuple(operand.size * operand.dtype.itemsize for operand in operands))]
    sizes, by_axis = zip(*axes_left)
    return sizes, [Placement(steps, row) for steps, row in zip(zip(*by_axis), within)]


def is_packed(operand: Operand, placement: Placement, sizes: Shape) -> bool:
    """Whether the rows of the last `len(sizes)` batch axes follow each other without gaps."""
    steps = placement.batch[-len(sizes) :] + placement.row
    return steps == packed_strides(sizes + operand.shape, operand.dtype.itemsize)


def blocks(batch: Shape, most_rows: int) -> Iterator[tuple[slice, ...]]:
    """Cut a batch into boxes of at most `most_rows` rows, in row-major order."""
    if math.prod(batch) <= most_rows:
        yield tuple(slice(0, size) for size in batch)
    elif (inner := math.prod(batch[1:])) <= most_rows:
        step, rest = most_rows // inner, [slice(0, size) for size in batch[1:]]
        for start in range(0, batch[0], step):
            yield (slice(start, min(start + step, batch[0])), *rest)
    else:
        for start in range(batch[0]):
            for box in blocks(batch[1:], most_rows):
                yield (slice(start, start + 1), *box)


def box_shape(box: Sequence[slice]) -> Shape:
    return tuple(part.stop - part.start for part in box)


def cut(array: AnyArray, operand: Operand, box: Sequence[slice]) -> AnyArray:
    """The part of an operand that a box of the batch uses. Broadcast axes get length 1."""
    axes = len(array.shape) - operand.row_axes
    own = zip(box[len(box) - axes :], array.shape, array.strides)
    index = [part if size > 1 and step else slice(0, 1) for part, size, step in own]
    part: AnyArray = array[(*index, ...)]
    return part


def compact(array: AnyArray, row_axes: int) -> AnyArray:
    """The same rows, with each batch axis that only repeats them cut to length 1."""
    steps = array.strides[: len(array.shape) - row_axes]
    part: AnyArray = array[(*(slice(None if step else 1) for step in steps), ...)]
    return part
