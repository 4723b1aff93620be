"""Runs a kernel's threads side by side, and checks every access to memory."""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from . import ptx_arithmetic
from .errors import KernelFault
from .ptx_arithmetic import dtype_of

_MOST_INSTRUCTIONS = 50_000


class Access(NamedTuple):
    """One instruction's loads or stores."""

    offsets: np.ndarray
    size: int
    threads: np.ndarray
    epoch: int
    write: bool
    address_register: str


class Launch:
    """`find(address)` gives the (start, bytes) of the allocation that holds an address."""

    def __init__(self, kernel, blocks, block_size, arguments, find):
        if [len(argument) for argument in arguments] != list(kernel.parameters.values()):
            raise KernelFault(f"argument sizes differ from the parameters {kernel.parameters}")
        self.kernel, self.find, self.block_size = kernel, find, block_size
        self.arguments = dict(zip(kernel.parameters, arguments))
        self.count = len(blocks) * block_size
        self.registers = defaultdict(lambda: np.full(self.count, 0xDEADBEEFDEADBEEF, np.uint64))
        self.registers["%tid.x"] = np.arange(self.count, dtype=np.uint64) % block_size
        self.registers["%ctaid.x"] = np.repeat(np.array(blocks, np.uint64), block_size)
        self.registers["%ntid.x"] = np.full(self.count, block_size, np.uint64)
        self.registers["%nctaid.x"] = np.full(self.count, blocks[-1] + 1, np.uint64)
        self.shared_size = (
            max((sum(place) for place in kernel.shared.values()), default=0) // 16 * 16 + 16
        )
        self.shared = np.zeros(len(blocks) * self.shared_size, np.uint8)
        self.shared_written = np.zeros(self.shared.size // 4, bool)
        self.accesses = defaultdict(list)  # By allocation, and None for shared memory.
        self.epoch = self.instructions = 0
        #: How many threads have run each basic block.
        self.visits = Counter()

    def run(self):
        blocks, exit = self.kernel.blocks, len(self.kernel.blocks)
        position, waiting = np.zeros(self.count, int), np.zeros(self.count, bool)
        with np.errstate(all="ignore"):
            while position.min() < exit:
                if self.instructions > _MOST_INSTRUCTIONS * self.count:
                    raise KernelFault(f"{self.kernel.name} does not end")
                ready = np.where(waiting, exit, position)
                if (index := ready.min()) == exit:
                    self._pass_barrier(position, waiting)
                    continue
                # The earliest block goes first, so that threads meet again after a branch.
                self.threads, block = np.flatnonzero(ready == index), blocks[index]
                self._run_block(block)
                self.visits[index] += len(self.threads)
                position[self.threads], waiting[self.threads] = index + 1, block.barrier
                if block.target:
                    taken = self._get(block.guard, "pred") if block.guard else slice(None)
                    position[self.threads[taken]] = self.kernel.labels[block.target]
        self.registers.clear()
        self.local = {}
        for start, accesses in self.accesses.items():
            self._check_races("shared" if start is None else "global", accesses)
        return self

    def _pass_barrier(self, position, waiting):
        by_block = position.reshape(-1, self.block_size)
        if (by_block != by_block[:, :1]).any():
            raise KernelFault("divergent barrier")
        waiting[:] = False
        self.epoch += 1

    def _run_block(self, block):
        self.local, self.changed = {}, set()
        for instruction in block.instructions:
            if instruction.opcode in ("ld", "st"):
                self._move(instruction)
            else:
                ptx_arithmetic.execute(instruction, self._get, self._put)
        for name in self.changed:
            self.registers[name][self.threads] = _bits(self.local[name])
        self.instructions += (len(block.instructions) + bool(block.target)) * len(self.threads)

    def _get(self, operand, type):
        if operand[0] == "!":
            return ~self._get(operand[1:], type)
        if operand not in self.local:
            if operand in self.registers or operand[0] == "%":
                self.local[operand] = self.registers[operand][self.threads]
            else:
                self.local[operand] = np.full(len(self.threads), self._number(operand), np.uint64)
        value, dtype = self.local[operand], dtype_of(type)
        if value.dtype == dtype or type == "pred":
            return value.astype(dtype, copy=False)
        return _bits(value).astype(f"u{dtype.itemsize}", copy=False).view(dtype)

    def _number(self, text):
        if text in self.kernel.shared:
            return self.kernel.shared[text][0]
        return (int(text[2:], 16) if text[:2] in ("0f", "0d") else int(text.rstrip("U"), 0)) % 2**64

    def _put(self, operand, value):
        self.local[operand] = value
        self.changed.add(operand)

    def _move(self, instruction):
        write, space = instruction.opcode == "st", instruction.modifiers[0]
        data, place = instruction.operands[:: -1 if write else 1]
        data, type = data if isinstance(data, list) else [data], instruction.types[-1]
        base, offset = re.fullmatch(r"\[([^+]+)\+?(.*)\]", place).groups()
        dtype, offset = dtype_of(type), int(offset or 0)
        if space == "param":
            numbers = np.frombuffer(self.arguments[base], dtype, len(data), offset)
            for register, number in zip(data, numbers):
                self._put(register, np.repeat(number, len(self.threads)))
            return

        size = dtype.itemsize * len(data)
        addresses = self._get(base, {"global": "s64", "shared": "s32"}[space]).astype(int) + offset
        if (addresses % size).any():
            raise KernelFault(f"misaligned {space} address")
        locate = self._locate_global if space == "global" else self._locate_shared
        start, memory, offsets = locate(addresses, size, write)
        self.accesses[start].append(Access(offsets, size, self.threads, self.epoch, write, base))
        numbers = memory[: memory.size // dtype.itemsize * dtype.itemsize].view(dtype)
        for i, register in enumerate(data):
            if write:
                numbers[offsets // dtype.itemsize + i] = self._get(register, type)
            else:
                self._put(register, numbers[offsets // dtype.itemsize + i])

    def _locate_global(self, addresses, size, _write):
        start, memory = self.find(int(addresses.min())) or (0, np.empty(0))
        if addresses.max() + size > start + memory.size or not memory.size:
            raise KernelFault("global access out of bounds")
        return start, memory, addresses - start

    def _locate_shared(self, addresses, size, write):
        places = self.kernel.shared.values()
        if not any(at <= addresses.min() and addresses.max() + size <= at + n for at, n in places):
            raise KernelFault("shared access out of bounds")
        offsets = addresses + self.threads // self.block_size * self.shared_size
        words = offsets[:, None] // 4 + np.arange(max(1, size // 4))
        if write:
            self.shared_written[words] = True
        elif not self.shared_written[words].all():
            raise KernelFault("read of shared memory that nothing has written")
        return None, self.shared, offsets

    def _check_races(self, space, accesses):
        """Two threads race on a place if one writes it and no barrier of their own is between."""
        if not any(access.write for access in accesses):
            return
        unit = min(size for _, size, *_ in accesses)
        columns = [
            np.broadcast_arrays(offsets // unit + i, threads, epoch, write)
            for offsets, size, threads, epoch, write, _ in accesses
            for i in range(size // unit)
        ]
        place, thread, epoch, write = (np.concatenate(column) for column in zip(*columns))
        moment = place * (self.epoch + 1) + epoch
        order = np.argsort(moment, kind="stable")
        for group, who in ((moment, thread), (place, thread // self.block_size)):
            starts = np.flatnonzero(np.diff(group[order], prepend=-1))
            several = np.minimum.reduceat(who[order], starts) < np.maximum.reduceat(
                who[order], starts
            )
            if (several & np.logical_or.reduceat(write[order], starts)).any():
                raise KernelFault(f"race on {space} memory")


def _bits(value):
    """Floats as their bits. Signed integers stay signed, so that they extend as PTX's do."""
    return value.view(f"u{value.itemsize}") if value.dtype.kind == "f" else value
