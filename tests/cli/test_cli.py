"""`info`, `demo`, `kernel` and `selftest`."""

import dataclasses
import re
import sys

import numpy as np
import pytest

import quatgpu as qg
from quatgpu._cli import main
from quatgpu._selftest import exchange, table
from quatgpu_kernels.backends.listing import operations
from quatgpu_kernels.backends.simd import jit
from tests.simulator import compilers, fake_jax
from tests.support import CPU, on_all, python


def test_info_lists_every_back_end(capsys):
    assert main(["info"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[3:]] == list(
        qg.backends()
    )


@on_all
def test_demo(backend, capsys):
    assert main(["demo", "--rows", "6e2", "--backend", backend]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith(f"back end: {backend}")
    assert printed.count("a second") == 2
    errors = [float(error) for error in re.findall(r"([\d.]+) eps", printed)]
    assert len(errors) == 2
    assert 0 < min(errors) <= max(errors) <= 4


def test_a_printed_simd_kernel_compiles(capsys):
    assert main(["kernel", "slerp", "--dtype", "float64", "--backend", "simd"]) == 0
    assert "kernel" in jit.assembly(capsys.readouterr().out, jit.host_target())


@pytest.mark.slow
def test_every_listed_kernel_prints(capsys):
    for name in operations():
        assert main(["kernel", name, "--backend", "cupy"]) == 0
        assert f"{name}_kernel(" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["mean", "cumulative_product"])
def test_a_printed_fold_is_valid_llvm(name, capsys):
    assert main(["kernel", name, "--backend", "simd"]) == 0
    assert "kernel:" in jit.assembly(capsys.readouterr().out, jit.host_target())


@pytest.mark.gpu
@pytest.mark.simulated
@pytest.mark.parametrize(
    ("backend", "compiler"), [("cupy", compilers.nvrtc_ptx), ("numba-cuda", compilers.numba_ptx)]
)
def test_a_printed_gpu_kernel_compiles(backend, compiler, capsys):
    assert main(["kernel", "to_matrix", "--backend", backend]) == 0
    assert ".entry" in compiler(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("arguments", "environment", "status", "message"),
    [
        ("kernel spin --backend cupy", {}, 1, "no kernel is named 'spin'; there are "),
        ("kernel rotate --backend numpy", {}, 1, "generates no kernels"),
        ("demo --backend cupy", {"CUDA_VISIBLE_DEVICES": ""}, 1, "the cupy back end cannot run"),
        ("demo", {"QUATGPU_BACKEND": "fast"}, 1, "QUATGPU_BACKEND must be one of"),
        ("demo --back simd", {}, 2, "unrecognized arguments"),
        ("demo --rows -1e3", {}, 2, "invalid count value: '-1e3'"),
        ("", {}, 2, "required"),
    ],
)
def test_failures_are_one_line_and_no_traceback(arguments, environment, status, message):
    done = python("-m", "quatgpu", *arguments.split(), check=False, **environment)
    assert done.returncode == status
    assert message in done.stderr.splitlines()[-1]
    assert status == 2 or len(done.stderr.splitlines()) == 1


@on_all
def test_selftest_passes(backend, capsys, monkeypatch):
    monkeypatch.setattr(table, "CASES", table.CORE[:2])
    monkeypatch.setattr(exchange, "_TIMED_CALLS", 1)
    if "simulated" in qg.backends()[backend].detail:
        monkeypatch.setitem(sys.modules, "jax", fake_jax.jax)
    assert main(["selftest", "--rows", "300", "--backend", backend]) == 0
    printed = capsys.readouterr().out
    assert re.search(rf"{backend} +rotate float64 +[\d.]+ +8 +[\d.]+  ok", printed)
    assert ("streamed in chunks" in printed) == (backend not in CPU)


def test_selftest_fails_on_a_mismatch_or_a_crash(capsys, monkeypatch):
    def wrong(q, backend, **keywords):
        return qg.to_matrix(q, **keywords) * np.float32(1 + 1e-5 * (backend == "simd"))

    def crashes(q, **keywords):
        raise RuntimeError("launch failed")

    cases = [dataclasses.replace(table.CORE[2], function=function) for function in (wrong, crashes)]
    monkeypatch.setattr(table, "CASES", cases)
    assert main(["selftest", "--backend", "simd"]) == 1
    printed = capsys.readouterr().out
    assert printed.count("FAILED") == 4
    assert "RuntimeError: launch failed" in printed
