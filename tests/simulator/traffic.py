"""What a launch that has run would ask of a GPU's memory and of its float64 units."""

import re

import numpy as np

_SECTOR, _WARP, _BANKS = 32, 32, 32
_ARITHMETIC = {"add", "sub", "mul", "fma", "div", "rcp", "sqrt", "setp", "cvt", "min", "max"}


def _loaded_registers(kernel):
    """Those whose value may depend on a number that was read from memory."""
    found, before = set(), None
    instructions = [i for block in kernel.blocks for i in block.instructions if i.opcode != "st"]
    while before != len(found):
        before = len(found)
        for instruction in instructions:
            target, *sources = (re.findall(r"%\w+", str(x)) for x in instruction.operands)
            is_load = instruction.opcode == "ld" and instruction.modifiers[0] != "param"
            if is_load or any(name in found for names in sources for name in names):
                found.update(target)
    return found


def sectors(launch):
    """The 32-byte sectors that warps ask for, and how many they would if none were asked twice.

    Reads at an index that comes from memory are left out: the data decides where they fall.
    """
    loaded, asked, needed = _loaded_registers(launch.kernel), 0, set()
    for start, accesses in launch.accesses.items():
        for offsets, _, threads, _, write, register in accesses if start is not None else ():
            if register not in loaded:
                pairs = np.unique(offsets // _SECTOR * launch.count + threads // _WARP)
                asked += len(pairs)
                # Each block has to fetch a row for itself, even if all of them share it.
                own = offsets // _SECTOR * launch.count + threads // launch.block_size
                needed.update((start, write, key) for key in np.unique(own).tolist())
    return asked, len(needed)


def bank_conflicts(launch):
    """The most different words that one request to shared memory wants from a single bank.

    A warp's 64-bit accesses are served in halves, and its 128-bit ones in quarters.
    """
    worst = 1
    for offsets, size, threads, *_ in launch.accesses.get(None, ()):
        requests = threads // (_WARP // max(1, size // 4))
        words = np.unique(np.stack([requests, offsets // 4]), axis=1)
        worst = max(worst, np.bincount(words[0] * _BANKS + words[1] % _BANKS).max())
    return int(worst)


def float64_operations(launch):
    """PTX instructions for the float64 units, in all threads. A division or a root is one."""
    return sum(
        visits
        for index, visits in launch.visits.items()
        for instruction in launch.kernel.blocks[index].instructions
        if instruction.opcode in _ARITHMETIC and "f64" in instruction.types
    )
