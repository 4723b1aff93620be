"""For the tests and for the examples in docstrings: decide once how the GPU back ends run."""

import gc
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import quatgpu as qg
from tests import simulator

pytest_plugins = ["tests.skips"]
# These import their library at once, and hold no examples.
collect_ignore = ["quatgpu/_frameworks"]

for variable in ("QUATGPU_BACKEND", "QUATGPU_NUM_THREADS"):
    os.environ.pop(variable, None)
# Not the user's own cache. Workers and subprocesses inherit it, and so share their kernels.
os.environ.setdefault("QUATGPU_CACHE_DIR", str(Path(__file__).parent / ".kernel_cache"))
if simulator.MODE == "simulated":
    simulator.install()


@pytest.fixture(autouse=True)
def _names_for_examples(doctest_namespace):
    doctest_namespace.update(np=np, qg=qg)


def pytest_collection_finish():
    """Numba's compiler makes millions of objects, and each collection would walk the whole heap."""
    gc.freeze()
    gc.set_threshold(100_000)


def pytest_runtest_setup(item):
    if item.get_closest_marker("simulated") and simulator.MODE != "simulated":
        pytest.skip("needs the simulated GPU")
    if item.get_closest_marker("gpu") and simulator.MODE == "absent":
        pytest.skip("needs a GPU, or the test-cuda extra")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    is_complete = sys.platform == "linux" and simulator.MODE != "real"
    if report.skipped and os.environ.get("CI") and is_complete:
        report.outcome, report.longrepr = "failed", f"nothing may skip in CI: {report.longrepr}"
    return report


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("how each back end ran")
    for name, compiler in {"cupy": "NVRTC", "numba-cuda": "Numba", "nvrtc": "NVRTC"}.items():
        way = {
            "real": "on a real GPU",
            "absent": "not run: no GPU and no CUDA compilers",
            "simulated": f"NOT on a GPU: compiled by {compiler}, its PTX executed on the CPU",
        }[simulator.MODE]
        terminalreporter.line(f"{name:<11} {way}")
    for name in ("simd", "numpy"):
        terminalreporter.line(f"{name:<11} on the CPU")
