"""Numba's device arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.numerics.storage import BFLOAT16

from .adapter import Adapter, Buffer, Traits

if TYPE_CHECKING:
    from quatgpu_kernels.backends.cuda.queue import Queue

_OUT_OF_MEMORY = 2  # CUDA_ERROR_OUT_OF_MEMORY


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
        from numba import cuda

        if dtype == BFLOAT16:
            raise TypeError("Numba's arrays have no bfloat16. Pass a tensor, or use float16")
        try:
            # With the model's own stream object, which the result then keeps alive.
            array = cuda.device_array(shape, dtype, stream=0 if model is None else model.stream)
        except cuda.cudadrv.driver.CudaAPIError as error:
            if error.code != _OUT_OF_MEMORY:
                raise
            raise MemoryError from error
        return array.__cuda_array_interface__["data"][0], array
