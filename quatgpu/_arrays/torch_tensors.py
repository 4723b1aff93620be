"""PyTorch's tensors, on the CPU or a CUDA GPU."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.backends.views import DeviceArray, View
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.numerics.storage import BFLOAT16

from .adapter import Adapter, Buffer, Traits, numpy_type

if TYPE_CHECKING:
    from quatgpu_kernels.backends.cuda.queue import Queue


def _empty(shape: Shape, dtype: Any, device: int) -> Any:
    torch = sys.modules["torch"]
    try:
        return torch.empty(shape, dtype=dtype, device=_cuda(device))
    except torch.cuda.OutOfMemoryError as error:
        raise MemoryError from error


def _allocate(size: int, device: int) -> tuple[int, object]:
    tensor = _empty((size,), sys.modules["torch"].uint8, device)
    return tensor.data_ptr(), tensor


@cache
def _cuda(device: int) -> Any:
    return sys.modules["torch"].device("cuda", device)


@cache
def _torch_type(dtype: DType) -> Any:
    return getattr(sys.modules["torch"], "bfloat16" if dtype == BFLOAT16 else dtype.name)


@lru_cache(maxsize=1024)
def _in_bytes(steps: Shape, torch_type: Any) -> tuple[Shape, DType]:
    dtype = numpy_type(torch_type)
    return tuple(dtype.itemsize * step for step in steps), dtype


@cache
def _stream_finder() -> Callable[[int], int]:
    """The public way builds a Stream object, which takes longer than a launch."""
    torch = sys.modules["torch"]
    raw = getattr(torch._C, "_cuda_getCurrentRawStream", None)
    return raw or (lambda device: int(torch.cuda.current_stream(device).cuda_stream))


class Torch(Adapter):
    allocator = staticmethod(_allocate)

    def describe(self, array: Any) -> tuple[Traits, Buffer]:
        torch, is_cuda = sys.modules["torch"], array.is_cuda
        if not (is_cuda or array.is_cpu) or array.layout is not torch.strided:
            where = f"{array.layout} tensor on {array.device}"
            raise TypeError(f"a {where}, but must be a dense one on the CPU or a CUDA GPU")
        if not is_cuda:
            dtype = numpy_type(array.dtype)
            if dtype is BFLOAT16:
                bits = array.detach().resolve_neg().view(torch.int16)
                return super().describe(bits.numpy().view(dtype))
            return super().describe(array.numpy(force=True))
        if array.is_neg():
            array = array.resolve_neg()
        address, (strides, dtype) = array.data_ptr(), _in_bytes(array.stride(), array.dtype)
        traits = self, tuple(array.shape), strides, dtype, array.get_device(), address % 16
        return traits, (address, array)

    def check_untracked(self, array: Any, is_out: bool) -> None:
        if array.requires_grad and sys.modules["torch"].is_grad_enabled():
            raise TypeError("a tensor whose gradient would be lost. Pass its .detach()")
        if is_out and array.is_neg():  # `describe` would give a copy.
            raise TypeError("a negated view, which cannot be written. Pass its .resolve_neg()")

    def stream(self, array: Any) -> int:
        return _stream_finder()(array.get_device())

    def empty(self, model: Any, shape: Shape, dtype: DType, queue: Queue) -> Buffer:
        tensor = _empty(shape, _torch_type(dtype), queue.device)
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
