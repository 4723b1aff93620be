"""A strict fake of the part of CuPy that the project uses. Any other name is an error.

`test_gpu_names.py` checks each public name and keyword here against the real CuPy.
"""

import ctypes as _ctypes
import sys as _sys
import threading as _threading
import weakref as _weakref
from types import SimpleNamespace as _Namespace

import numpy as _np

from .compilers import nvrtc_ptx as _nvrtc_ptx
from .machine import machine as _machine
from .ptx_parser import parse as _parse

__version__ = "(a fake)"


class _Thread(_threading.local):
    def __init__(self):
        self.devices, self.streams = [0], {}


_thread = _Thread()


class _Device:
    def __init__(self, device=None):
        self.id = _thread.devices[-1] if device is None else device

    def __enter__(self):
        _thread.devices.append(self.id)

    def __exit__(self, *error):
        _thread.devices.pop()


class _Stream:
    def __init__(self, null=False, non_blocking=False):
        self.ptr = 0 if null else _machine.new_stream(_Device().id, not non_blocking)

    @classmethod
    def from_external(cls, obj):
        stream = cls(null=True)
        version, stream.ptr = obj.__cuda_stream__()
        assert version == 0
        return stream

    def __enter__(self):
        _machine.stream(_Device().id, self.ptr)  # It must belong to the current device.
        _thread.streams.setdefault(_Device().id, []).append(self)
        return self

    def __exit__(self, *error):
        _thread.streams[_Device().id].pop()

    def synchronize(self):
        _machine.wait(_machine.enqueue(_Device().id, self.ptr))

    def wait_event(self, event):
        _machine.enqueue(_Device().id, self.ptr, after=[event._work])


class _Event:
    def __init__(self, block=False, disable_timing=False):
        self._work = None

    def record(self, stream=None):
        self._work = _machine.enqueue(_Device().id, (stream or _current_stream()).ptr)

    def synchronize(self):
        _machine.wait(self._work)

    @property
    def done(self):
        return self._work.done


def _current_stream(device_id=-1):
    streams = _thread.streams.get(_Device().id if device_id == -1 else device_id)
    return streams[-1] if streams else _Stream(null=True)


def _enqueue(action):
    return _machine.enqueue(_Device().id, _current_stream().ptr, action)


def _alloc_pinned_memory(size):
    memory = _machine.allocate_pinned(size)
    buffer = (_ctypes.c_char * size).from_address(memory.ctypes.data)
    _weakref.finalize(buffer, _machine.free_pinned, memory.ctypes.data).atexit = False
    return buffer


def _memcpy_async(dst, src, size, kind, stream):
    address, host_address = {1: (dst, src), 2: (src, dst)}[kind]
    _machine.copy_host(_Device().id, stream, address, host_address, size, to_device=kind == 1)


class _OutOfMemoryError(MemoryError):
    pass


class _Memory:
    """As from CuPy's pool: once dropped, it is the next allocation's on the same stream."""

    def __init__(self, size):
        self.device, stream = _Device(), _current_stream().ptr
        try:
            self.start = start = _machine.allocate(self.device.id, size)
        except MemoryError:
            raise _OutOfMemoryError from None
        self.bytes = _machine.find(start)[1]
        free = self.device.id, stream, lambda: _machine.allocations.pop(start)
        _weakref.finalize(self, _machine.enqueue, *free).atexit = False


class _Pointer:
    def __init__(self, memory, offset):
        self._memory, self._offset = memory, offset
        self.ptr = memory.start + offset if memory.bytes.size else 0

    def __add__(self, offset):
        return _Pointer(self._memory, self._offset + offset)


class ndarray:
    def __init__(self, shape, dtype=float, memptr=None, strides=None):
        dtype = _np.dtype(dtype)
        assert dtype.isnative
        assert dtype.kind in "biuf"
        self.data = memptr or _Pointer(_Memory(int(_np.prod(shape)) * dtype.itemsize), 0)
        self._memory = self.data._memory
        self._numbers = _np.ndarray(shape, dtype, self._memory.bytes, self.data._offset, strides)

    def _view(self, numbers):
        pointer = self.data + (numbers.ctypes.data - self._numbers.ctypes.data)
        return ndarray(numbers.shape, numbers.dtype, pointer, numbers.strides)

    shape = property(lambda self: self._numbers.shape)
    strides = property(lambda self: self._numbers.strides)
    dtype = property(lambda self: self._numbers.dtype)
    nbytes = property(lambda self: self._numbers.nbytes)
    device = property(lambda self: self._memory.device)

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __getitem__(self, index):
        index = index if isinstance(index, tuple) else (index,)
        return self._view(self._numbers[index if ... in index else (*index, ...)])

    def transpose(self, *axes):
        return self._view(self._numbers.transpose(*axes))

    def reshape(self, *shape):
        return self._view(self._numbers.reshape(*shape, copy=False))

    def get(self):
        with self.device:
            _current_stream().synchronize()
        return self._numbers.copy()


def empty(shape, dtype=float):
    return ndarray(shape, dtype)


def asarray(a):
    result, numbers = empty(a.shape, a.dtype), a.copy()
    target = result._numbers
    _enqueue(lambda: _np.copyto(target, numbers))
    return result


def copyto(dst, src):
    target, source = dst._numbers, src._numbers
    _enqueue(lambda: _np.copyto(target, source))


def _computed(function):
    """NumPy's function on fake arrays, for the benchmark's unfused formulas."""

    def unwrapped(x):
        assert not isinstance(x, _np.ndarray), "CuPy does not mix with NumPy arrays"
        return [unwrapped(i) for i in x] if isinstance(x, list) else getattr(x, "_numbers", x)

    def call(*args, **kwargs):
        _machine.drain()
        return asarray(function(*map(unwrapped, args), **kwargs))

    return call


for _name in ("sqrt", "sin", "arccos", "abs", "where", "stack", "sum", "copysign", "clip"):
    setattr(_sys.modules[__name__], _name, _computed(getattr(_np, _name)))
for _name in ("add", "radd", "sub", "rsub", "mul", "rmul", "truediv", "rtruediv", "lt"):
    setattr(ndarray, f"__{_name}__", _computed(getattr(_np.ndarray, f"__{_name}__")))


class RawKernel:
    def __init__(self, code, name, options=()):
        assert not options
        self._kernel = _parse(_nvrtc_ptx(code))
        assert self._kernel.name == name

    def __call__(self, grid, block, args):
        # CuPy would pass a Python number as 64 bits, whatever the kernel expects.
        assert all(isinstance(arg, _np.generic) for arg in args)
        (blocks,), (threads,), arguments = grid, block, [arg.tobytes() for arg in args]
        _machine.launch(
            _Device().id, _current_stream().ptr, self._kernel, blocks, threads, arguments
        )


cuda = _Namespace(
    Device=_Device,
    Stream=_Stream,
    Event=_Event,
    get_current_stream=_current_stream,
    get_elapsed_time=lambda start_event, end_event: float("nan"),  # There is no GPU time to give.
    alloc_pinned_memory=_alloc_pinned_memory,
    memory=_Namespace(OutOfMemoryError=_OutOfMemoryError),
    nvrtc=_Namespace(getVersion=lambda: (13, 0)),
    runtime=_Namespace(
        getDevice=lambda: _Device().id,
        getDeviceProperties=lambda device: {"name": b"a simulated GPU"},
        memcpyAsync=_memcpy_async,
        memcpyHostToDevice=1,
        memcpyDeviceToHost=2,
    ),
)
