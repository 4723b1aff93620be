"""What the real compilers make of the core kernels."""

import re

import numpy as np
import pytest

from quatgpu._selftest.table import CORE
from quatgpu_kernels.formulas import core
from quatgpu_kernels.ir.passes import walk
from quatgpu_kernels.tracing.operation import trace
from quatgpu_kernels.tracing.splitting import split_off_host_work
from tests import gpu_report
from tests.simulator import compilers
from tests.support import both_dtypes, each, on_gpu

pytestmark = [pytest.mark.gpu, pytest.mark.simulated]


def _float64(opcodes):
    return {op for op in opcodes if re.match(r"D(ADD|MUL|FMA|SETP|MNMX)|.*(F64|64H)", op)}


@pytest.mark.slow
@on_gpu
@both_dtypes
@each(CORE)
def test_no_spills_no_stray_float64_and_wide_accesses(case, dtype, backend):
    for arch in gpu_report.ARCHITECTURES:
        code = gpu_report.machine_code(case.name, backend, dtype, arch)
        assert code.spilled_bytes == 0
        assert bool(_float64(code.opcodes)) == (dtype == "float64")
        for access in ("LDG", "STG"):
            widths = {".128" in op for op in code.opcodes if op.startswith(access)}
            assert widths == {True} if case.name == "multiply" else True in widths


def test_float64_in_a_float32_kernel_would_be_seen():
    source = gpu_report.kernel_source("rotate", "numba-cuda", np.dtype("float32"))
    _, code = compilers.assemble(compilers.numba_ptx(source.replace("float32(1.0) /", "1.1 /")), 80)
    assert _float64(re.findall(r"[A-Z][\w.]+", code))


@on_gpu
@each(CORE)
def test_packed_float32_rows_touch_each_sector_once(case, backend):
    assert 1 <= gpu_report.traffic(case, backend, "float32")[1] <= 1.05


def test_one_host_quaternion_costs_nine_multiplications_a_point():
    single, double = np.dtype("float32"), np.dtype("float64")
    _, rest = split_off_host_work(trace(core.rotate, (double, single), single), frozenset("q"))
    ops = [value.op for value in walk(rest.values) if value.op != "input"]
    assert sorted(ops) == ["add"] * 6 + ["mul"] * 9


@on_gpu
@each(CORE)
def test_the_installed_toolkit_compiles_it(case, backend):
    """CI runs this one under CUDA 12 as well."""
    assert gpu_report.machine_code(case.name, backend, "float32", 80).registers > 0
