"""The kinds of array that go in and come back. A library is never imported here: its arrays
can exist only if the caller has imported it already."""

from __future__ import annotations

import math
import sys
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.backends.cuda.array import DeviceArray
from quatgpu_kernels.backends.layout import Shape, packed_strides
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.numerics.storage import BFLOAT16

from ._frameworks import Held

if TYPE_CHECKING:
    from quatgpu_kernels.backends.cuda.queue import Queue

View: TypeAlias = NDArray[Any] | DeviceArray

#: Where our kernels can reach a tensor.
TORCH_DEVICES = ("cpu", "cuda")


class Library:
    """NumPy, and the defaults for the others. A `model` is an argument whose kind results take."""

    #: The GPU back end that its arrays run on when none is named.
    backend = "cupy"
    writable = True

    def view(self, array: Any) -> View:
        """The array's memory, uncopied. A TypeError's message completes "<argument> is ..."."""
        return np.asarray(array)

    def must_hold(self, array: Any) -> bool:
        """Whether its numbers are out of our reach, or reading them would lose something."""
        return False

    def hold(self, array: Any) -> Held | None:
        """The array, left with its own library, if that library can compute for us."""
        return None

    def stream(self, array: Any) -> int | None:
        """The stream on which the caller works with this GPU array, if there is such a thing."""
        return None

    def empty(self, model: Any, shape: Shape, dtype: DType, queue: Queue) -> DeviceArray:
        """GPU memory for a result."""
        return queue.empty(shape, dtype)

    def wrap(self, model: Any, result: View, queue: Queue | None) -> Any:
        """Give a finished result back as this kind of array."""
        return result.owner if isinstance(result, DeviceArray) else result

    def written(self, array: Any) -> None:
        """Tell the library that `out` has changed."""


def _room_for(shape: Shape, dtype: DType, device: int, *errors: type[BaseException]) -> Any:
    from quatgpu_kernels.backends.cuda.queue import explaining_memory

    return explaining_memory(math.prod(shape) * dtype.itemsize, device, *errors)


def _dtype_named(name: str) -> DType:
    try:
        dtype = BFLOAT16 if name == "bfloat16" else np.dtype(name)
    except TypeError:
        dtype = None
    if dtype is None or dtype.isbuiltin == 2:  # 2: added to NumPy by another package.
        raise TypeError(f"of type {name}, but must hold real numbers of 16 to 64 bits")
    return dtype


class _Cupy(Library):
    def view(self, array: Any) -> DeviceArray:
        dtype = _dtype_named(array.dtype.name)
        return DeviceArray(
            array.data.ptr, array.shape, array.strides, dtype, array.device.id, array
        )

    def stream(self, array: Any) -> int:
        return int(sys.modules["cupy"].cuda.get_current_stream(array.device.id).ptr)

    def empty(self, model: Any, shape: Shape, dtype: DType, queue: Queue) -> DeviceArray:
        with model.device, _room_for(shape, dtype, queue.device, MemoryError):
            return self.view(sys.modules["cupy"].empty(shape, dtype))


class _Numba(Library):
    backend = "numba-cuda"

    def view(self, array: Any) -> DeviceArray:
        address = array.__cuda_array_interface__["data"][0]
        device = array.gpu_data.context.device.id
        return DeviceArray(address, array.shape, array.strides, array.dtype, device, array)

    def stream(self, array: Any) -> int:
        return int(array.stream)

    def empty(self, model: Any, shape: Shape, dtype: DType, queue: Queue) -> DeviceArray:
        from quatgpu_kernels.backends.cuda.numba_queue import NumbaQueue

        # With the model's own stream object, which the result then keeps alive.
        own = NumbaQueue(queue.device, queue.stream, model.stream)
        with own.active():
            return own.empty(shape, dtype)


class _Torch(Library):
    def must_hold(self, array: Any) -> bool:
        torch = sys.modules["torch"]
        if torch.autograd.forward_ad.unpack_dual(array).tangent is not None:
            raise TypeError("a dual tensor, but only reverse-mode gradients are kept")
        needs_gradient = array.requires_grad and torch.is_grad_enabled()
        return array.layout == torch.strided and (
            needs_gradient or array.device.type not in TORCH_DEVICES
        )

    def hold(self, array: Any) -> Held:
        from ._frameworks.torch_tensors import Tensors

        dtype = _dtype_named(str(array.dtype).removeprefix("torch."))
        return Held(array, dtype, Tensors(array.device))

    def view(self, array: Any) -> View:
        torch = sys.modules["torch"]
        if array.requires_grad and torch.is_grad_enabled():
            raise TypeError("a tensor whose gradient would be lost. Pass its .detach()")
        if array.device.type not in TORCH_DEVICES or array.layout != torch.strided:
            where = f"{array.layout} tensor on {array.device}"
            raise TypeError(f"a {where}, but must be a dense one on the CPU or a CUDA GPU")
        dtype = _dtype_named(str(array.dtype).removeprefix("torch."))
        array = array.detach().resolve_neg().resolve_conj()
        if array.device.type == "cpu":
            bits = array.view(torch.int16) if dtype == BFLOAT16 else array
            return np.asarray(bits.numpy()).view(dtype)
        shape, strides = tuple(array.shape), tuple(dtype.itemsize * step for step in array.stride())
        return DeviceArray(array.data_ptr(), shape, strides, dtype, array.device.index, array)

    def stream(self, array: Any) -> int:
        return int(sys.modules["torch"].cuda.current_stream(array.device).cuda_stream)

    def empty(self, model: Any, shape: Shape, dtype: DType, queue: Queue) -> DeviceArray:
        torch = sys.modules["torch"]
        type = getattr(torch, "bfloat16" if dtype == BFLOAT16 else dtype.name)
        with _room_for(shape, dtype, queue.device, torch.cuda.OutOfMemoryError):
            tensor = torch.empty(shape, dtype=type, device=model.device)
        strides = packed_strides(shape, dtype.itemsize)
        return DeviceArray(tensor.data_ptr(), shape, strides, dtype, queue.device, tensor)

    def wrap(self, model: Any, result: View, queue: Queue | None) -> Any:
        if isinstance(result, DeviceArray):
            return result.owner
        return sys.modules["torch"].from_numpy(result)

    def written(self, array: Any) -> None:
        sys.modules["torch"].autograd.graph.increment_version(array)


_DLPACK_CPU, _DLPACK_CUDA = 1, 2


def is_out_of_jax_reach(array: Any) -> bool:
    if isinstance(array, sys.modules["jax"].core.Tracer) or len(array.devices()) != 1:
        return True
    try:
        return array.__dlpack_device__()[0] not in (_DLPACK_CPU, _DLPACK_CUDA)
    except BufferError:  # A TPU has no DLPack.
        return True


class _Jax(Library):
    writable = False

    def must_hold(self, array: Any) -> bool:
        return is_out_of_jax_reach(array)

    def hold(self, array: Any) -> Held:
        from ._frameworks.jax_arrays import Arrays

        return Held(array, _dtype_named(array.dtype.name), Arrays())

    def view(self, array: Any) -> View:
        if is_out_of_jax_reach(array):
            raise TypeError("a JAX array that is traced, or is not on one CPU or CUDA GPU")
        dtype, (place, device) = _dtype_named(array.dtype.name), array.__dlpack_device__()
        if place == _DLPACK_CPU:
            return np.asarray(array).view(dtype)
        # The address comes with the stream ordering, from `dlpack.borrow`.
        strides = packed_strides(array.shape, dtype.itemsize)
        return DeviceArray(0, array.shape, strides, dtype, device, array)

    def wrap(self, model: Any, result: View, queue: Queue | None) -> Any:
        jax = sys.modules["jax"]
        if queue is None or not isinstance(result, DeviceArray):
            return jax.device_put(result, model.device)
        if not result.size:
            return jax.device_put(np.empty(result.shape, result.dtype), model.device)
        from quatgpu_kernels.backends.cuda.dlpack import Export

        return jax.numpy.from_dlpack(Export(queue, result))


class _Dask(Library):
    def must_hold(self, array: Any) -> bool:
        return True

    def hold(self, array: Any) -> Held:
        from ._frameworks.dask_arrays import Chunked

        if any(size != size for size in array.shape):
            raise ValueError("a Dask array of unknown shape. OldCall its .compute_chunk_sizes()")
        return Held(array, array.dtype, Chunked())

    def view(self, array: Any) -> View:
        raise TypeError("a Dask array, but its numbers are needed here. Pass its .compute()")


class _Symbols(Library):
    def must_hold(self, array: Any) -> bool:
        return True

    def hold(self, array: Any) -> Held:
        return Held(array, array.dtype, array.tracing)

    def view(self, array: Any) -> View:
        raise TypeError("a row of a fused function, which has no numbers yet")


NUMPY, _NUMBA = Library(), _Numba()
_BY_CLASS = (
    ("cupy", "ndarray", _Cupy()),
    ("torch", "Tensor", _Torch()),
    ("jax", "Array", _Jax()),
    ("dask.array", "Array", _Dask()),
    ("quatgpu._frameworks.symbols", "Symbol", _Symbols()),
)


def library_of(value: object) -> Library | None:
    """The library that owns this array, if it is not NumPy."""
    for module, name, library in _BY_CLASS:
        if isinstance(value, getattr(sys.modules.get(module), name, ())):
            return library
    # Numba's mapped and managed arrays are NumPy arrays too, and are treated as such.
    is_numba = getattr(type(value), "__cuda_ndarray__", False) and not isinstance(value, np.ndarray)
    return _NUMBA if is_numba else None


def as_model(value: Any) -> Any:
    """An array that only lends its kind, or is only looked at, needs no gradient."""
    return value.detach() if isinstance(library_of(value), _Torch) else value
