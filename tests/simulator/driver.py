"""A stand-in libcuda.so.1: the documented driver calls, on the simulated machine."""

import ctypes
from ctypes import c_float, c_int, c_uint, c_uint64

from . import errors, images, stand_in
from .machine import ATTRIBUTES, DEVICES, NAME, machine
from .stand_in import export, put

CONTEXT = 0xC0
_device = machine.context_device

_SOURCE = """
int cuGetProcAddress_v2(const char *name, void **function, int version, long flags, int *status) {
    *function = standin_lookup(name);
    if (status) *status = 0;
    return 0;
}
"""
# NVIDIA's bindings fetch every function through cuGetProcAddress, but these are taken by dlsym.
# Export no more: NVRTC looks in the driver too, and crashes if it finds a part of what it wants.
_BY_NAME = ["cuDevicePrimaryCtxGetState", "cuCtxGetCurrent", "cuCtxSetCurrent"]
_BY_NAME += ["cuThreadExchangeStreamCaptureMode"]


def install():
    stand_in.load("libcuda.so.1", _SOURCE, _BY_NAME)


# Devices and contexts


@export
def cuInit(flags: int): ...
@export
def cuDriverGetVersion(version):
    from cuda.bindings.driver import CUDA_VERSION

    put(version, CUDA_VERSION, c_int)


@export
def cuGetErrorName(error: int, name):
    put(name, ctypes.cast(b"CUDA_ERROR_ON_THE_STAND_IN", ctypes.c_void_p).value)


export(cuGetErrorName, "cuGetErrorString")


@export
def cuDeviceGetCount(count):
    put(count, DEVICES, c_int)


@export
def cuDeviceGet(device, ordinal: int):
    put(device, ordinal, c_int)


@export
def cuDeviceGetName(name, size: int, device: int):
    ctypes.memmove(name, NAME + b"\0", len(NAME) + 1)


@export
def cuDeviceGetUuid(uuid, device: int):
    ctypes.memset(uuid, device + 1, 16)


@export
def cuDeviceGetAttribute(value, attribute: int, device: int):
    put(value, ATTRIBUTES.get(attribute, 0), c_int)


@export
def cuDevicePrimaryCtxRetain(context, device: int):
    machine.contexts.add(device)
    put(context, CONTEXT + device)


@export
def cuDevicePrimaryCtxGetState(device: int, flags, active):
    put(flags, 0, c_int)
    put(active, device in machine.contexts, c_int)


@export
def cuDevicePrimaryCtxRelease(device: int): ...
@export
def cuCtxGetCurrent(context):
    put(context, CONTEXT + _device() if machine.current.stack else 0)


@export
def cuCtxSetCurrent(context):
    machine.current.stack[-1:] = [context - CONTEXT] if context else []


@export
def cuCtxPushCurrent(context):
    machine.current.stack.append(context - CONTEXT)


@export
def cuCtxPopCurrent(context):
    put(context, CONTEXT + _device())
    machine.current.stack.pop()


@export
def cuCtxGetDevice(device):
    put(device, _device(), c_int)


@export
def cuCtxSynchronize():
    machine.synchronize()


# Memory


@export
def cuMemGetInfo(free, total):
    put(free, machine.capacity - machine.used(_device()))
    put(total, machine.capacity)


@export
def cuMemAlloc(address, size):
    return put(address, machine.allocate(_device(), size)) if size else errors.INVALID_VALUE


@export
def cuMemFree(address):
    machine.free(address)


@export
def cuMemPoolCreate(pool):
    put(pool, next(machine.handles))


@export
def cuMemPoolSetAttribute(pool): ...
@export
def cuMemAllocFromPoolAsync(address, size, pool, stream):
    machine.enqueue(_device(), stream)
    put(address, machine.allocate_in_order(_device(), size))


@export
def cuMemFreeAsync(address, stream):
    machine.free_in_order(address, stream)


@export
def cuMemHostAlloc(address, size, flags: int):
    _device()
    put(address, machine.allocate_pinned(size))


@export
def cuMemFreeHost(address):
    machine.free_pinned(address)


def cuMemcpyAsync(target, source, size, stream):
    machine.copy(_device(), stream, target, source, size)


def cuMemcpy(target, source, size):
    cuMemcpyAsync(target, source, size, 0)
    if not (machine.find(target) and machine.find(source)):
        cuStreamSynchronize(0)


for _way in ("", "HtoD", "DtoH", "DtoD"):
    export(cuMemcpy, f"cuMemcpy{_way}")
    export(cuMemcpyAsync, f"cuMemcpy{_way}Async")


# Streams, events and graphs


@export
def cuStreamCreate(stream, flags: int):
    put(stream, machine.new_stream(_device(), blocking=not flags & 1))


@export
def cuStreamDestroy(stream):
    machine.destroy_stream(stream)


@export
def cuStreamGetCtx(stream, context):
    put(context, CONTEXT + machine.device_of(stream, _device()))


@export
def cuStreamSynchronize(stream):
    machine.finish(machine.device_of(stream, _device()), stream)


@export
def cuStreamQuery(stream):
    work = machine.stream(machine.device_of(stream, _device()), stream)
    return 0 if machine.has_run(work.last_captured or work.last) else errors.NOT_READY


@export
def cuStreamWaitEvent(stream, event, flags: int):
    machine.wait_for_event(_device(), stream, event)


@export
def cuStreamBeginCapture(stream, mode: int):
    machine.begin_capture(_device(), stream, mode)


@export
def cuStreamEndCapture(stream, graph):
    put(graph, machine.end_capture(_device(), stream))


@export
def cuStreamIsCapturing(stream, status):
    put(status, machine.capture_status(_device(), stream), c_int)


@export
def cuThreadExchangeStreamCaptureMode(mode):
    put(mode, machine.exchange_capture_mode(c_int.from_address(mode).value), c_int)


@export
def cuGraphInstantiateWithFlags(executable, graph, flags):
    put(executable, graph)


@export
def cuGraphLaunch(graph, stream):
    machine.replay(_device(), stream, graph)


@export
def cuGraphDestroy(graph): ...
@export
def cuGraphExecDestroy(graph): ...
@export
def cuEventCreate(event, flags: int):
    _device()
    put(event, machine.new_event())


@export
def cuEventDestroy(event):
    machine.events.pop(event, None)


@export
def cuEventRecord(event, stream):
    machine.record_event(machine.device_of(stream, _device()), stream, event)


@export
def cuEventQuery(event):
    return 0 if machine.has_run(machine.events[event]) else errors.NOT_READY


@export
def cuEventSynchronize(event):
    machine.wait(machine.events[event])


@export
def cuEventElapsedTime(milliseconds, start, end):
    put(milliseconds, float("nan"), c_float)  # A simulation has no GPU time to give.


# Kernels


@export
def cuModuleLoadData(module, image):
    put(module, machine.load(_device(), images.ptx_at(image)))


@export
def cuLibraryLoadData(library, image):
    put(library, machine.load(None, images.ptx_at(image)))


@export
def cuModuleGetFunction(kernel, module, name):
    put(kernel, machine.kernel(module, ctypes.string_at(name).decode()))


export(cuModuleLoadData, "cuModuleLoadDataEx")
export(cuModuleGetFunction, "cuLibraryGetKernel")


@export
def cuModuleUnload(module): ...


export(cuModuleUnload, "cuLibraryUnload")


@export
def cuKernelGetFunction(function, kernel):
    put(function, kernel)


@export
def cuFuncGetAttribute(value, attribute: int):
    put(value, 1024 if attribute == 0 else 0, c_int)


export(cuFuncGetAttribute, "cuKernelGetAttribute")


@export
def cuLaunchKernel(f, x: int, y: int, z: int, i: int, j: int, k: int, shared: int, stream, args):
    machine.launch_loaded(_device(), stream, f, (x, y, z), (i, j, k), shared, args)


class _LaunchConfig(ctypes.Structure):
    _fields_ = (
        ("grid", c_uint * 3),
        ("block", c_uint * 3),
        ("shared", c_uint),
        ("stream", c_uint64),
    )


@export
def cuLaunchKernelEx(config, function, args):
    config = _LaunchConfig.from_address(config)
    cuLaunchKernel(function, *config.grid, *config.block, config.shared, config.stream, args)
