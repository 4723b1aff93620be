"""PyTorch's tensors, on the CPU or a CUDA GPU."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.backends.views import DeviceArray, View
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.numerics.storage import BFLOAT16

from .adapter import Adapter, Buffer, Traits, numpy_type

if TYPE_CHECKING:
    from quatgpu_kernels.backends.cuda.queue import Queue

#: Where our kernels can reach a tensor.
TORCH_DEVICES = ("cpu", "cuda")


class Torch(Adapter):
    def describe(self, array: Any) -> tuple[Traits, Buffer]:
        torch, device = sys.modules["torch"], array.device
        if device.type not in TORCH_DEVICES or array.layout != torch.strided:
            where = f"{array.layout} tensor on {device}"
            raise TypeError(f"a {where}, but must be a dense one on the CPU or a CUDA GPU")
        dtype = numpy_type(array.dtype)
        if device.type == "cpu":
            if dtype is BFLOAT16:
                bits = array.detach().resolve_neg().view(torch.int16)
                return super().describe(bits.numpy().view(dtype))
            return super().describe(array.numpy(force=True))
        array, size = array.resolve_neg(), dtype.itemsize
        address, strides = array.data_ptr(), tuple([size * step for step in array.stride()])
        traits = self, tuple(array.shape), strides, dtype, device.index, address % 16
        return traits, (address, array)

    def check_untracked(self, array: Any) -> None:
        if array.requires_grad and sys.modules["torch"].is_grad_enabled():
            raise TypeError("a tensor whose gradient would be lost. Pass its .detach()")

    def stream(self, array: Any) -> int:
        return int(sys.modules["torch"].cuda.current_stream(array.device).cuda_stream)

    def empty(self, model: Any, shape: Shape, dtype: DType, queue: Queue) -> Buffer:
        torch = sys.modules["torch"]
        type = getattr(torch, "bfloat16" if dtype == BFLOAT16 else dtype.name)
        try:
            tensor = torch.empty(shape, dtype=type, device=model.device)
        except torch.cuda.OutOfMemoryError as error:
            raise MemoryError from error
        return tensor.data_ptr(), tensor

    def is_own_kind(self, device: int | None) -> bool:
        return device is not None

    def wrap(self, model: Any, result: View, queue: Queue | None) -> Any:
        torch = sys.modules["torch"]
        if isinstance(result, DeviceArray):
            return result.owner
        if result.dtype.names:
            return torch.from_numpy(result.view(np.int16)).view(torch.bfloat16)
        return torch.from_numpy(result)

    def written(self, array: Any) -> None:
        sys.modules["torch"].autograd.graph.increment_version(array)
