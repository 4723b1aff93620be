"""Numba's device arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.ir.graph import DType

from .adapter import Adapter, Buffer, Traits

if TYPE_CHECKING:
    from quatgpu_kernels.backends.cuda.queue import Queue


class Numba(Adapter):
    backend = "numba-cuda"
    has_stream_per_array = True

    def describe(self, array: Any) -> tuple[Traits, Buffer]:
        address, device = (
            array.__cuda_array_interface__["data"][0],
            array.gpu_data.context.device.id,
        )
        traits = self, array.shape, array.strides, array.dtype, device, address % 16
        return traits, (address, array)

    def stream(self, array: Any) -> int:
        return int(array.stream)

    def empty(self, model: Any, shape: Shape, dtype: DType, queue: Queue) -> Buffer:
        from quatgpu_kernels.backends.cuda.numba_queue import NumbaQueue

        # With the model's own stream object, which the result then keeps alive.
        own = NumbaQueue(queue.device, queue.stream, model.stream)
        with own.active():
            return super().empty(model, shape, dtype, own)
