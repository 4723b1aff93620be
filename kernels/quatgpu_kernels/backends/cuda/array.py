"""A view of GPU memory that belongs to any library."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...ir.graph import DType
from ..layout import Shape, packed_strides


@dataclass(frozen=True, eq=False)
class DeviceArray:
    """Where the numbers are. Nothing here can touch them."""

    address: int
    shape: Shape
    strides: Shape
    dtype: DType
    device: int
    owner: Any

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    @property
    def is_packed(self) -> bool:
        steps = zip(self.shape, self.strides, packed_strides(self.shape, self.dtype.itemsize))
        return all(size == 1 or stride == packed for size, stride, packed in steps)

    def reinterpreted(self, shape: Shape, dtype: DType) -> DeviceArray:
        """A packed array that starts at the same address."""
        return replace(
            self, shape=shape, strides=packed_strides(shape, dtype.itemsize), dtype=dtype
        )

    def outline(self) -> NDArray[Any]:
        """A NumPy array over these addresses, for NumPy's address arithmetic. Never read it."""
        interface = {
            "data": (self.address or 16, False),  # NumPy refuses the null of an empty array.
            "shape": self.shape,
            "strides": self.strides,
            "typestr": self.dtype.str,
            "version": 3,
        }
        return np.asarray(SimpleNamespace(__array_interface__=interface, owner=self))

    def transpose(self, axes: Sequence[int]) -> DeviceArray:
        shape, strides = (tuple(steps[i] for i in axes) for steps in (self.shape, self.strides))
        return replace(self, shape=shape, strides=strides)

    def __getitem__(self, index: Any) -> DeviceArray:
        """NumPy's basic indexing: integers, slices, None and one ellipsis."""
        parts = list(index) if isinstance(index, tuple) else [index]
        if ... not in parts:
            parts.append(...)
        at, given = parts.index(...), sum(part is not None for part in parts) - 1
        parts[at : at + 1] = [slice(None)] * (len(self.shape) - given)

        address, axes, old = self.address, [], zip(self.shape, self.strides)
        for part in parts:
            size, stride = (1, 0) if part is None else next(old)
            chosen: Any = range(size)[slice(None) if part is None else part]
            if isinstance(chosen, range):
                axes.append((len(chosen), stride * chosen.step))
                chosen = chosen.start if chosen else 0
            address += chosen * stride
        shape, strides = tuple(size for size, _ in axes), tuple(stride for _, stride in axes)
        return replace(self, address=address, shape=shape, strides=strides)
