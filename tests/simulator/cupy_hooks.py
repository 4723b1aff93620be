"""The real CuPy on the simulated machine.

CuPy links the CUDA runtime statically, so no stand-in library can reach it. But all its calls go
through two Cython modules, whose C functions the other modules import from a table,
`__pyx_capi__`. `install` rewrites that table, and the Python names beside it.
"""

import ctypes
import os
import re
import sys
from importlib import import_module

from . import driver, images, stand_in
from .errors import CudaError
from .imports import when_imported
from .machine import ATTRIBUTES, DEVICES, NAME, machine
from .streams import RELAXED

_device = machine.working_device


def _runtime_calls(runtime):
    def attributes(address):
        kind, device = machine.memory_type(address), machine.owner_of(address)
        return runtime.PointerAttributes(device, address * (kind > 0), address * (kind < 2), kind)

    def new_stream(flags=0, priority=0):
        return machine.new_stream(_device(), blocking=not flags & 1)

    def copy(target, source, size, kind, stream):
        machine.copy(_device(), stream, target, source, size)

    def copy_between(target, target_device, source, source_device, size, stream=0):
        copy(target, source, size, None, stream)

    def in_context(function):
        return lambda *args: (_device(), function(*args))[1]

    return {
        "driverGetVersion": lambda: 13000,
        "runtimeGetVersion": lambda: 13000,
        "getDeviceCount": lambda: DEVICES,
        "getDevice": machine.current_device,
        "setDevice": machine.set_device,
        "_ensure_context": _device,
        "getDeviceProperties": lambda device: {"name": NAME, "major": 8, "minor": 0},
        "deviceGetAttribute": lambda attribute, device: ATTRIBUTES.get(attribute, 0),
        "deviceCanAccessPeer": lambda device, peer: 0,
        "deviceSynchronize": in_context(machine.synchronize),
        "memGetInfo": lambda: (machine.capacity - machine.used(_device()), machine.capacity),
        "malloc": lambda size: machine.allocate(_device(), size),
        "free": machine.free,
        "mallocAsync": lambda size, stream: machine.allocate_in_order(_device(), size),
        "freeAsync": machine.free_in_order,
        "hostAlloc": in_context(lambda size, flags: machine.allocate_pinned(size)),
        "freeHost": machine.free_pinned,
        "pointerGetAttributes": attributes,
        "pointerGetMemoryType": machine.memory_type,
        "memcpy": in_context(lambda to, source, size, kind: driver.cuMemcpy(to, source, size)),
        "memcpyAsync": copy,
        "memcpyPeer": copy_between,
        "memcpyPeerAsync": copy_between,
        "memset": lambda address, byte, size: machine.fill(_device(), 0, address, byte, size),
        "memsetAsync": lambda at, byte, size, stream: machine.fill(
            _device(), stream, at, byte, size
        ),
        "streamCreate": new_stream,
        "streamCreateWithFlags": new_stream,
        "streamCreateWithPriority": new_stream,
        "streamDestroy": machine.destroy_stream,
        "streamQuery": in_context(driver.cuStreamQuery),
        "streamSynchronize": in_context(driver.cuStreamSynchronize),
        "streamWaitEvent": lambda stream, event, flags=0: machine.wait_for_event(
            _device(), stream, event
        ),
        "streamIsCapturing": lambda stream: machine.capture_status(_device(), stream),
        "streamBeginCapture": lambda stream, mode=RELAXED: machine.begin_capture(
            _device(), stream, mode
        ),
        "streamEndCapture": lambda stream: machine.end_capture(_device(), stream),
        "graphInstantiate": lambda graph: graph,
        "graphLaunch": in_context(driver.cuGraphLaunch),
        "graphDestroy": driver.cuGraphDestroy,
        "graphExecDestroy": driver.cuGraphExecDestroy,
        "eventCreate": in_context(machine.new_event),
        "eventCreateWithFlags": in_context(lambda flags: machine.new_event()),
        "eventDestroy": driver.cuEventDestroy,
        "eventRecord": in_context(driver.cuEventRecord),
        "eventQuery": driver.cuEventQuery,
        "eventSynchronize": driver.cuEventSynchronize,
        "eventElapsedTime": lambda start, end: float("nan"),
    }


def _launch_kernel(kernel, x, y, z, i, j, k, shared, stream, parameters, extra):
    if machine.execute is not None:
        driver.cuLaunchKernel(kernel, x, y, z, i, j, k, shared, stream, parameters)


_DRIVER_CALLS = {
    "ctxGetCurrent": lambda: driver.CONTEXT + _device() if machine.current.stack else 0,
    "ctxSetCurrent": driver.cuCtxSetCurrent,
    "ctxGetDevice": machine.context_device,
    "moduleLoadData": lambda image: machine.load(machine.context_device(), images.ptx_in(image)),
    "moduleUnload": driver.cuModuleUnload,
    "moduleGetFunction": machine.kernel,
    "funcGetAttribute": lambda attribute, kernel: 1024 if attribute == 0 else 0,
    "launchKernel": _launch_kernel,
}

# An exception cannot cross a ctypes callback. So each callback is called from a C function, which
# raises afterwards, and returns the value that tells Cython to look for an exception. CuPy frees
# its memory while the interpreter takes our modules apart, so by then those calls do nothing.
_SLOTS = 64
_RAISING = (
    """
extern void PyErr_SetObject(void *type, void *error), Py_IncRef(void *), Py_DecRef(void *);
static __thread void *type, *error;
void raise_later(void *its_type, void *it) { type = its_type, error = it; }
long (*callbacks[%d])(ALL), failures[%d], nothings[%d];
#define RAISING(n) long raising_##n(ALL) { \\
    if (standin_closed) return Py_IncRef((void *)nothings[n]), nothings[n]; \\
    long result = callbacks[n](THEM); \\
    void *raised = error; \\
    if (!raised) return result; \\
    error = 0, PyErr_SetObject(type, raised), Py_DecRef(raised); \\
    return failures[n]; }
""".replace("%d", str(_SLOTS))
    + "".join(f"RAISING({n})\n" for n in range(_SLOTS))
)

_TYPES = {
    "int": ctypes.c_int,
    "unsigned int": ctypes.c_uint,
    "intptr_t": ctypes.c_ssize_t,
    "size_t": ctypes.c_size_t,
    "float": ctypes.c_float,
}
_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(
    ("PyCapsule_New", ctypes.pythonapi)
)


def _raising_as(error_class, function):
    def call(*args):
        try:
            return function(*args)
        except CudaError as error:
            failure = error_class(error.code)
            failure.add_note(str(error))
        raise failure

    return call


def _replace(library, slot, module, name, function):
    """A capsule's name is the C signature of its function."""
    old = module.__pyx_capi__[name]
    declared = ctypes.string_at(_capsule_name(old)).decode()
    result, listed = re.fullmatch(r"(.*?) ?\((.*)\)", declared).groups()
    types = [_TYPES.get(p, ctypes.py_object) for p in listed.split(", ") if "__pyx_" not in p]
    types = types if listed != "void" else []
    # Cython adds a flag, and then a pointer to the count and values of the optional arguments.
    hidden = [ctypes.c_int, ctypes.POINTER(ctypes.c_int)] if "__pyx_opt_args" in listed else []

    def callback(*args):
        given = args[-1][1 : 1 + args[-1][0]] if hidden and args[-1] else []
        try:
            value = function(*args[: len(types)], *given)
        except BaseException as error:
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(error))
            library.raise_later(ctypes.py_object(type(error)), ctypes.py_object(error))
            return 0
        return 0 if value is None else value  # ctypes loses a reference to a None.

    pointer = ctypes.PYFUNCTYPE(_TYPES.get(result, ctypes.py_object), *types, *hidden)(callback)
    stand_in.keep_for_ever(old, pointer)
    (ctypes.c_void_p * _SLOTS).in_dll(library, "callbacks")[slot] = _address(pointer)
    (ctypes.c_long * _SLOTS).in_dll(library, "failures")[slot] = -1 if result == "int" else 0
    (ctypes.c_long * _SLOTS).in_dll(library, "nothings")[slot] = 0 if result in _TYPES else id(None)
    entry = pointer if result == "float" else library[f"raising_{slot}"]
    module.__pyx_capi__[name] = _new_capsule(_address(entry), _capsule_name(old), None)
    setattr(module, name, function)


def _address(function):
    return ctypes.cast(function, ctypes.c_void_p).value


def install():
    assert "cupy" not in sys.modules, "each of CuPy's modules copies the table as it loads"
    # CuPy's accelerators are machine code, which would bypass the hooks.
    os.environ.update(CUPY_COMPILE_WITH_PTX="1", CUPY_CACHE_IN_MEMORY="1", CUPY_ACCELERATORS="")
    library = stand_in.load("libcupy_hooks.so", _RAISING, loader=ctypes.PyDLL)
    runtime, cuda = (import_module(f"cupy_backends.cuda.api.{m}") for m in ("runtime", "driver"))
    slots = iter(range(_SLOTS))
    for module, error_class, calls in (
        (runtime, runtime.CUDARuntimeError, _runtime_calls(runtime)),
        (cuda, _driver_error, _DRIVER_CALLS),
    ):
        for name, function in calls.items():
            _replace(library, next(slots), module, name, _raising_as(error_class, function))
    when_imported("cupy", lambda cupy: cupy.cuda.set_allocator(_exactly))


def _exactly(size):
    """CuPy's stream-ordered allocator. Its pool would hide an access just out of bounds, and hand
    out blocks that already hold the right answer. Tests of the pool ask for it."""
    cupy = sys.modules["cupy"]
    return cupy.cuda.MemoryPointer(cupy.cuda.MemoryAsync(size, cupy.cuda.get_current_stream()), 0)


def _driver_error(code):
    """CuPy's own class would ask the driver for the error's name, by dlsym."""
    return RuntimeError(f"CUDA driver error {code}")
