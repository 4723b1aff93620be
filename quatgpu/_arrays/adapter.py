"""What an array library has to tell us, and to do for us."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.backends.views import DeviceArray, View
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.numerics.storage import BFLOAT16

if TYPE_CHECKING:
    from quatgpu_kernels.backends.cuda.queue import Allocator, Queue

#: An array's part of a signature: (adapter, shape, strides in bytes, dtype), and on a GPU also its
#: device and its address modulo 16. It is a plain tuple, because every call makes one.
Traits: TypeAlias = tuple[Any, ...]
#: A NumPy array, or for GPU memory (address, owner).
Buffer: TypeAlias = Any


class Adapter:
    """NumPy's, and the defaults for the others. A `model` is the argument whose kind results take.

    No adapter imports its library, whose arrays exist only if the caller has done so.
    """

    #: The GPU back end that its arrays run on when none is named.
    backend = "cupy"
    writable = True
    #: Whether two of its arrays may be on different streams.
    has_stream_per_array = False
    #: Where scratch memory comes from, if the library has a pool for its current stream.
    allocator: Allocator | None = None

    def describe(self, array: Any) -> tuple[Traits, Buffer]:
        """The array's memory, uncopied. An error's message completes "<argument> is ..."."""
        return (self, array.shape, array.strides, array.dtype), array

    def check_untracked(self, array: Any, is_out: bool) -> None:
        """Raise if its library has to know what is done with its numbers."""

    def stream(self, array: Any) -> int | None:
        """The stream on which the caller works with this GPU array. None: ask through DLPack."""
        return None

    def empty(self, model: Any, shape: Shape, dtype: DType, queue: Queue) -> Buffer:
        """GPU memory for a result. With no model, it is for the library's current stream."""
        memory = queue.empty(shape, dtype)
        return memory.address, memory.owner

    def leader(self, model: Any, values: Sequence[Any]) -> Any:
        """Which of a call's values its results on the host are placed with."""
        return model

    def wrap(self, model: Any, result: View, queue: Queue | None) -> Any:
        """Give a finished result back as this kind of array."""
        return result.owner if isinstance(result, DeviceArray) else result

    def is_own_kind(self, device: int | None) -> bool:
        """Whether `wrap` has nothing to do for results on this device."""
        return True

    def written(self, array: Any) -> None:
        """Tell the library that `out` has changed."""


class Unreadable(Adapter):
    """For arrays that have no numbers yet."""

    def __init__(self, why: str) -> None:
        self._why = why

    def describe(self, array: Any) -> tuple[Traits, Buffer]:
        raise TypeError(self._why)


NUMPY = Adapter()


def view_of(traits: Traits, buffer: Buffer) -> View:
    if isinstance(buffer, np.ndarray):
        return buffer
    return DeviceArray(buffer[0], traits[1], traits[2], traits[3], traits[4], buffer[1])


@cache
def numpy_type(dtype: Any) -> DType:
    """For any library's name of a type."""
    name = str(dtype).removeprefix("torch.")
    try:
        found = BFLOAT16 if name == "bfloat16" else np.dtype(name)
    except TypeError:
        found = None
    if found is None or found.isbuiltin == 2:  # 2: added to NumPy by another package.
        raise TypeError(f"of type {name}, but must hold real numbers of 16 to 64 bits")
    return found
