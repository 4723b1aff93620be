"""PyTorch's and JAX's CUDA arrays, over CuPy's memory.

`test_gpu_names.py` checks each public name here against the real libraries.
"""

import ctypes
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import numpy as np

from .machine import machine


def _cupy():
    import cupy

    return cupy


_torch_streams = [SimpleNamespace(cuda_stream=0, _cupy=nullcontext())]


class _OutOfMemoryError(RuntimeError):
    pass


class Tensor:
    layout, requires_grad, _version = "torch.strided", False, 0

    def __init__(self, array):
        self._array, self.shape, self.dtype = array, array.shape, f"torch.{array.dtype}"
        self.device = SimpleNamespace(type="cuda", index=array.device.id)

    def detach(self):
        return self

    resolve_neg = resolve_conj = detach

    def stride(self):
        return [step // self._array.dtype.itemsize for step in self._array.strides]

    def data_ptr(self):
        return self._array.data.ptr

    def __getitem__(self, index):
        return Tensor(self._array[index])

    def cpu(self):
        with _torch_streams[-1]._cupy:
            return SimpleNamespace(numpy=self._array.get().copy)


def _tensor(make, device=0):
    with _cupy().cuda.Device(device), _torch_streams[-1]._cupy:
        try:
            return Tensor(make())
        except MemoryError:
            raise _OutOfMemoryError from None


def _new_torch_stream():
    stream = _cupy().cuda.Stream(non_blocking=True)
    return SimpleNamespace(cuda_stream=stream.ptr, _cupy=stream)


@contextmanager
def _on_torch_stream(stream):
    _torch_streams.append(stream)
    try:
        yield
    finally:
        _torch_streams.pop()


def _increment_version(tensor):
    tensor._version += 1


torch = SimpleNamespace(
    __spec__="fake",
    Tensor=Tensor,
    strided="torch.strided",
    float32="float32",
    float64="float64",
    is_grad_enabled=lambda: True,
    empty=lambda size, dtype, device: _tensor(lambda: _cupy().empty(size, dtype), device.index),
    from_numpy=lambda a: SimpleNamespace(cuda=lambda: _tensor(lambda: _cupy().asarray(a))),
    autograd=SimpleNamespace(
        graph=SimpleNamespace(increment_version=_increment_version),
        forward_ad=SimpleNamespace(unpack_dual=lambda tensor: SimpleNamespace(tangent=None)),
    ),
    cuda=SimpleNamespace(
        is_available=lambda: True,
        current_stream=lambda device: _torch_streams[-1],
        Stream=_new_torch_stream,
        stream=_on_torch_stream,
        OutOfMemoryError=_OutOfMemoryError,
    ),
)


class Array:
    """Each is written on a stream of its own, which only DLPack can order others after."""

    device = "cuda:0"

    def __init__(self, address, shape, dtype, stream, owner):
        self._address, self._stream, self._owner = address, stream, owner
        self.shape, self.dtype = shape, np.dtype(dtype)

    def devices(self):
        return {self.device}

    def __dlpack_device__(self):
        return 2, 0

    def __dlpack__(self, *, stream):
        assert stream not in (None, 0)
        machine.enqueue(0, stream, after=[machine.enqueue(0, self._stream.ptr)])
        interface = {"shape": self.shape, "typestr": self.dtype.str, "data": (self._address, False)}
        return np.asarray(SimpleNamespace(__array_interface__=interface)).__dlpack__()

    def __array__(self, dtype=None, copy=None):
        self._stream.synchronize()
        size = int(np.prod(self.shape)) * self.dtype.itemsize
        return machine.bytes_at(self._address, size).view(self.dtype).reshape(self.shape).copy()


def _device_put(x, device=None):
    with _cupy().cuda.Stream(non_blocking=True) as stream:
        array = _cupy().asarray(x)
    return Array(array.data.ptr, x.shape, x.dtype, stream, array)


def _from_dlpack(x):
    """Reads the DLTensor by the offsets in dlpack.h, not through the project's structure."""
    stream = _cupy().cuda.Stream(non_blocking=True)
    capsule = x.__dlpack__(stream=stream.ptr)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )(capsule, b"dltensor")
    head = np.frombuffer(ctypes.string_at(pointer, 32), "u8, i4, i4, i4, u1, u1, u2, u8")[0].item()
    address, place, device, ndim, code, bits, _, shape = head
    assert (place, device, code) == (*x.__dlpack_device__(), 2) == (2, 0, 2)
    shape = tuple((ctypes.c_int64 * ndim).from_address(shape))
    return Array(address, shape, f"f{bits // 8}", stream, capsule)


jax = SimpleNamespace(
    __spec__="fake",
    Array=Array,
    core=SimpleNamespace(Tracer=type("Tracer", (), {})),
    default_backend=lambda: "gpu",
    device_put=_device_put,
    numpy=SimpleNamespace(from_dlpack=_from_dlpack),
)
