"""The CUDA driver through cuda-bindings: errors, contexts and memory."""

from __future__ import annotations

import ctypes
import threading
import weakref
from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np
from cuda.bindings import driver as api
from numpy.typing import NDArray

from .capture import despite_capture

_OUT_OF_MEMORY = 2
#: What each of our pools keeps for later calls, of GPU memory and of pinned memory.
_KEPT_BYTES = 256 << 20


def checked(returned: tuple[Any, ...]) -> Any:
    """Each call gives its status, and then its result if it has one."""
    if status := returned[0]:
        kind = MemoryError if status == _OUT_OF_MEMORY else RuntimeError
        raise kind(f"the CUDA driver reported {status.name}")
    return returned[-1]


@cache
def _handle(device: int) -> Any:
    checked(api.cuInit(0))
    return checked(api.cuDeviceGet(device))


@cache
def _attribute(device: int, name: str) -> int:
    attribute = getattr(api.CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}")
    return int(checked(api.cuDeviceGetAttribute(attribute, _handle(device))))


def capability(device: int) -> int:
    """Such as 80, for 8.0."""
    major, minor = (_attribute(device, f"COMPUTE_CAPABILITY_{n}") for n in ("MAJOR", "MINOR"))
    return 10 * major + minor


def name_of(device: int) -> str:
    name: bytes = checked(api.cuDeviceGetName(128, _handle(device)))
    return name.partition(b"\0")[0].decode()


def version() -> int:
    """The newest CUDA that the driver knows, such as 13000."""
    return int(checked(api.cuDriverGetVersion()))


def current_device() -> int:
    """As CUDA's runtime has it, a thread with no context is on the first GPU. This makes none."""
    _handle(0)
    status, device = api.cuCtxGetDevice()
    return 0 if status else int(device)


@cache
def primary_context(device: int) -> int:
    """The one that every array library uses. Asking for it makes it."""
    return int(checked(api.cuDevicePrimaryCtxRetain(_handle(device))))


def on_collection(owner: object, context: int, release: Any, *arguments: object) -> None:
    """Release a resource once `owner` is collected, which may happen in any thread."""

    def finalize() -> None:
        if not api.cuCtxPushCurrent(context)[0]:  # It fails in a forked process.
            with despite_capture():
                release(*arguments)
            api.cuCtxPopCurrent()

    weakref.finalize(owner, finalize).atexit = False


@cache
def _pool(device: int) -> Any:
    """The device's default pool would give all its memory back at each wait."""
    if not _attribute(device, "MEMORY_POOLS_SUPPORTED"):
        return None
    properties = api.CUmemPoolProps()
    properties.allocType = api.CUmemAllocationType.CU_MEM_ALLOCATION_TYPE_PINNED
    properties.location.type = api.CUmemLocationType.CU_MEM_LOCATION_TYPE_DEVICE
    properties.location.id = device
    pool = checked(api.cuMemPoolCreate(properties))
    threshold = api.CUmemPool_attribute.CU_MEMPOOL_ATTR_RELEASE_THRESHOLD
    checked(api.cuMemPoolSetAttribute(pool, threshold, api.cuuint64_t(_KEPT_BYTES)))
    return pool


class Memory:
    """GPU memory for one stream's work. With no stream, freeing it waits for the whole GPU."""

    def __init__(self, size: int, device: int, stream: int | None) -> None:
        context, self.address = primary_context(device), 0
        if size and stream is not None and (pool := _pool(device)) is not None:
            self.address = int(checked(api.cuMemAllocFromPoolAsync(size, pool, stream)))
            on_collection(self, context, api.cuMemFreeAsync, self.address, stream)
        elif size:
            self.address = int(checked(api.cuMemAlloc(size)))
            on_collection(self, context, api.cuMemFree, self.address)


_spare_pinned: dict[int, list[int]] = defaultdict(list)
_spare_lock = threading.RLock()


def pinned(size: int, device: int) -> NDArray[np.uint8]:
    """Pinning takes milliseconds, so blocks are used again."""
    room = 1 << max(size - 1, 4095).bit_length()
    with _spare_lock:
        address = _spare_pinned[room].pop() if _spare_pinned[room] else 0
    address = address or int(checked(api.cuMemHostAlloc(room, api.CU_MEMHOSTALLOC_PORTABLE)))
    block: Any = (ctypes.c_uint8 * room).from_address(address)
    on_collection(block, primary_context(device), _give_back, address, room)
    memory: NDArray[np.uint8] = np.frombuffer(block, np.uint8, size)
    return memory


def _give_back(address: int, room: int) -> None:
    with _spare_lock:
        if room + sum(size * len(spare) for size, spare in _spare_pinned.items()) <= _KEPT_BYTES:
            _spare_pinned[room].append(address)
            return
    api.cuMemFreeHost(address)
