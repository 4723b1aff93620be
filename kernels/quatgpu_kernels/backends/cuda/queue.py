"""All that the GPU code needs from a CUDA library."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from hashlib import blake2b
from itertools import cycle
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...ir.graph import DType
from .. import cache
from ..layout import Shape, packed_strides
from ..views import DeviceArray
from . import holds
from .dialects import Dialect
from .variant import BLOCK

#: From a size in bytes and a device, the address of new memory and its owner, or MemoryError.
Allocator: TypeAlias = Callable[[int, int], tuple[int, object]]
#: A kernel's argument. A Python int is an int64.
Scalar: TypeAlias = int | np.generic

_SPARE_STREAMS = 2
_spare_queues: dict[Hashable, Iterator[Any]] = {}
# A loaded kernel is never unloaded, since a CUDA graph may still launch it.
_kernels: dict[Hashable, object] = {}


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

    def __init__(self, device: int, stream: int, allocator: Allocator | None = None) -> None:
        self.device = device
        #: The driver's handle; 0 is the default stream.
        self.stream = stream
        # That of the library whose current stream this is. Only it knows that library's graphs.
        self._allocator = allocator

    @classmethod
    @abstractmethod
    def describe(cls) -> str:
        """The library and its current GPU. Raises if there is none, and makes no context."""

    @classmethod
    @abstractmethod
    def current(cls, device: int | None = None) -> Self:
        """The caller's current stream, on this device or else on the current one."""

    @abstractmethod
    def _new_stream(self) -> Self: ...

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
    def _load(self, image: bytes, name: str) -> Any: ...

    @abstractmethod
    def launch(
        self, kernel: Any, blocks: int, arguments: Sequence[Scalar], block: int = BLOCK
    ) -> None:
        """Nothing checks the arguments, so each must have its parameter's exact type."""

    @abstractmethod
    def _allocate(self, size: int) -> tuple[int, object]:
        """As an `Allocator`, from a pool that hands memory out again in this stream's order."""

    @abstractmethod
    def _allocate_lasting(self, size: int) -> tuple[int, object]:
        """The same, straight from the driver, which waits for every stream when it is freed."""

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
    def has_passed(self, event: Any) -> bool:
        """Also true after an error, which the caller's own next wait reports."""

    @abstractmethod
    def wait_for(self, event: Any) -> None:
        """Make later work wait, on the GPU, for this event."""

    @abstractmethod
    def is_capturing(self) -> bool:
        """Whether work here goes into a CUDA graph."""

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

    def another(self) -> Self:
        """One of two streams of our own, in turn. A pool would keep memory for each new one."""
        if (key := (type(self), self.device)) not in _spare_queues:
            _spare_queues[key] = cycle([self._new_stream() for _ in range(_SPARE_STREAMS)])
        queue: Self = next(_spare_queues[key])
        return queue

    def kernel(self, key: Hashable, source: Callable[[], str], name: str) -> Any:
        return cache.kernel(self, (type(self), self.device, key), source, name)

    def load(self, image: bytes, name: str) -> Any:
        """A kernel on this device."""
        if (key := (type(self), self.device, blake2b(image).digest())) not in _kernels:
            _kernels.setdefault(key, self._load(image, name))
        return _kernels[key]

    def empty(self, shape: Shape, dtype: DType, lasting: bool = False) -> DeviceArray:
        """Memory for this stream's work. Only what is `lasting` may be used on other streams."""
        size = math.prod(shape) * dtype.itemsize
        try:
            if lasting:
                address, owner = self._allocate_lasting(size)
            elif self._allocator:
                address, owner = self._allocator(size, self.device)
            else:
                address, owner = self._allocate(size)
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

    def hold(self, memory: object, among: holds.Holds = holds.staged) -> None:
        """Keep memory from being freed and reused while the work queued so far may use it."""
        event = self.mark()

        def is_over() -> bool:
            with self.active():
                return self.has_passed(event)

        among.add(is_over, memory)


@lru_cache(maxsize=256)
def queue_for(
    queue_class: type[Queue], device: int, stream: int, allocator: Allocator | None = None
) -> Queue:
    """The queue of a stream that belongs to the caller."""
    return queue_class(device, stream, allocator)
