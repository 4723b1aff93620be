"""Two GPUs' memory, and streams that run nothing until the host waits for it."""

import ctypes
import gc
import mmap
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from .ptx_machine import KernelFault, Launch

DEVICES = 2
_SPACING = 1 << 38


@dataclass(eq=False)
class Work:
    action: object
    after: list = field(default_factory=list)
    done: bool = False

    def complete(self):
        stack = [self]
        while stack:
            work = stack[-1]
            if work.after:
                stack.append(work.after.pop())
            elif not stack.pop().done:
                action, work.action, work.done = work.action, None, True
                action()


@dataclass
class Stream:
    device: int
    blocking: bool
    last: Work = field(default_factory=lambda: Work(None, done=True))


@dataclass
class Launched:
    name: str
    device: int
    stream: int
    result: Launch | None = None


class Machine:
    def __init__(self):
        self.capacity = 1 << 40
        self.allocations = {}  # start: (device, bytes)
        self.pinned = {}  # start: bytes
        self.streams = {}
        self.handles = count(0x100, 0x10)
        self._lock = threading.RLock()
        self._starts = count(1 << 48, _SPACING)  # Not mapped, so the host cannot read them.
        self._last_run = Launched("", 0, 0)
        self.reset_records()

    def reset_records(self):
        self.launches, self.copies, self.waits = [], [], 0
        #: Run only this many of each grid's last blocks.
        self.last_blocks = None

    def used(self, device):
        return sum(
            memory.size for owner, memory in list(self.allocations.values()) if owner == device
        )

    def allocate(self, device, size):
        if self.used(device) + size > self.capacity:
            raise MemoryError
        if size < 1 << 28:
            memory = np.full(size, 0xFF, np.uint8)
        else:  # Only the pages that are touched exist. 0x4000 is MAP_NORESERVE.
            memory = np.frombuffer(mmap.mmap(-1, size, mmap.MAP_PRIVATE | 0x4000), np.uint8)
        start = next(self._starts)
        self.allocations[start] = device, memory
        return start

    def find(self, address, device=None):
        start = address // _SPACING * _SPACING
        owner, memory = self.allocations.get(start, (None, None))
        return (start, memory) if memory is not None and device in (None, owner) else None

    def bytes_at(self, address, size):
        start, memory = self.find(address) or (0, np.empty(0))
        if address + size > start + memory.size:
            raise KernelFault("copy out of bounds")
        return memory[address - start :][:size]

    def allocate_pinned(self, size):
        memory = np.zeros(size, np.uint8)
        self.pinned[memory.ctypes.data] = memory
        return memory

    def free_pinned(self, start):
        self.pinned.pop(start)[:] = 0xFF  # As if someone else had it already.

    def new_stream(self, device, blocking):
        handle = next(self.handles)
        self.streams[handle] = Stream(device, blocking)
        return handle

    def stream(self, device, handle):
        """0 and 1 both name a device's default stream."""
        if handle in (0, 1):
            return self.streams.setdefault(("default", device), Stream(device, True))
        if self.streams[handle].device != device:
            raise KernelFault("the stream belongs to another device")
        return self.streams[handle]

    @contextmanager
    def _uninterrupted(self):
        """A real driver runs no Python. Here a collection could free an array in mid-kernel, and
        the free would run the work that is queued behind that kernel."""
        with self._lock:
            collecting = gc.isenabled()
            gc.disable()
            try:
                yield
            finally:
                if collecting:
                    gc.enable()

    def enqueue(self, device, handle, action=lambda: None, after=()):
        with self._uninterrupted():
            stream, default = self.stream(device, handle), self.stream(device, 0)
            before = [stream, default] if stream.blocking else [stream]
            if stream is default:
                before = [s for s in self.streams.values() if s.blocking and s.device == device]
            stream.last = Work(action, [*(s.last for s in before), *after])
            return stream.last

    def wait(self, work):
        with self._uninterrupted():
            self.waits += 1
            work.complete()

    def drain(self):
        with self._uninterrupted():
            for stream in list(self.streams.values()):
                stream.last.complete()

    def copy_host(self, device, handle, address, host_address, size, to_device):
        """A copy from or to pageable memory makes the host wait."""
        spans = list(self.pinned.items())
        pinned = [m[host_address - s :] for s, m in spans if s <= host_address <= s + m.size - size]
        host = (
            pinned[0][:size]
            if pinned
            else np.ctypeslib.as_array((ctypes.c_uint8 * size).from_address(host_address))
        )

        def action():
            source, target = (host, self.bytes_at(address, size))[:: 1 if to_device else -1]
            target[:] = source

        self.copies.append(("up" if to_device else "down", size, handle, bool(pinned)))
        work = self.enqueue(device, handle, action)
        if not pinned:
            self.wait(work)

    def launch(self, device, handle, kernel, blocks, block_size, arguments):
        if not (0 < blocks < 2**31 and 0 < block_size <= 1024):
            raise KernelFault("invalid launch configuration")
        record = Launched(kernel.name, device, handle)
        chosen = range(blocks)[-(self.last_blocks or blocks) :]

        def action():
            launch = Launch(kernel, chosen, block_size, arguments, lambda a: self.find(a, device))
            self._last_run.result = None  # It is large, so only the latest is kept.
            record.result, self._last_run = launch.run(), record

        self.launches.append(record)
        self.enqueue(device, handle, action)


machine = Machine()
