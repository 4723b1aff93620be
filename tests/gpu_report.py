"""Facts about the core kernels, from the real compilers and the executed PTX.

python -m tests.gpu_report rewrites the table in docs/gpu.md.
"""

import re
from functools import cache
from typing import NamedTuple

import numpy as np

from quatgpu._selftest.table import CORE
from quatgpu_kernels.backends.listing import kernel_source

from . import simulator
from .simulator import compilers
from .simulator.machine import Machine
from .simulator.ptx_parser import parse
from .support import GPU, ROOT

ARCHITECTURES = (75, 80, 90, 120)
PAGE = ROOT / "docs" / "gpu.md"
ROWS = 4096


class MachineCode(NamedTuple):
    registers: int
    spilled_bytes: int
    opcodes: set


def ptx(name, backend, dtype, arch=80):
    compiler = compilers.nvrtc_ptx if backend == "cupy" else compilers.numba_ptx
    return compiler(kernel_source(name, backend, np.dtype(dtype)), arch)


@cache
def machine_code(name, backend, dtype, arch):
    report, code = compilers.assemble(ptx(name, backend, dtype, arch), arch)
    local = re.search(
        r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill", report
    )
    opcodes = set(re.findall(r"\*/\s+(?:@\S+\s+)?([A-Z][\w.]+)", code))
    return MachineCode(
        int(re.search(r"Used (\d+) registers", report)[1]), sum(map(int, local.groups())), opcodes
    )


def traffic(case, backend, dtype):
    """PTX instructions for each ordinary row, and sector bytes over the bytes that must move."""
    arrays = [rows[ROWS:] for rows in case.inputs(2 * ROWS, dtype)]
    if case.name == "from_matrix":
        arrays = [np.resize(np.eye(3, dtype=dtype), arrays[0].shape)]
    arrays += case(*arrays)
    gpu, addresses = Machine(), []
    for array in arrays:
        addresses.append(gpu.allocate(0, array.nbytes))
        gpu.find(addresses[-1])[1][:] = array.reshape(-1).view(np.uint8)
    # A number for each row has a stride, of 1.
    numbers = [*addresses, ROWS, *(1 for array in arrays if array.ndim == 1)]
    kernel = parse(ptx(case.name, backend, dtype))
    gpu.launch(0, 0, kernel, ROWS // 256, 256, [np.int64(n).tobytes() for n in numbers])
    gpu.drain()
    launch = gpu.launches[0].result
    return launch.instructions / ROWS, launch.sector_bytes() / sum(array.nbytes for array in arrays)


def table():
    targets = " / ".join(f"sm_{arch}" for arch in ARCHITECTURES)
    lines = [
        f"| call | dtype | back end | registers ({targets}) | PTX instructions a row | sectors |"
    ]
    lines.append("| --- " * 6 + "|")
    for dtype in ("float32", "float64"):
        for case in CORE:
            for backend in GPU:
                code = [machine_code(case.name, backend, dtype, arch) for arch in ARCHITECTURES]
                registers = " / ".join(str(each.registers) for each in code)
                instructions, sectors = traffic(case, backend, dtype)
                cells = [
                    f"`{case.name}`",
                    dtype,
                    backend,
                    registers,
                    f"{instructions:.0f}",
                    f"{sectors:.2f}",
                ]
                lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


if __name__ == "__main__":
    if simulator.MODE == "simulated":  # Numba asks the driver about helper functions.
        simulator.install()
    PAGE.write_text(re.sub(r"^\| call \| dtype.*(\n\|.*)*", table(), PAGE.read_text(), flags=re.M))
