"""The vector code for other processors than this one, and its elementary functions."""

import ctypes
import mmap
import re
from functools import partial

import mpmath as mp
import numpy as np
import pytest

import quatgpu as qg
from quatgpu._eager import plans
from quatgpu._selftest.compare import allowed, error_on
from quatgpu._selftest.table import CASES
from quatgpu_kernels.backends import simd
from quatgpu_kernels.backends.listing import kernel_source
from quatgpu_kernels.backends.protocol import run_once
from quatgpu_kernels.backends.simd import jit
from quatgpu_kernels.backends.simd.variant import Target
from quatgpu_kernels.ir.graph import apply
from quatgpu_kernels.numerics import coefficients
from quatgpu_kernels.tracing.operation import NUMBER, operation, trace
from tests.support import ROOT, both_dtypes, needs_posix, python

_HOST = jit.host_target()


def _triple(architecture):
    """This system's own where the code can run, since each has its way to call a function."""
    is_own = _HOST.triple.replace("arm64", "aarch64").startswith(architecture)
    return _HOST.triple if is_own else f"{architecture}-unknown-linux-gnu"


_X86 = _triple("x86_64")
# The target, the feature that this CPU needs to run it, and a vector product in its assembly.
TARGETS = {
    "sse2": (Target(_X86, "x86-64", "", 16, False), "sse2", r"\smulp[sd]\s.*xmm"),
    "avx2": (Target(_X86, "x86-64-v3", "", 32, True), "avx2", r"vfmadd\d+p[sd].*ymm"),
    "avx512": (Target(_X86, "x86-64-v4", "", 64, True), "avx512f", r"vfmadd\d+p[sd].*zmm"),
    "neon": (
        Target(_triple("aarch64"), "generic", "", 16, True),
        "neon",
        r"fmla(\s+v\d+)?\.(4s|2d)",
    ),
}
_RUNNABLE = [
    name
    for name, (target, feature, _) in TARGETS.items()
    if target.triple == _HOST.triple and (feature == "neon" or f"+{feature}" in _HOST.features)
]


@pytest.fixture(params=_RUNNABLE)
def target(request, monkeypatch):
    monkeypatch.setattr(jit, "host_target", lambda: TARGETS[request.param][0])
    plans.clear()
    yield
    plans.clear()


@both_dtypes
@pytest.mark.parametrize("name", TARGETS)
def test_compiles_to_vector_code_with_no_calls(name, dtype):
    target, _, vector_product = TARGETS[name]
    for function in ("multiply", "rotate", "to_matrix", "from_matrix", "slerp"):
        assembly = jit.assembly(kernel_source(function, "simd", np.dtype(dtype), target), target)
        assert re.search(vector_product, assembly)
        assert not re.search(r"^\s(call|blr?\s)", assembly, re.M)


@pytest.mark.slow
@both_dtypes
def test_each_instruction_set_that_this_cpu_has(target, dtype):
    for case in CASES:
        for layout in ("packed", "columns") if case.limit == 4 else ("packed",):
            assert error_on("simd", case, dtype, layout, 99) <= allowed(case, dtype), case.name


@pytest.mark.parametrize("length", [8, 9, 15, 16, 17, 100, 1001])
def test_runs_of_a_broadcast_row_end_where_they_should(target, length):
    """On several threads too, whose pieces start in the middle of a run."""
    rng = np.random.default_rng(length)
    shape = (400_000 // length, length)
    q, v = (
        rng.standard_normal((shape[0], 1, 4), "float32"),
        rng.standard_normal((*shape, 4), "float32"),
    )
    q[::7] *= 1e20
    # SLERP is long enough for the widest vectors, and keeps a truth value for each run.
    t = rng.uniform(-0.2, 1.2, (shape[0], 1))
    jobs = [(qg.rotate, v[..., :3].copy()), (qg.multiply, v), (partial(qg.slerp, t=t), v)]
    for function, other in jobs:
        assert np.array_equal(
            function(q, other, backend="simd"), function(q.repeat(length, 1), other, backend="simd")
        )


@needs_posix
def test_padded_rows_are_not_read_beyond_their_end(target):
    """The last row ends at a page that may not be touched."""
    memory = np.frombuffer(mmap.mmap(-1, 2 * mmap.PAGESIZE), "float32")
    guard = ctypes.c_void_p(memory.ctypes.data + mmap.PAGESIZE)
    assert ctypes.CDLL(None).mprotect(guard, ctypes.c_size_t(mmap.PAGESIZE), 0) == 0
    scan = memory[: mmap.PAGESIZE // 4].reshape(-1, 4)
    scan[:] = 0, 1, 2, 3
    assert (qg.rotate([1, 1, 1, 1], scan[:, 1:], backend="simd") == [3, 1, 2]).all()


def _samples(name, dtype):
    rng, info = np.random.default_rng(0), np.finfo(dtype)
    wide = 2 ** rng.uniform(info.minexp - info.nmant, info.maxexp - 0.01, 600) * rng.choice(
        [-1, 1], 600
    )
    near = [*rng.normal(size=600), *(1 + 1e-4 * rng.normal(size=50)), info.max, info.tiny]
    if name in ("sin", "cos"):
        # Near multiples of π/2, with the closest that each type holds.
        near += [*(np.pi / 2 * np.round(2 ** rng.uniform(0, 30, 400))), 16367173 * 2.0**72]
        near += [6381956970095103 * 2.0**797] * (dtype == "float64")
    if name.startswith("exp"):
        wide[::2] = rng.uniform(info.minexp, info.maxexp, 300) * np.log(2)
        wide, near = np.clip(wide, -2000, 2000), near[:-2]
    x = np.concatenate([wide, near]).astype(dtype)
    x = abs(x) if name == "log" else np.where(x > -1, x, -x) if name == "log1p" else x
    return [x, rng.permutation(x)] if name == "atan2" else [x]


def _on_simd(name, inputs):
    op = operation(**{f"x{i}": NUMBER for i in range(len(inputs))})(lambda *x: apply(name, *x))
    out = np.empty_like(inputs[0])
    run_once(simd, trace(op, (out.dtype,) * len(inputs), out.dtype), out.shape, [*inputs, out])
    return out


@both_dtypes
@pytest.mark.parametrize("name", ["sin", "cos", "atan2", "exp", "expm1", "log", "log1p"])
def test_elementary_functions_over_their_whole_range(target, name, dtype):
    inputs, info = _samples(name, dtype), np.finfo(dtype)
    with mp.workdps(40):
        for got, *row in zip(_on_simd(name, inputs).tolist(), *(x.tolist() for x in inputs)):
            want = getattr(mp, name)(*row)
            if abs(want) > float(info.max):
                assert got == np.inf
            else:
                assert abs(got - want) <= 2.5 * float(info.eps) * max(
                    abs(want), float(info.tiny)
                ), row

    edges = np.array([0, -0.0, 1, -1, -2, np.inf, -np.inf, np.nan], dtype)
    edges = [x.ravel() for x in np.meshgrid(*[edges] * len(inputs))]
    with np.errstate(all="ignore"):
        want = getattr(np, name)(*edges)
    np.testing.assert_allclose(_on_simd(name, edges), want, rtol=3 * info.eps)


@pytest.mark.slow
def test_the_polynomial_tables_are_what_their_script_makes():
    with open(coefficients.__file__, encoding="utf-8") as file:
        assert python(ROOT / "tools" / "fit_polynomials.py").stdout == file.read()


@pytest.mark.parametrize("rows", [1, 5, 16, 37, 1000])
def test_rows_in_fortran_order_give_the_same_bits(rows):
    q, v = qg.random(rows, rng=0), np.random.default_rng(0).normal(size=(rows, 3)).astype("float32")
    assert np.array_equal(qg.rotate(np.asfortranarray(q), np.asfortranarray(v)), qg.rotate(q, v))
