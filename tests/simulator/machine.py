"""Two GPUs: their contexts, memory, copies and launches."""

import ctypes
import mmap
import threading
from dataclasses import dataclass
from itertools import count

import numpy as np

from . import errors
from .errors import CudaError, KernelFault
from .ptx_machine import Launch
from .ptx_parser import parse
from .streams import Streams

DEVICES = 2
NAME = b"a simulated GPU"
#: By CUdevice_attribute: threads in a block, the largest grid, shared memory, a warp,
#: multiprocessors, compute capability, memory pools.
ATTRIBUTES = {1: 1024, 5: 2**31 - 1, 8: 48 << 10, 10: 32, 16: 4, 75: 8, 76: 0, 115: 1}
_SPACING = 1 << 38


@dataclass
class Launched:
    name: str
    device: int
    stream: int
    result: Launch | None = None


class _Current(threading.local):
    def __init__(self):
        #: The devices whose contexts are on this thread's stack.
        self.stack = []
        #: What the runtime falls back on when the stack is empty.
        self.chosen = 0


class Machine(Streams):
    def __init__(self):
        super().__init__()
        self.capacity = 1 << 40
        self.allocations = {}  # start: (device, bytes)
        self.pinned = {}  # start: bytes
        self.modules, self.kernels = {}, {}  # handle: PTX, and handle: (name, PTX, device)
        #: The GPUs that have a context. On a real one, that takes hundreds of megabytes.
        self.contexts, self.current = set(), _Current()
        #: False records each launch and runs nothing. None does not even record it.
        self.execute = True
        #: Called with each `Launch` once it has run.
        self.observe = None
        self._starts = count(1 << 48, _SPACING)  # Not mapped, so the host cannot read them.
        self._last_run = Launched("", 0, 0)
        self.reset_records()

    def reset_records(self):
        self.launches, self.copies, self.waits = [], [], 0
        #: The size of each allocation that no pool has served.
        self.allocated = []
        #: Run only this many of each grid's last blocks.
        self.last_blocks = None

    def current_device(self):
        """The runtime's answer, which needs no context."""
        return self.current.stack[-1] if self.current.stack else self.current.chosen

    def set_device(self, device):
        """Since CUDA 12, choosing a device creates its context."""
        if not 0 <= device < DEVICES:
            raise CudaError(errors.INVALID_VALUE, f"there is no GPU {device}")
        self.current.chosen = device
        self.current.stack[-1:] = [device]
        self.contexts.add(device)

    def working_device(self):
        """The current device, for a call of the runtime, which makes a context if it needs one."""
        self.contexts.add(device := self.current_device())
        self.current.stack[-1:] = [device]
        return device

    def context_device(self):
        """The current device, for a call of the driver, which never makes a context."""
        if not self.current.stack:
            raise CudaError(errors.INVALID_CONTEXT, "this thread has no current context")
        return self.current.stack[-1]

    def used(self, device):
        return sum(
            memory.size for owner, memory in list(self.allocations.values()) if owner == device
        )

    def allocate(self, device, size):
        self.unsafe("an allocation")
        self.allocated.append(size)
        return self.allocate_in_order(device, size)

    def allocate_in_order(self, device, size):
        if self.used(device) + size > self.capacity:
            raise CudaError(errors.OUT_OF_MEMORY, "out of memory")
        if size < 1 << 28:
            memory = np.full(size, 0xFF, np.uint8)
        else:  # Only the pages that are touched exist. 0x4000 is MAP_NORESERVE.
            memory = np.frombuffer(mmap.mmap(-1, size, mmap.MAP_PRIVATE | 0x4000), np.uint8)
        start = next(self._starts)
        self.allocations[start] = device, memory
        return start

    def free(self, start):
        self.unsafe("freeing memory")
        self.drain()
        del self.allocations[start]

    def free_in_order(self, start, handle):
        self.enqueue(self.allocations[start][0], handle, lambda: self.allocations.pop(start))

    def find(self, address, device=None):
        start = address // _SPACING * _SPACING
        owner, memory = self.allocations.get(start, (None, None))
        return (start, memory) if memory is not None and device in (None, owner) else None

    def owner_of(self, address):
        found = self.find(address)
        return self.allocations[found[0]][0] if found else self.current_device()

    def memory_type(self, address):
        """As cudaMemoryType: 0 is pageable, 1 pinned and 2 on a GPU."""
        return 2 if self.find(address) else int(self._pinned_at(address, 1) is not None)

    def bytes_at(self, address, size):
        start, memory = self.find(address) or (0, np.empty(0))
        if address + size > start + memory.size:
            raise KernelFault("copy out of bounds")
        return memory[address - start :][:size]

    def allocate_pinned(self, size):
        self.unsafe("an allocation")
        memory = np.zeros(size, np.uint8)
        self.pinned[memory.ctypes.data] = memory
        return memory.ctypes.data

    def free_pinned(self, start):
        self.pinned.pop(start)[:] = 0xFF  # As if someone else had it already.

    def _pinned_at(self, address, size):
        for start, memory in list(self.pinned.items()):
            if start <= address <= start + memory.size - size:
                return memory[address - start :][:size]
        return None

    def copy(self, device, handle, target, source, size):
        """The addresses tell the direction. A copy of pageable memory makes the host wait."""
        if not size:
            return
        up, down = self.find(target), self.find(source)
        if up and down:
            self.enqueue(device, handle, lambda: self._move(target, source, size))
            return
        address = source if up else target
        pinned = (host := self._pinned_at(address, size)) is not None
        if not pinned:
            host = np.ctypeslib.as_array((ctypes.c_uint8 * size).from_address(address))
        ends = (target, host) if up else (host, source)
        self.copies.append(("up" if up else "down", size, handle, pinned))
        work = self.enqueue(device, handle, lambda: self._move(*ends, size))
        if not pinned:
            try:
                self.wait(work)
            finally:
                work.action = None  # After an earlier kernel's fault, the host's array may go.

    def _move(self, target, source, size):
        ends = [
            self.bytes_at(end, size) if isinstance(end, int) else end for end in (target, source)
        ]
        np.copyto(*ends)

    def fill(self, device, handle, address, byte, size):
        self.enqueue(device, handle, lambda: self.bytes_at(address, size).fill(byte))

    def load(self, device, ptx):
        """A module belongs to one device's context. With None it is a library, which has none."""
        return self.keep(self.modules, (ptx, device))

    def kernel(self, module, name):
        return self.keep(self.kernels, (name, *self.modules[module]))

    def launch_loaded(self, device, handle, kernel, grid, block, shared, parameters):
        """As cuLaunchKernel: `parameters` is the address of the arguments' addresses."""
        name, ptx, home = self.kernels[kernel]
        if home not in (None, device):
            raise CudaError(errors.INVALID_HANDLE, "the kernel was loaded on another device")
        if self.execute:
            assert [*grid[1:], *block[1:], shared] == [1, 1, 1, 1, 0]
            kernel = parse(ptx, name)
            pointers = (ctypes.c_uint64 * len(kernel.parameters)).from_address(parameters)
            values = [ctypes.string_at(*pair) for pair in zip(pointers, kernel.parameters.values())]
            self.launch(device, handle, kernel, grid[0], block[0], values)
        elif self.execute is False:
            self.enqueue(device, handle)
            self.launches.append(Launched(name, device, handle))

    def launch(self, device, handle, kernel, blocks, block_size, arguments):
        if not (0 < blocks < 2**31 and 0 < block_size <= 1024):
            raise KernelFault("invalid launch configuration")
        record = Launched(kernel.name, device, handle)
        chosen = range(blocks)[-(self.last_blocks or blocks) :]

        def action():
            launch = Launch(kernel, chosen, block_size, arguments, lambda a: self.find(a, device))
            self._last_run.result = None  # It is large, so only the latest is kept.
            record.result, self._last_run = launch.run(), record
            if self.observe:
                self.observe(launch)

        self.enqueue(device, handle, action)
        self.launches.append(record)


machine = Machine()
