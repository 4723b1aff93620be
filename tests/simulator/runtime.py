"""A stand-in libcudart.so.13, for PyTorch's CUDA build, which links the runtime dynamically.

PyTorch's own kernels are machine code. Their launches do nothing, and are listed in `skipped`. So
make tensors on the CPU, move them with `.cuda()`, and read packed ones with `.cpu()`.
"""

import ctypes
import inspect
import re
import subprocess
from contextlib import contextmanager
from ctypes import c_int
from importlib.metadata import distribution

from . import driver, errors, stand_in
from .machine import ATTRIBUTES, DEVICES, NAME, machine
from .stand_in import export, put

#: The device of each launch of one of PyTorch's own kernels.
skipped = []

_SONAME = "libcudart.so.13"
_SOURCE = """
static void *anything;
void **__cudaRegisterFatBinary() { return &anything; }
int cudaGetLastError() { return 0; }
int cudaPeekAtLastError() { return 0; }
int standin_timing;
int cudaGetDevice(int *device) {
    if (standin_timing) return *device = 0;
    return standin_closed ? 0 : ((int (*)(int *))standin_lookup("cudaGetDevice"))(device);
}
const char *cudaGetErrorName() { return "cudaErrorOnTheStandIn"; }
const char *cudaGetErrorString() { return "an error on the stand-in runtime"; }
"""
_device = machine.working_device


def install():
    """Every symbol of the real library must exist, or PyTorch's import fails."""
    real = next(f for f in distribution("nvidia-cuda-runtime").files if f.name == _SONAME)
    listed = subprocess.check_output(["nm", "-D", "--defined-only", real.locate()], text=True)
    names = {name for name in re.findall(r" T (\w+)", listed) if f"{name}(" not in _SOURCE}
    # Tens of thousands of kernels are registered at import, so these stay in C.
    quiet = {name for name in names if name.startswith("__") and name != "__cudaLaunchKernel"}
    source = _SOURCE + "".join(f"int {name}() {{ return 0; }}\n" for name in quiet)
    stand_in.load(_SONAME, source, names - quiet)


@contextmanager
def timing():
    """Launches do nothing, and the device is the first. PyTorch asks for it a dozen times in each
    operation, so that answers from Python would make its own time seem far longer than it is."""
    flag = c_int.in_dll(ctypes.CDLL(_SONAME), "standin_timing")
    flag.value, machine.execute = 1, None
    try:
        yield
    finally:
        flag.value, machine.execute = 0, True
        skipped.clear()


def _as_driver(name, function):
    """The same arguments as the driver's call, but it makes the context that it needs."""

    def call(*args):
        _device()
        return function(*args)

    call.__signature__ = inspect.signature(function)
    export(call, f"cuda{name}")


for _name in (
    *("StreamSynchronize", "StreamWaitEvent", "StreamDestroy", "StreamQuery"),
    *("StreamBeginCapture", "StreamEndCapture", "StreamIsCapturing", "MemGetInfo"),
    *("EventRecord", "EventQuery", "EventSynchronize", "EventDestroy", "EventElapsedTime"),
    *("GraphInstantiateWithFlags", "GraphLaunch", "GraphDestroy", "GraphExecDestroy"),
):
    _as_driver(_name, getattr(driver, f"cu{_name}"))
for _name, _function in {
    "EventCreateWithFlags": driver.cuEventCreate,
    "EventRecordWithFlags": driver.cuEventRecord,
    "StreamCreateWithFlags": driver.cuStreamCreate,
    "StreamCreateWithPriority": driver.cuStreamCreate,
    "DeviceSynchronize": driver.cuCtxSynchronize,
    "Malloc": driver.cuMemAlloc,
    "HostAlloc": driver.cuMemHostAlloc,
    "FreeHost": driver.cuMemFreeHost,
}.items():
    _as_driver(_name, _function)

export(driver.cuThreadExchangeStreamCaptureMode, "cudaThreadExchangeStreamCaptureMode")
export(driver.cuDeviceGetAttribute, "cudaDeviceGetAttribute")
for _name in ("cudaDriverGetVersion", "cudaRuntimeGetVersion"):
    export(lambda version: put(version, 13000, c_int), _name)
for _name in ("cudaLaunchKernel", "cudaLaunchKernelExC", "__cudaLaunchKernel"):
    export(lambda: skipped.append(machine.current_device()), _name)


@export
def cudaGetDriverEntryPointByVersion():
    return errors.NOT_SUPPORTED  # PyTorch falls back on dlsym.


@export
def cudaGetDeviceCount(count):
    put(count, DEVICES, c_int)


@export
def cudaGetDevice(device):
    put(device, machine.current_device(), c_int)


@export
def cudaSetDevice(device: int):
    machine.set_device(device)


@export
def cudaGetDeviceProperties(properties, device: int):
    ctypes.memmove(properties, NAME + b"\0", len(NAME) + 1)
    put(properties + 288, machine.capacity)
    # Offsets in CUDA 13's cudaDeviceProp: warp, block, grid, capability, multiprocessors.
    block = {308: ATTRIBUTES[10], 320: ATTRIBUTES[1], 324: 1024, 328: 1024, 332: 64}
    grid = {336: ATTRIBUTES[5], 340: 65535, 344: 65535}
    chip = {360: ATTRIBUTES[75], 364: ATTRIBUTES[76], 384: ATTRIBUTES[16]}
    for offset, value in (block | grid | chip).items():
        put(properties + offset, value, c_int)


@export
def cudaDeviceCanAccessPeer(can):
    put(can, 0, c_int)


@export
def cudaDeviceGetStreamPriorityRange(least, greatest):
    put(least, 0, c_int)
    put(greatest, -1, c_int)


@export
def cudaStreamGetCaptureInfo(stream, status, id, graph):
    capture = machine.capture_of(_device(), stream)
    put(status, machine.capture_status(_device(), stream), c_int)
    for pointer in (id, graph) if capture else ():
        put(pointer, capture.id)


@export
def cudaGraphGetNodes(graph, nodes, count):
    put(count, len(machine.graphs[graph]))


@export
def cudaFree(address):
    _device()
    if address:
        machine.free(address)


@export
def cudaMemcpyAsync(target, source, size, kind: int, stream):
    machine.copy(machine.device_of(stream, _device()), stream, target, source, size)


@export
def cudaMemsetAsync(address, byte: int, size, stream):
    machine.fill(_device(), stream, address, byte, size)


@export
def cudaPointerGetAttributes(attributes, address):
    put(attributes, machine.memory_type(address), c_int)
    put(attributes + 4, machine.owner_of(address), c_int)
