"""What the real compilers make of every call's kernels, and what those ask of memory."""

import re

import numpy as np
import pytest

import quatgpu as qg
from quatgpu import _eager
from quatgpu._selftest.table import CASES, CORE
from quatgpu_kernels.backends.cuda import variant
from quatgpu_kernels.backends.cuda.variant import reciprocal
from quatgpu_kernels.backends.listing import kernel_source
from quatgpu_kernels.formulas import core
from quatgpu_kernels.ir.passes import walk
from quatgpu_kernels.tracing.operation import trace
from quatgpu_kernels.tracing.splitting import split_off_host_work
from tests import gpu_report
from tests.simulator import compilers
from tests.support import both_dtypes, each

pytestmark = [pytest.mark.gpu, pytest.mark.simulated]

both_compilers = pytest.mark.parametrize("backend", ["cupy", "numba-cuda"])
FLOAT32 = np.dtype("float32")
#: Each row of the first also reads the next. The table's rig is too small to fill a warp.
_MORE_SECTORS = {"angular_velocity": 1.75, "blend": 1.65, "morph": 1.35}


def _assert_is_lean(found, sectors=1.25):
    assert found.code().spilled_bytes == 0
    assert found.asks_for_float64 or not found.code().has_float64
    assert found.bank_conflicts <= 2
    assert 1 <= found.sectors <= sectors


def _ones(backend, *shape):
    return qg.to_device(np.ones(shape, "float32"), backend=backend)


@pytest.mark.slow
@each(CASES)
def test_every_float32_call_on_packed_rows(case):
    sectors = _MORE_SECTORS.get(case.function.__name__, 1.25)
    _assert_is_lean(gpu_report.facts(case, "float32"), sectors)


@pytest.mark.slow
@both_dtypes
@each(CORE)
def test_the_core_backward_kernels_do_not_spill(case, dtype):
    assert gpu_report.backward_facts(case, dtype).code().spilled_bytes == 0


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "wanted"), [("float32", (0, 1)), ("float64", (1,))])
def test_the_harmonics_backward_kernel_does_not_spill(dtype, wanted):
    """In float64 it does if the rotation needs a gradient too."""
    (case,) = (case for case in CASES if case.name == "rotate_harmonics")
    assert gpu_report.backward_facts(case, dtype, wanted).code().spilled_bytes == 0


@pytest.mark.slow
@pytest.mark.parametrize(("case", "most"), list(zip(CORE, (21, 45, 36, 80, 90))))
def test_float64_operations_for_a_row(case, most):
    found = gpu_report.facts(case, "float64")
    assert found.float64_operations <= most * gpu_report.ROWS


def test_the_report_has_a_row_for_every_call():
    """If not, run `python -m tests.gpu_report`."""
    listed = re.findall(r"^\| `(.*?)`", gpu_report.PAGE.read_text("utf-8"), re.M)
    assert set(listed) == {case.name for case in CASES}


@pytest.mark.slow
@each([case for case in CASES if not case.options and not case.whole][::8])
def test_a_sample_of_them_under_numba(case):
    _assert_is_lean(gpu_report.facts(case, "float32", "numba-cuda"))


@pytest.mark.slow
@both_compilers
@both_dtypes
@each(CORE)
def test_the_core_calls_on_every_architecture(case, dtype, backend):
    found = gpu_report.facts(case, dtype, backend)
    assert dtype == "float64" or found.sectors <= 1.05
    for code in map(found.code, gpu_report.ARCHITECTURES):
        assert (code.spilled_bytes, code.has_float64) == (0, dtype == "float64")
    opcodes = found.code().opcodes()
    for access in ("LDG", "STG") if dtype == "float32" else ("LDG",):
        widths = {".128" in op for op in opcodes if op.startswith(access)}
        assert widths == {True} if case.name == "multiply" else True in widths


@both_compilers
def test_the_points_of_a_scan_touch_each_sector_about_once(backend):
    points = _ones(backend, 4096, 4)[:, :3]
    for out in (None, points):
        _assert_is_lean(gpu_report.facts_of(lambda: qg.rotate([1, 2, 3, 4], points, out=out)))  # noqa: B023


@both_compilers
def test_a_broadcast_divides_by_multiplying(backend):
    q, v = _ones(backend, 7, 1, 4), _ones(backend, 7, 90, 3)
    (ptx,) = gpu_report.facts_of(lambda: qg.rotate(q, v)).kernels
    assert "mul.hi.u64" in ptx
    assert not re.search(r"(div|rem)\.[su](32|64)", ptx)


@pytest.mark.parametrize("divisor", [2, 3, 7, 90, 2**31, 2**32 + 1, 2**62 + 1, 2**63 - 1])
def test_that_division_is_exact_for_any_row_number(divisor):
    factor, shift = reciprocal(divisor)
    assert np.int64(factor) == factor
    last = (2**63 - 1) // divisor * divisor
    for n in (0, divisor - 1, divisor, last - 1, last, 2**63 - 1):
        assert n * (factor % 2**64) >> 64 >> shift == n // divisor


@both_compilers
def test_rows_read_through_an_index_come_128_bits_at_a_time(backend):
    arrays = [_ones(backend, *shape) for shape in ((5, 4, 4), (256, 3), (256, 4))]
    joints = qg.to_device(np.zeros((256, 4), "int32"), backend=backend)
    found = gpu_report.facts_of(lambda: qg.animation.skin(*arrays[:2], joints, arrays[2]))
    assert found.kernels[-1].count("ld.global.v4.f32") >= 4 * 3


def test_the_measures_see_what_they_are_for(monkeypatch):
    source = kernel_source("rotate", "numba-cuda", FLOAT32)
    assert "float32(1.0) /" in source
    ptx = compilers.numba_ptx(source.replace("float32(1.0) /", "1.1 /"))
    assert gpu_report.machine_code(ptx).has_float64

    matrices, points = _ones("cupy", 512, 4, 4), _ones("cupy", 512, 3)
    monkeypatch.setattr(variant, "_mode", lambda *_: "tile")
    assert gpu_report.facts_of(lambda: qg.affine(matrices, points)).bank_conflicts == 16
    monkeypatch.setattr(variant, "_mode", lambda *_: "strided")
    assert gpu_report.facts_of(lambda: qg.rotate([1, 2, 3, 4], points)).sectors == 3
    _eager.plans.clear()


def test_one_host_quaternion_costs_nine_multiplications_a_point():
    program = trace(core.rotate, (np.dtype("float64"), FLOAT32), FLOAT32)
    _, rest = split_off_host_work(program, frozenset("q"))
    ops = [value.op for value in walk(rest.values) if value.op != "input"]
    assert sorted(ops) == ["add"] * 6 + ["mul"] * 9


@both_compilers
@each(CORE)
def test_the_installed_toolkit_compiles_it(case, backend):
    """CI runs this one under CUDA 12 as well."""
    compiler = compilers.nvrtc_ptx if backend == "cupy" else compilers.numba_ptx
    assert gpu_report.machine_code(compiler(kernel_source(case.name, backend, FLOAT32))).registers
