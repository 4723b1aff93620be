"""JAX's arrays, when they have values and are on one CPU or CUDA GPU."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from quatgpu_kernels.backends.layout import Shape, packed_strides
from quatgpu_kernels.backends.views import DeviceArray, View
from quatgpu_kernels.ir.graph import DType

from .adapter import Adapter, Buffer, Traits, numpy_type

if TYPE_CHECKING:
    from quatgpu_kernels.backends.cuda.queue import Queue

_DLPACK_CPU, _DLPACK_CUDA = 1, 2
_BYTE = np.dtype(np.uint8)


def is_out_of_jax_reach(array: Any) -> bool:
    if isinstance(array, sys.modules["jax"].core.Tracer) or len(array.devices()) != 1:
        return True
    try:
        return array.__dlpack_device__()[0] not in (_DLPACK_CPU, _DLPACK_CUDA)
    except BufferError:  # A TPU has no DLPack.
        return True


class Jax(Adapter):
    writable = False
    has_stream_per_array = True

    def describe(self, array: Any) -> tuple[Traits, Buffer]:
        if is_out_of_jax_reach(array):
            raise TypeError("a JAX array that is traced, or is not on one CPU or CUDA GPU")
        dtype, (place, device) = numpy_type(array.dtype), array.__dlpack_device__()
        if place == _DLPACK_CPU:
            return super().describe(np.asarray(array).view(dtype))
        # The address comes with the stream ordering, at the launch.
        strides = packed_strides(array.shape, dtype.itemsize)
        return (self, array.shape, strides, dtype, device, 0), (0, array)

    def empty(self, model: Any, shape: Shape, dtype: DType, queue: Queue) -> Buffer:
        """From JAX's own pool. JAX lets go of an array once its last reader is queued, and only
        that pool then waits for the reader."""
        from quatgpu_kernels.backends.cuda import dlpack

        jax, size = sys.modules["jax"], max(math.prod(shape) * dtype.itemsize, 256)
        step = 1 << size.bit_length() - 4  # JAX compiles for each size, so there are few.
        try:
            # With device=, JAX would fill it on the first GPU, and then copy it over.
            with jax.ensure_compile_time_eval(), jax.default_device(model.device):
                fresh = jax.numpy.empty((size + -size % step,), _BYTE)
            memory = dlpack.borrow(queue, fresh, _BYTE).reinterpreted(shape, dtype)
        except RuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            raise MemoryError from error
        return memory.address, memory

    def is_own_kind(self, device: int | None) -> bool:
        return False

    def leader(self, model: Any, values: Sequence[Any]) -> Any:
        return next((x for x in values if getattr(x, "committed", False) is True), model)

    def wrap(self, model: Any, result: View, queue: Queue | None) -> Any:
        jax = sys.modules["jax"]
        dtype = jax.numpy.bfloat16 if result.dtype.names else result.dtype
        if queue is None or not isinstance(result, DeviceArray):
            return jax.device_put(result.view(dtype), model.device if model.committed else None)
        if not result.size:
            return jax.device_put(np.empty(result.shape, dtype), model.device)
        from quatgpu_kernels.backends.cuda.dlpack import Export

        if result.dtype.names:  # NumPy, which builds the capsule, has no bfloat16.
            return jax.numpy.from_dlpack(Export(queue, result.view(np.dtype(np.uint16)))).view(
                dtype
            )
        return jax.numpy.from_dlpack(Export(queue, result))
