"""A `Queue` through CuPy."""

from __future__ import annotations

import os
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple, Self

import cupy
import numpy as np
from numpy.typing import NDArray

from ..views import DeviceArray
from .capture import despite_capture
from .dialects import CPP
from .queue import Allocator, Queue, Scalar
from .variant import BLOCK

_runtime, _driver = cupy.cuda.runtime, cupy.cuda.driver
_OPTIONS = ("--std=c++17",)
_OUT_OF_MEMORY, _NOT_READY = 2, 600


class _ForeignStream(NamedTuple):
    handle: int

    def __cuda_stream__(self) -> tuple[int, int]:
        return 0, self.handle


def _wrapped(stream: int) -> Any:
    if hasattr(cupy.cuda.Stream, "from_external"):
        return cupy.cuda.Stream.from_external(_ForeignStream(stream))
    return cupy.cuda.ExternalStream(stream)  # Before CuPy 14, which deprecates it.


def _allocated(allocate: Callable[[int], Any], size: int) -> Any:
    """Only CuPy's pools turn the runtime's error into a MemoryError."""
    try:
        return allocate(size)
    except _runtime.CUDARuntimeError as error:
        if error.status != _OUT_OF_MEMORY:
            raise
        raise MemoryError from error


@cache
def _context_of(device: int) -> int:
    """CuPy makes one only by choosing its device, which the runtime remembers for that thread."""

    def choose() -> int:
        _runtime.setDevice(device)
        _ = cupy.cuda.Device(device).compute_capability  # Asking chooses it too, the first time.
        return int(_driver.ctxGetCurrent())

    with ThreadPoolExecutor(1) as elsewhere:
        return elsewhere.submit(choose).result()


class _Lasting:
    """Memory that may be collected at any time, during someone's graph capture too."""

    def __init__(self, queue: Queue, size: int) -> None:
        self.address: int = _allocated(_runtime.malloc, size) if size else 0
        if size:
            weakref.finalize(self, self._free, queue, self.address, os.getpid()).atexit = False

    @staticmethod
    def _free(queue: Queue, address: int, process: int) -> None:
        if process == os.getpid():  # CUDA does not survive fork.
            with queue.active(), despite_capture():
                _runtime.free(address)


class CupyQueue(Queue):
    dialect = CPP

    def __init__(
        self, device: int, stream: int, allocator: Allocator | None = None, native: Any = None
    ) -> None:
        super().__init__(device, stream, allocator)
        if native is None:
            with self.active():
                native = _wrapped(stream)
        self._stream = native

    @classmethod
    def describe(cls) -> str:
        name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.runtime.getDevice())["name"]
        cupy.cuda.nvrtc.getVersion()  # The compiler is a separate package, and may be missing.
        return f"CuPy {cupy.__version__} on {name.decode()}"

    @classmethod
    def current(cls, device: int | None = None) -> Self:
        device = cupy.cuda.runtime.getDevice() if device is None else device
        native = cupy.cuda.get_current_stream(device)
        return cls(device, native.ptr, None, native)

    def _new_stream(self) -> Self:
        native = cupy.cuda.Stream(non_blocking=True)
        return type(self)(self.device, native.ptr, None, native)

    def enter(self) -> int | None:
        if _runtime.getDevice() == self.device:
            return None
        # The context is what is restored, since choosing a device would make one there.
        previous: int = _driver.ctxGetCurrent()
        _driver.ctxSetCurrent(_context_of(self.device))
        return previous

    def leave(self, previous: int) -> None:
        _driver.ctxSetCurrent(previous)

    def identity(self) -> str:
        target = cupy.cuda.Device(self.device).compute_capability
        as_ptx = os.environ.get("CUPY_COMPILE_WITH_PTX")
        return (
            f"CuPy {cupy.__version__} {cupy.cuda.nvrtc.getVersion()} {target} {_OPTIONS} {as_ptx}"
        )

    def compile(self, source: str, name: str) -> bytes:
        image, _ = cupy.cuda.compiler.compile_using_nvrtc(source, _OPTIONS, cache_in_memory=True)
        return bytes(image)

    def _load(self, image: bytes, name: str) -> Any:
        module = cupy.cuda.function.Module()
        module.load(image)
        return module.get_function(name)

    def launch(
        self, kernel: Any, blocks: int, arguments: Sequence[Scalar], block: int = BLOCK
    ) -> None:
        kernel((blocks,), (block,), tuple(arguments), 0, self._stream)

    def _allocate(self, size: int) -> tuple[int, object]:
        # CuPy's pool goes by the current stream. Leaving a `with` would forget a `use()`.
        callers = cupy.cuda.get_current_stream(self.device)
        if callers.ptr != self.stream:
            self._stream.use()
        try:
            memory = _allocated(cupy.cuda.alloc, size)
        finally:
            if callers.ptr != self.stream:
                callers.use()
        return memory.ptr, memory

    def _allocate_lasting(self, size: int) -> tuple[int, object]:
        memory = _Lasting(self, size)
        return memory.address, memory

    def pinned(self, size: int) -> NDArray[np.uint8]:
        return np.frombuffer(cupy.cuda.alloc_pinned_memory(size), np.uint8, size)

    def send(self, source: NDArray[Any], target: DeviceArray) -> None:
        kind = cupy.cuda.runtime.memcpyHostToDevice
        cupy.cuda.runtime.memcpyAsync(
            target.address, source.ctypes.data, source.nbytes, kind, self.stream
        )

    def fetch(self, source: DeviceArray, target: NDArray[Any]) -> None:
        kind = cupy.cuda.runtime.memcpyDeviceToHost
        cupy.cuda.runtime.memcpyAsync(
            target.ctypes.data, source.address, target.nbytes, kind, self.stream
        )

    def mark(self) -> Any:
        event = cupy.cuda.Event(disable_timing=True)
        event.record(self._stream)
        return event

    def has_passed(self, event: Any) -> bool:
        with despite_capture():
            return bool(_runtime.eventQuery(event.ptr) != _NOT_READY)

    def wait_for(self, event: Any) -> None:
        self._stream.wait_event(event)

    def is_capturing(self) -> bool:
        # The default stream cannot be captured.
        return bool(self.stream and _runtime.streamIsCapturing(self.stream))

    def finish(self) -> None:
        self._stream.synchronize()
