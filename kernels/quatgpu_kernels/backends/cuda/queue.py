"""All that the GPU code needs from a CUDA library."""

from __future__ import annotations

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ...ir.graph import DType
from ...numerics.storage import machine_type
from .. import cache
from ..layout import Shape, packed_strides
from ..views import DeviceArray
from .dialects import Dialect


def no_room(shape: Shape, dtype: DType, device: int) -> MemoryError:
    """To raise in place of a library's own out-of-memory error."""
    return MemoryError(
        f"GPU {device} has no room for {math.prod(shape) * dtype.itemsize:,} more bytes. Free some "
        "arrays, reuse one with out=, or keep the batch on the host and name a GPU back end, which "
        "streams it."
    )


class Queue(ABC):
    """One stream of one device. Use it inside `active()`. Only `finish` waits for the GPU."""

    dialect: ClassVar[Dialect]
    _held: ClassVar[list[tuple[Queue, Any, object]]] = []
    _held_lock = threading.Lock()

    def __init__(self, device: int, stream: int) -> None:
        self.device = device
        #: The driver's handle; 0 is the default stream.
        self.stream = stream

    @classmethod
    @abstractmethod
    def describe(cls) -> str:
        """The library and its current GPU. Raises if there is none."""

    @classmethod
    @abstractmethod
    def current(cls, device: int | None = None) -> Self:
        """The caller's current stream, on this device or else on the current one."""

    @abstractmethod
    def another(self) -> Self:
        """A new stream on the same device."""

    @abstractmethod
    def enter(self) -> Any:
        """Make this device the current one. Unless it returns None, `leave` must get that."""

    @abstractmethod
    def leave(self, previous: Any) -> None: ...

    @abstractmethod
    def identity(self) -> str:
        """All but the source that decides what `compile` gives."""

    @abstractmethod
    def compile(self, source: str, name: str) -> bytes: ...

    @abstractmethod
    def load(self, image: bytes, name: str) -> Any:
        """A kernel on this device."""

    @abstractmethod
    def launch(self, kernel: Any, blocks: int, arguments: Sequence[np.generic]) -> None:
        """Neither library checks arguments, so each comes as a NumPy scalar of its exact type."""

    @abstractmethod
    def _allocate(self, shape: Shape, dtype: DType) -> tuple[Any, int]:
        """The library's own array and its address, or MemoryError."""

    @abstractmethod
    def pinned(self, size: int) -> NDArray[np.uint8]:
        """Page-locked host memory."""

    @abstractmethod
    def send(self, source: NDArray[Any], target: DeviceArray) -> None:
        """Queue a copy between packed arrays. The source must live until it has run."""

    @abstractmethod
    def fetch(self, source: DeviceArray, target: NDArray[Any]) -> None:
        """The same, towards the host."""

    @abstractmethod
    def mark(self) -> Any:
        """An event that happens once all that is queued so far has run."""

    @abstractmethod
    def has_passed(self, event: Any) -> bool: ...

    @abstractmethod
    def wait_for(self, event: Any) -> None:
        """Make later work wait, on the GPU, for this event."""

    @abstractmethod
    def finish(self) -> None:
        """Wait for all that is queued."""

    @contextmanager
    def active(self) -> Iterator[None]:
        previous = self.enter()
        try:
            yield
        finally:
            if previous is not None:
                self.leave(previous)

    def kernel(self, key: Hashable, source: Callable[[], str], name: str) -> Any:
        return cache.kernel(self, (type(self), self.device, key), source, name)

    def empty(self, shape: Shape, dtype: DType) -> DeviceArray:
        self._release_finished()
        try:
            owner, address = self._allocate(shape, machine_type(dtype))
        except MemoryError as error:
            raise no_room(shape, dtype, self.device) from error
        strides = packed_strides(shape, dtype.itemsize)
        return DeviceArray(address, shape, strides, dtype, self.device, owner)

    def on(self, stream: int) -> Queue:
        return queue_for(type(self), self.device, stream)

    def follow(self, other: Queue) -> None:
        """Order later work here after the other stream's work so far."""
        if other.stream != self.stream:
            self.wait_for(other.mark())

    def hold(self, memory: object) -> None:
        """Keep memory from being freed and reused while the work queued so far may read it."""
        self._release_finished()
        entry = (self, self.mark(), memory)
        with self._held_lock:
            self._held.append(entry)

    def _release_finished(self) -> None:
        with self._held_lock:
            self._held[:] = [entry for entry in self._held if not entry[0].has_passed(entry[1])]


@lru_cache(maxsize=256)
def queue_for(queue_class: type[Queue], device: int, stream: int) -> Queue:
    """The queue of a stream that belongs to the caller."""
    return queue_class(device, stream)
