"""Arrays that are described, but whose numbers cannot be touched."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..ir.graph import DType
from .layout import Shape, packed_strides

#: The memory of one launch. A NumPy array stands for itself, and GPU memory is (address, owner).
Buffers: TypeAlias = list[Any]


@dataclass(frozen=True, eq=False)
class Description:
    """Strides are in bytes. The device is None for the host."""

    address: int
    shape: Shape
    strides: Shape
    dtype: DType
    device: int | None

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

    def reinterpreted(self, shape: Shape, dtype: DType) -> Self:
        """A packed array that starts at the same address."""
        return replace(
            self, shape=shape, strides=packed_strides(shape, dtype.itemsize), dtype=dtype
        )

    def view(self, dtype: DType) -> Self:
        """The same bits under another type of the same size."""
        return replace(self, dtype=dtype)

    def _as_numpy(self, address: int, owner: object) -> NDArray[Any]:
        interface = {
            "data": (address, False),
            "shape": self.shape,
            "strides": self.strides,
            "typestr": self.dtype.str,
            "version": 3,
        }
        array = np.asarray(SimpleNamespace(__array_interface__=interface, owner=owner))
        return array.view(self.dtype) if self.dtype.names else array

    def transpose(self, axes: Sequence[int]) -> Self:
        shape, strides = (tuple(steps[i] for i in axes) for steps in (self.shape, self.strides))
        return replace(self, shape=shape, strides=strides)

    def __getitem__(self, index: Any) -> Self:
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


@dataclass(frozen=True, eq=False)
class DeviceArray(Description):
    """GPU memory that belongs to any library."""

    device: int
    owner: Any

    def outline(self) -> NDArray[Any]:
        """A NumPy array over these addresses, for NumPy's address arithmetic. Never read it."""
        return self._as_numpy(self.address or 16, self)  # NumPy refuses an empty array's null.


View: TypeAlias = NDArray[Any] | DeviceArray


@dataclass(frozen=True, eq=False)
class Layout(Description):
    """An array of a plan. Its address counts from the start of one of a launch's buffers."""

    buffer: int
    #: That start, modulo 16. It is known only on a GPU.
    misalignment: int = 0

    @classmethod
    def of(cls, view: View, buffer: int) -> Layout:
        if isinstance(view, np.ndarray):
            return cls(0, view.shape, view.strides, view.dtype, None, buffer)
        return cls(0, view.shape, view.strides, view.dtype, view.device, buffer, view.address % 16)

    def on_host(self, buffers: Buffers) -> NDArray[Any]:
        whole: NDArray[Any] = buffers[self.buffer]
        is_alike = (whole.shape, whole.strides, whole.dtype) == (
            self.shape,
            self.strides,
            self.dtype,
        )
        if is_alike and not self.address:
            return whole
        return self._as_numpy(whole.ctypes.data + self.address, whole)

    def within(self, buffers: Buffers) -> View:
        if self.device is None:
            return self.on_host(buffers)
        start, owner = buffers[self.buffer]
        address = start + self.address
        return DeviceArray(address, self.shape, self.strides, self.dtype, self.device, owner)


def buffer_of(view: View) -> object:
    return view if isinstance(view, np.ndarray) else (view.address, view.owner)
