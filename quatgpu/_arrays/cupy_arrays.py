"""CuPy's arrays."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

from quatgpu_kernels.backends.cuda import holds
from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.numerics.storage import BFLOAT16

from .adapter import Adapter, Buffer, Traits, numpy_type

if TYPE_CHECKING:
    from quatgpu_kernels.backends.cuda.queue import Queue


def _keep_for_graph(memory: Any) -> None:
    """The default pool knows nothing of graphs, and would hand out what each replay overwrites."""
    cupy = sys.modules["cupy"]
    if cupy.cuda.get_allocator() == cupy.get_default_memory_pool().malloc:
        holds.captured[id(memory)] = memory


def _allocate(size: int, device: int) -> tuple[int, object]:
    cuda = sys.modules["cupy"].cuda
    memory, stream = cuda.alloc(size), cuda.get_current_stream(device)
    if stream.ptr and stream.is_capturing():
        _keep_for_graph(memory)
    return memory.ptr, memory


class Cupy(Adapter):
    allocator = staticmethod(_allocate)

    def describe(self, array: Any) -> tuple[Traits, Buffer]:
        memory, dtype = array.data, numpy_type(array.dtype)
        address = memory.ptr
        traits = self, array.shape, array.strides, dtype, memory.device_id, address % 16
        return traits, (address, array)

    def stream(self, array: Any) -> int:
        stream: int = sys.modules["cupy"].cuda.get_current_stream(array.data.device_id).ptr
        return stream

    def empty(self, model: Any, shape: Shape, dtype: DType, queue: Queue) -> Buffer:
        array = sys.modules["cupy"].ndarray(shape, "bfloat16" if dtype is BFLOAT16 else dtype)
        if queue.is_capturing():
            _keep_for_graph(array.data)
        return array.data.ptr, array
