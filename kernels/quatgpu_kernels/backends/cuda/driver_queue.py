"""A `Queue` on the CUDA driver alone. Its subclasses bring the compiler."""

from __future__ import annotations

import struct
import threading
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from cuda.bindings import driver as api
from numpy.typing import NDArray

from ..views import DeviceArray
from . import driver
from .capture import despite_capture
from .driver import checked
from .queue import Allocator, Queue, Scalar
from .variant import BLOCK

_NOT_READY = 600


class Kernel(threading.local):
    """Each thread has its own room for the arguments, since a launch lets other threads run."""

    def __init__(self, function: Any) -> None:
        self.function, self.table = function, 0

    def make_room(self, arguments: Sequence[Scalar]) -> None:
        types = [np.dtype(np.int64) if isinstance(x, int) else x.dtype for x in arguments]
        # Each takes eight bytes, so that all are aligned.
        layout = struct.Struct("@" + "".join(f"{dtype.char}0q" for dtype in types))
        values = np.empty(len(types), np.int64)
        self._addresses = values.ctypes.data + 8 * np.arange(len(types))
        self.store = partial(layout.pack_into, values.data, 0)
        self.table = self._addresses.ctypes.data


class _Event:
    def __init__(self, context: int) -> None:
        self.handle = checked(api.cuEventCreate(int(api.CUevent_flags.CU_EVENT_DISABLE_TIMING)))
        driver.on_collection(self, context, api.cuEventDestroy, self.handle)


class DriverQueue(Queue):
    def __init__(self, device: int, stream: int, allocator: Allocator | None = None) -> None:
        super().__init__(device, stream, allocator)
        self._context, self._stream = driver.primary_context(device), api.CUstream(stream)

    @classmethod
    def current(cls, device: int | None = None) -> Self:
        """The driver has no current stream, so this is the default one."""
        return cls(driver.current_device() if device is None else device, 0)

    def _new_stream(self) -> Self:
        flags = int(api.CUstream_flags.CU_STREAM_NON_BLOCKING)
        return type(self)(self.device, int(checked(api.cuStreamCreate(flags))))

    def enter(self) -> bool | None:
        if int(api.cuCtxGetCurrent()[1] or 0) == self._context:
            return None
        checked(api.cuCtxPushCurrent(self._context))
        return True

    def leave(self, previous: bool) -> None:
        checked(api.cuCtxPopCurrent())

    def _load(self, image: bytes, name: str) -> Kernel:
        module = checked(api.cuModuleLoadData(image + b"\0"))
        return Kernel(checked(api.cuModuleGetFunction(module, name.encode())))

    def launch(
        self, kernel: Kernel, blocks: int, arguments: Sequence[Scalar], block: int = BLOCK
    ) -> None:
        if not kernel.table:
            kernel.make_room(arguments)
        kernel.store(*arguments)
        returned = api.cuLaunchKernel(
            kernel.function, blocks, 1, 1, block, 1, 1, 0, self._stream, kernel.table, 0
        )
        if returned[0]:
            checked(returned)

    def _allocate(self, size: int) -> tuple[int, object]:
        memory = driver.Memory(size, self.device, self.stream)
        return memory.address, memory

    def _allocate_lasting(self, size: int) -> tuple[int, object]:
        memory = driver.Memory(size, self.device, None)
        return memory.address, memory

    def pinned(self, size: int) -> NDArray[np.uint8]:
        return driver.pinned(size, self.device)

    def send(self, source: NDArray[Any], target: DeviceArray) -> None:
        start = source.ctypes.data
        checked(api.cuMemcpyHtoDAsync(target.address, start, source.nbytes, self._stream))

    def fetch(self, source: DeviceArray, target: NDArray[Any]) -> None:
        start = target.ctypes.data
        checked(api.cuMemcpyDtoHAsync(start, source.address, target.nbytes, self._stream))

    def mark(self) -> _Event:
        event = _Event(self._context)
        checked(api.cuEventRecord(event.handle, self._stream))
        return event

    def has_passed(self, event: _Event) -> bool:
        with despite_capture():
            return bool(api.cuEventQuery(event.handle)[0] != _NOT_READY)

    def wait_for(self, event: _Event) -> None:
        checked(api.cuStreamWaitEvent(self._stream, event.handle, 0))

    def is_capturing(self) -> bool:
        if not self.stream:  # The default stream cannot be captured.
            return False
        status, capture = api.cuStreamIsCapturing(self._stream)
        return bool(not status and capture)

    def finish(self) -> None:
        checked(api.cuStreamSynchronize(self._stream))
