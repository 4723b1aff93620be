"""Facts about the kernels of every public call, from the real compilers and the executed PTX.

python -m tests.gpu_report rewrites the tables in docs/gpu-kernels.md.
"""

import re
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np

import quatgpu as qg
from quatgpu import _eager
from quatgpu._eager import recipes
from quatgpu._selftest.samples import clock, track
from quatgpu._selftest.table import CASES, CORE
from quatgpu_kernels.backends.cuda.queue import Queue
from quatgpu_kernels.ir.passes import walk
from quatgpu_kernels.tracing.gradients import backward
from quatgpu_kernels.tracing.operation import plain, record

from . import simulator
from .simulator import compilers, traffic
from .simulator.machine import machine
from .support import ROOT

ARCHITECTURES = (75, 80, 90, 120)
PAGE = ROOT / "docs" / "gpu-kernels.md"
DTYPES = ("float32", "float64")
ROWS = 1024

# The table's own tracks and skeletons would not fill one block.
_TRACK, _FRAMES, _JOINTS, _VERTICES = 8192, 32, 24, 1000
_TIMES, _WEIGHTS = clock(_TRACK), track(_TRACK, middle=5)
_SETS = {"source": track(_TRACK, 3), "target": track(_TRACK, 3), "weights": _WEIGHTS}
_SKELETON = {
    "parents": lambda *_: np.arange(-1, _JOINTS - 1) // 2,
    "rotations": track(_FRAMES, _JOINTS, 4),
    **dict.fromkeys(("translations", "positions", "scales"), track(_FRAMES, _JOINTS, 3, middle=4)),
}
_LONGER = {
    "cumulative_product": {"q": track(2, _TRACK, 4)},
    "make_continuous": {"q": track(_TRACK, 4)},
    "integrate": {"q0": track(4), "omega": track(_TRACK, 3), "times": _TIMES},
    "angular_velocity": {"q": track(_TRACK, 4), "times": _TIMES},
    "resample": {"keys": track(_TRACK, 4), "times": _TIMES, "at": clock(_TRACK, 0.1, 3.9)},
    "mean": {"q": track(_TRACK, 4, middle=2), "weights": _WEIGHTS},
    "deskew": {"points": track(_TRACK, 3), "point_times": clock(_TRACK, 1.5, 2.5)},
    "skin": {
        **dict.fromkeys(("vertices", "normals"), track(_VERTICES, 3)),
        "joints": lambda rng, _: rng.integers(0, 6, (_VERTICES, 4), "int32"),
        "weights": track(_VERTICES, 4, middle=4),
    },
    **dict.fromkeys(("align", "fit"), _SETS),
    **dict.fromkeys(("forward_kinematics", "to_local", "world_matrices"), _SKELETON),
}


class MachineCode(NamedTuple):
    registers: int
    spilled_bytes: int
    has_float64: bool
    binaries: list

    def opcodes(self):
        text = "".join(map(compilers.disassemble, self.binaries))
        return set(re.findall(r"\*/\s+(?:@\S+\s+)?([A-Z][\w.]+)", text))


@cache
def machine_code(ptx, arch=80):
    """PTX for the oldest of `ARCHITECTURES` differs only in its header."""
    report, code = compilers.assemble(ptx.replace(".target sm_80", ".target sm_75"), arch)
    local = re.search(r"(\d+) bytes stack frame, (\d+) bytes spill stores", report)
    registers = int(re.search(r"Used (\d+) registers", report)[1])
    return MachineCode(registers, max(map(int, local.groups())), ".f64" in ptx, [code])


class Facts(NamedTuple):
    """Of all the launches of one call."""

    kernels: list
    instructions: int
    float64_operations: int
    asks_for_float64: bool
    bank_conflicts: int
    sectors: float

    def code(self, arch=80):
        each = [machine_code(ptx, arch) for ptx in self.kernels]
        *measures, binaries = zip(*each)
        return MachineCode(*map(max, measures), [code for (code,) in binaries])


@contextmanager
def _watching():
    launches, programs, kernel = [], [], Queue.kernel

    def noting(queue, key, *rest):
        programs.append(key[0])
        return kernel(queue, key, *rest)

    machine.drain()
    _eager.plans.clear()
    with (
        mock.patch.object(Queue, "kernel", noting),
        mock.patch.object(machine, "observe", launches.append),
    ):
        yield launches, programs
        machine.drain()


def facts_of(call):
    with _watching() as (launches, programs):
        call()
    asked, needed = np.sum([traffic.sectors(launch) for launch in launches], axis=0)
    return Facts(
        [launch.kernel.ptx for launch in launches],
        sum(launch.instructions for launch in launches),
        sum(map(traffic.float64_operations, launches)),
        any(x.dtype == np.float64 for p in programs for x in (*p.operands, *walk(p.values))),
        max(map(traffic.bank_conflicts, launches)),
        asked / needed,
    )


def ordinary_inputs(case, dtype):
    if not case.whole:
        return case.ordinary_inputs(ROWS, dtype)
    longer = _LONGER.get(case.function.__name__, {})
    samplers = {name: longer.get(name, sample) for name, sample in case.samplers.items()}
    if "poses" in samplers:
        samplers["poses"] = track(*[2] * (case.options.get("axis") == 1), _TRACK, 7, middle=2)
    return replace(case, samplers=samplers).inputs(ROWS, dtype)


def facts(case, dtype, backend="cupy"):
    arrays = [qg.to_device(rows, backend=backend) for rows in ordinary_inputs(case, dtype)]
    return facts_of(lambda: case(*arrays, backend=backend))


def backward_facts(case, dtype, wanted=None):
    """Of the kernel that gives a row-wise call's gradients, by default for all its arguments."""
    _eager.plans.clear()
    with mock.patch.object(recipes, "trace", wraps=recipes.trace) as trace:
        case(*case.ordinary_inputs(1, dtype), backend="numpy")
    forward = record(*trace.call_args.args)
    every, given = (tuple(range(len(x))) for x in (forward.inputs, forward.outputs))
    program = plain(backward(forward, wanted or every, given).program)
    rng = np.random.default_rng(0)
    arrays = [qg.to_device(rng.random((256, *o.shape)).astype(o.dtype)) for o in program.inputs]
    return facts_of(lambda: _eager.run_program(program, arrays, "cupy"))


def _table(heads, rows):
    return "\n".join(
        f"| {' | '.join(map(str, cells))} |" for cells in [heads, ["---"] * len(heads), *rows]
    )


def _core_row(case, dtype, backend):
    found = facts(case, dtype, backend)
    registers = " / ".join(str(found.code(arch).registers) for arch in ARCHITECTURES)
    counts = (round(count / ROWS) for count in (found.instructions, found.float64_operations))
    return f"`{case.name}`", dtype, backend, registers, *counts, f"{found.sectors:.2f}"


def _row(case):
    both = [facts(case, dtype) for dtype in DTYPES]
    columns = (
        lambda found: found.code().registers,
        lambda found: found.code().spilled_bytes,
        lambda found: "–" if case.whole else round(found.float64_operations / ROWS),
        lambda found: found.bank_conflicts,
        lambda found: f"{found.sectors:.2f}",
    )
    cells = (" / ".join(str(column(found)) for found in both) for column in columns)
    codes = [] if case.whole else [backward_facts(case, t).code() for t in DTYPES]
    gradient = (" / ".join(str(code[i]) for code in codes) or "–" for i in (0, 1))
    return f"`{case.name}`", len(both[0].kernels), *cells, *gradient


def tables():
    targets = " / ".join(f"sm_{arch}" for arch in ARCHITECTURES)
    yield _table(
        ["call", "dtype", "back end", f"registers ({targets})", "PTX", "float64", "sectors"],
        [
            _core_row(case, dtype, backend)
            for dtype in DTYPES
            for case in CORE
            for backend in ("cupy", "numba-cuda")
        ],
    )
    yield _table(
        [
            *("call", "launches", "registers", "spills", "float64", "bank conflicts", "sectors"),
            *("backward: registers", "spills"),
        ],
        list(map(_row, CASES)),
    )


if __name__ == "__main__":
    simulator.install()
    new = tables()
    text = re.sub(r"^\| call \|.*(\n\|.*)*", lambda _: next(new), PAGE.read_text(), flags=re.M)
    PAGE.write_text(text)
