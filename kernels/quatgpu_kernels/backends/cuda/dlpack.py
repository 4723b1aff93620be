"""DLPack without CuPy, for libraries such as JAX that have no stream for callers to share."""

from __future__ import annotations

import ctypes
from typing import Any

from ...ir.graph import DType
from ..layout import packed_strides
from ..views import DeviceArray
from .queue import Queue

_CUDA = 2  # kDLCUDA


class Tensor(ctypes.Structure):
    """DLTensor, with which a "dltensor" capsule starts."""

    _fields_ = (
        ("data", ctypes.c_size_t),
        ("device_type", ctypes.c_int32),
        ("device_id", ctypes.c_int32),
        ("ndim", ctypes.c_int32),
        ("dtype", ctypes.c_uint32),
        ("shape", ctypes.POINTER(ctypes.c_int64)),
        ("strides", ctypes.POINTER(ctypes.c_int64)),
        ("byte_offset", ctypes.c_uint64),
    )


_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def tensor_in(capsule: object) -> Tensor:
    return Tensor.from_address(_capsule_pointer(capsule, b"dltensor"))


def borrow(queue: Queue, array: Any, dtype: DType) -> DeviceArray:
    """Find where an array's numbers are, and order the queue after whatever writes them.

    They stay there for as long as the result lives, even if the array is deleted.
    """
    # DLPack reserves 0, and calls the default stream 1.
    capsule = array.__dlpack__(stream=queue.stream or 1)
    tensor, strides = tensor_in(capsule), packed_strides(array.shape, dtype.itemsize)
    if tensor.strides:
        strides = tuple(dtype.itemsize * step for step in tensor.strides[: tensor.ndim])
    address = tensor.data + tensor.byte_offset
    return DeviceArray(address, array.shape, strides, dtype, queue.device, capsule)


class Export:
    """A packed result that another library can adopt."""

    def __init__(self, queue: Queue, array: DeviceArray) -> None:
        self._queue, self._array = queue, array

    def __dlpack_device__(self) -> tuple[int, int]:
        return _CUDA, self._array.device

    def __dlpack__(self, *, stream: int | None = None, **_options: Any) -> object:
        if stream != -1:
            self._queue.on(0 if stream in (None, 1) else stream or 0).follow(self._queue)
        # NumPy builds the capsule, and frees it from any thread; it never reads the numbers.
        capsule = self._array.outline().__dlpack__()
        tensor = tensor_in(capsule)
        tensor.device_type, tensor.device_id = self.__dlpack_device__()
        return capsule
