"""Host arrays that never change, such as a rig's tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.backends.cuda import holds

from .adapter import Adapter, Buffer, Traits

if TYPE_CHECKING:
    from quatgpu_kernels.backends.cuda.queue import Queue


class Constant:
    """Pass one in place of its array, and it is uploaded only once for each GPU."""

    def __init__(self, array: NDArray[Any]) -> None:
        self.array = np.require(array, array.dtype.newbyteorder("="), ["C", "A", "E"])
        self.shape, self.dtype = self.array.shape, self.array.dtype
        self._on_gpus: dict[int, Buffer] = {}

    def __reduce__(self) -> tuple[type[Constant], tuple[NDArray[Any]]]:
        return Constant, (self.array,)

    def on_gpu(self, queue: Queue) -> Buffer:
        if queue.device not in self._on_gpus:
            from quatgpu_kernels.backends.cuda.transfer import upload_for_all_streams

            copy = upload_for_all_streams(queue, self.array)
            self._on_gpus.setdefault(queue.device, (copy.address, copy.owner))
        buffer = self._on_gpus[queue.device]
        if queue.is_capturing():
            holds.captured[id(buffer)] = buffer
        return buffer


_counts: WeakValueDictionary[int, Constant] = WeakValueDictionary()


def counting_to(count: int) -> Constant:
    """0, 1, 2 and so on, to at least this many. Plans for different lengths share it."""
    size = 1 << count.bit_length()
    return _counts.get(size) or _counts.setdefault(size, Constant(np.arange(size)))


class Constants(Adapter):
    writable = False

    def describe(self, array: Constant) -> tuple[Traits, Buffer]:
        return super().describe(array.array)


CONSTANTS = Constants()
