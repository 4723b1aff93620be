"""JAX's CUDA arrays. This is a fake: XLA's kernels and allocator cannot run on the simulator.

It keeps XLA's rule for GPU memory (`kComputeSynchronized` in local_device_state.h): a buffer is let
go, and may be handed out again, once its last use has been *queued* on the compute stream.
`test_fake_jax.py` checks each public name here against the real library.
"""

import ctypes
import math
import weakref
from collections import defaultdict
from contextlib import ExitStack, nullcontext
from types import SimpleNamespace

import numpy as np

from .machine import DEVICES, machine


class _Device:
    def __init__(self, index):
        self.local_hardware_id = index
        self.compute, self.external = (machine.new_stream(index, blocking=False) for _ in range(2))
        self.spare = defaultdict(list)

    def queue(self, action, after=()):
        return machine.enqueue(self.local_hardware_id, self.compute, action, after)


_devices = [_Device(index) for index in range(DEVICES)]


class _Buffer:
    def __init__(self, size, device):
        spare = device.spare[size]
        self.address = spare.pop() if spare else machine.allocate(device.local_hardware_id, size)
        weakref.finalize(self, spare.append, self.address)


class Array:
    device = None

    def __init__(self, address, shape, dtype, device, owner, ready):
        self._address, self._owner, self._ready = address, owner, ready
        self.shape, self.dtype, self.device = shape, np.dtype(dtype), device
        self._size = math.prod(shape) * self.dtype.itemsize

    def devices(self):
        return {self.device}

    def copy(self):
        address, size = self._address, self._size
        read = lambda: machine.bytes_at(address, size)  # noqa: E731
        return _computed(self.shape, self.dtype, self.device, read, [self._ready])

    def __dlpack_device__(self):
        return 2, self.device.local_hardware_id

    def __dlpack__(self, *, stream):
        """The capsule keeps the buffer, but not the array."""
        assert stream not in (None, 0)
        machine.enqueue(self.device.local_hardware_id, stream, after=[self._ready])
        interface = {"shape": self.shape, "typestr": self.dtype.str, "data": (self._address, False)}
        memory = SimpleNamespace(__array_interface__=interface, owner=self._owner)
        return np.asarray(memory).__dlpack__()

    def __array__(self, dtype=None, copy=None):
        machine.wait(self._ready)
        numbers = machine.bytes_at(self._address, self._size).view(self.dtype)
        return numbers.reshape(self.shape).copy()


def _computed(shape, dtype, device, read, after=()):
    size = math.prod(shape) * np.dtype(dtype).itemsize
    address = (buffer := _Buffer(size, device)).address
    ready = device.queue(lambda: np.copyto(machine.bytes_at(address, size), read()), after)
    return Array(address, tuple(shape), dtype, device, buffer, ready)


def _device_put(x, device=None):
    content = np.frombuffer(x.tobytes(), np.uint8)
    return _computed(x.shape, x.dtype, device or _devices[0], lambda: content)


_default = [_devices[0]]


def _default_device(device):
    (stack := ExitStack()).callback(_default.pop)
    _default.append(device)
    return stack


def _empty(shape, dtype=None):
    return _computed(shape, dtype, _default[-1], lambda: 0)


def _from_dlpack(x):
    """Reads the DLTensor by the offsets in dlpack.h, not through the project's structure."""
    device = _devices[x.__dlpack_device__()[1]]
    capsule = x.__dlpack__(stream=device.external)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )(capsule, b"dltensor")
    head = np.frombuffer(ctypes.string_at(pointer, 32), "u8, i4, i4, i4, u1, u1, u2, u8")[0].item()
    address, place, index, ndim, code, bits, _, shape = head
    assert (place, index, code) == (2, device.local_hardware_id, 2)
    shape = tuple((ctypes.c_int64 * ndim).from_address(shape))
    ready = machine.enqueue(index, device.external)
    return Array(address, shape, f"f{bits // 8}", device, capsule, ready)


jax = SimpleNamespace(
    __spec__="fake",
    Array=Array,
    core=SimpleNamespace(Tracer=type("Tracer", (), {})),
    default_backend=lambda: "gpu",
    local_devices=lambda: _devices,
    ensure_compile_time_eval=lambda: nullcontext(),
    default_device=_default_device,
    device_put=_device_put,
    numpy=SimpleNamespace(from_dlpack=_from_dlpack, empty=_empty),
)
