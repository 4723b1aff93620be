"""The documented CUDA driver calls that numba-cuda makes, on the simulated machine."""

import ctypes
import gc
import inspect
import subprocess
import sys
import tempfile
import threading
import traceback
from ctypes import c_float, c_int, c_uint, c_uint64
from pathlib import Path

from .machine import DEVICES, machine
from .ptx_parser import parse

INVALID_VALUE, OUT_OF_MEMORY, INVALID_CONTEXT = 1, 2, 201
NOT_READY, LAUNCH_FAILED, NOT_SUPPORTED = 600, 719, 801
_CONTEXT = 0xC0
# Compute capability 8.0, threads in a block, multiprocessors.
_ATTRIBUTES = {75: 8, 76: 0, 1: 1024, 16: 4}

_functions, _events, _kernels = {}, {}, {}


class _Thread(threading.local):
    def __init__(self):
        self.contexts = []


_thread = _Thread()


def _device():
    return _thread.contexts[-1] - _CONTEXT


def _set(pointer, value, type=c_uint64):
    type.from_address(pointer).value = value


def _exported(function):
    """Parameters annotated `int` are 32 bits wide; the others are pointers, handles and sizes."""
    parameters = inspect.signature(function).parameters.values()

    def guarded(*args):
        try:
            return function(*args) or 0
        except MemoryError:
            return OUT_OF_MEMORY
        except Exception:
            traceback.print_exc()
            return LAUNCH_FAILED

    types = [c_int if parameter.annotation is int else c_uint64 for parameter in parameters]
    _functions[function.__name__.encode()] = ctypes.CFUNCTYPE(c_int, *types)(guarded)
    return function


def _new_handle(pointer):
    handle = next(machine.handles)
    _set(pointer, handle)
    return handle


@_exported
def cuInit(flags: int): ...
@_exported
def cuDriverGetVersion(version):
    from cuda.bindings.driver import CUDA_VERSION

    _set(version, CUDA_VERSION, c_int)


@_exported
def cuGetErrorName(error: int, name):
    _set(name, ctypes.cast(b"CUDA_ERROR_ON_THE_STAND_IN", ctypes.c_void_p).value)


@_exported
def cuGetErrorString(error: int, text):
    cuGetErrorName(error, text)


@_exported
def cuDeviceGetCount(count):
    _set(count, DEVICES, c_int)


@_exported
def cuDeviceGet(device, ordinal: int):
    _set(device, ordinal, c_int)


@_exported
def cuDeviceGetName(name, size: int, device: int):
    ctypes.memmove(name, b"a simulated GPU\0", 16)


@_exported
def cuDeviceGetUuid(uuid, device: int):
    ctypes.memset(uuid, device + 1, 16)


@_exported
def cuDeviceGetAttribute(value, attribute: int, device: int):
    _set(value, _ATTRIBUTES.get(attribute, 0), c_int)


@_exported
def cuDevicePrimaryCtxRetain(context, device: int):
    _set(context, _CONTEXT + device)


@_exported
def cuDevicePrimaryCtxRelease(device: int): ...
@_exported
def cuCtxGetCurrent(context):
    _set(context, _thread.contexts[-1] if _thread.contexts else 0)


@_exported
def cuCtxSetCurrent(context):
    _thread.contexts[-1:] = [context] if context else []


@_exported
def cuCtxPushCurrent(context):
    _thread.contexts.append(context)


@_exported
def cuCtxPopCurrent(context):
    if not _thread.contexts:
        return INVALID_CONTEXT
    popped = _thread.contexts.pop()
    return context and _set(context, popped)


@_exported
def cuCtxGetDevice(device):
    return _set(device, _device(), c_int) if _thread.contexts else INVALID_CONTEXT


@_exported
def cuCtxSynchronize():
    machine.waits += 1
    machine.drain()


@_exported
def cuMemGetInfo(free, total):
    _set(free, machine.capacity - machine.used(_device()))
    _set(total, machine.capacity)


@_exported
def cuMemAlloc(address, size):
    return _set(address, machine.allocate(_device(), size)) if size else INVALID_VALUE


@_exported
def cuMemFree(address):
    machine.drain()
    del machine.allocations[address]


@_exported
def cuMemHostAlloc(address, size, flags: int):
    _set(address, machine.allocate_pinned(size).ctypes.data)


@_exported
def cuMemFreeHost(address):
    machine.free_pinned(address)


@_exported
def cuMemcpyHtoDAsync(target, source, size, stream):
    machine.copy_host(_device(), stream, target, source, size, to_device=True)


@_exported
def cuMemcpyDtoHAsync(target, source, size, stream):
    machine.copy_host(_device(), stream, source, target, size, to_device=False)


@_exported
def cuMemcpyHtoD(target, source, size):
    cuMemcpyHtoDAsync(target, source, size, 0)
    cuStreamSynchronize(0)


@_exported
def cuMemcpyDtoH(target, source, size):
    cuMemcpyDtoHAsync(target, source, size, 0)
    cuStreamSynchronize(0)


@_exported
def cuMemcpyDtoDAsync(target, source, size, stream):
    def action():
        machine.bytes_at(target, size)[:] = machine.bytes_at(source, size)

    machine.enqueue(_device(), stream, action)


@_exported
def cuMemcpyDtoD(target, source, size):
    cuMemcpyDtoDAsync(target, source, size, 0)


@_exported
def cuStreamCreate(stream, flags: int):
    _set(stream, machine.new_stream(_device(), blocking=not flags & 1))


@_exported
def cuStreamDestroy(stream): ...
@_exported
def cuStreamGetCtx(stream, context):
    _set(context, _CONTEXT + (machine.streams[stream].device if stream > 1 else _device()))


@_exported
def cuStreamSynchronize(stream):
    machine.wait(machine.enqueue(_device(), stream))


@_exported
def cuStreamWaitEvent(stream, event, flags: int):
    machine.enqueue(_device(), stream, after=[_events[event]])


@_exported
def cuEventCreate(event, flags: int):
    _new_handle(event)


@_exported
def cuEventDestroy(event):
    _events.pop(event, None)


@_exported
def cuEventRecord(event, stream):
    _events[event] = machine.enqueue(_device(), stream)


@_exported
def cuEventQuery(event):
    return 0 if _events[event].done else NOT_READY


@_exported
def cuEventSynchronize(event):
    machine.wait(_events[event])


@_exported
def cuEventElapsedTime(milliseconds, start, end):
    _set(milliseconds, float("nan"), c_float)  # A simulation has no GPU time to give.


@_exported
def cuLibraryLoadData(library, code, a, b, c: int, d, e, f: int):
    _new_handle(library)


@_exported
def cuLibraryUnload(library): ...
@_exported
def cuLibraryGetKernel(kernel, library, name):
    _kernels[_new_handle(kernel)] = ctypes.string_at(name).decode()


@_exported
def cuKernelGetFunction(function, kernel):
    _set(function, kernel)


@_exported
def cuKernelGetAttribute(value, attribute: int, kernel, device: int):
    _set(value, 1024 if attribute == 0 else 0, c_int)


@_exported
def cuFuncGetAttribute(value, attribute: int, function):
    cuKernelGetAttribute(value, attribute, function, 0)


class _LaunchConfig(ctypes.Structure):
    _fields_ = (
        ("grid", c_uint * 3),
        ("block", c_uint * 3),
        ("shared", c_uint),
        ("stream", c_uint64),
    )


@_exported
def cuLaunchKernelEx(config, function, parameters, extra):
    config, kernel = _LaunchConfig.from_address(config), parse(_ptx_of(_kernels[function]))
    assert [*config.grid[1:], *config.block[1:], config.shared] == [1, 1, 1, 1, 0]
    pointers = (c_uint64 * len(kernel.parameters)).from_address(parameters)
    arguments = [ctypes.string_at(*pair) for pair in zip(pointers, kernel.parameters.values())]
    machine.launch(_device(), config.stream, kernel, config.grid[0], config.block[0], arguments)


def _ptx_of(name):
    """The driver is handed machine code, so ask Numba for the PTX that it was made from."""
    from quatgpu_kernels.backends.cuda import launch

    def dispatchers():
        yield from reversed(launch._kernels.values())
        yield from (x for x in gc.get_objects() if type(x).__name__ == "CUDADispatcher")

    for dispatcher in dispatchers():
        for signature, overload in getattr(dispatcher, "overloads", {}).items():
            if getattr(overload, "entry_name", None) == name:
                return dispatcher.inspect_asm(signature)
    raise KeyError(name)


@ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)
def _lookup(name):
    def missing():
        print(f"the stand-in driver has no {name.decode()}", file=sys.stderr)
        return NOT_SUPPORTED

    function = _functions.setdefault(name, ctypes.CFUNCTYPE(c_int)(missing))
    return ctypes.cast(function, ctypes.c_void_p).value


def install():
    with tempfile.TemporaryDirectory() as folder:
        path, source = Path(folder, "libcuda.so.1"), Path(__file__).with_suffix(".c")
        command = ["cc", "-shared", "-fPIC", "-Wl,-soname,libcuda.so.1", source, "-o", path]
        subprocess.run(command, check=True)
        # From now on this process finds the stand-in under the driver's name.
        library = ctypes.CDLL(str(path))
    ctypes.c_void_p.in_dll(library, "standin_lookup").value = ctypes.cast(
        _lookup, ctypes.c_void_p
    ).value
    # Libraries release their contexts while the interpreter exits, so these must never be freed.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object((_functions, _lookup)))
