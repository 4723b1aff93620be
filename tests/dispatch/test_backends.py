"""Choosing a back end, falling back, threads and processes."""

import asyncio
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import quatgpu as qg
from quatgpu_kernels.backends import threads
from quatgpu_kernels.backends.numpy import interpreter as numpy_backend
from tests import simulator
from tests.support import needs_linux, needs_posix, on_cpu, python

Q = np.array([[1.0, 2, 3, 4]] * 2)
SCRIPT = """
import quatgpu as qg
for _ in range(2):
    cloud = qg.to_device([[1.0, 0, 0]])
    print(type(cloud).__module__, qg.to_host(qg.rotate([0, 0, 0, 1], cloud))[0, 0])
"""


@pytest.fixture
def ran_numpy(monkeypatch):
    """Call it to run something, and learn whether the numpy back end did the work."""
    calls, evaluate = [], numpy_backend.evaluate
    monkeypatch.setattr(numpy_backend, "evaluate", lambda *job: calls.append(1) or evaluate(*job))

    def probe(**keywords):
        calls.clear()
        qg.multiply(Q, Q, **keywords)
        return bool(calls)

    return probe


def test_naming_wins_in_order(ran_numpy, monkeypatch):
    assert not ran_numpy()
    monkeypatch.setenv("QUATGPU_BACKEND", "numpy")
    assert ran_numpy()
    with qg.use_backend("simd"):
        assert not ran_numpy()
        assert ran_numpy(backend="numpy")
    assert ran_numpy()
    monkeypatch.setenv("QUATGPU_BACKEND", "gpu")
    with pytest.raises(ValueError, match=r"QUATGPU_BACKEND must be one of cupy, .*; got 'gpu'"):
        ran_numpy()


def test_use_backend_is_per_thread_and_task(ran_numpy):
    async def task(name):
        with qg.use_backend(name):
            await asyncio.sleep(0)
            return ran_numpy()

    async def both():
        return await asyncio.gather(task("numpy"), task("simd"))

    assert asyncio.run(both()) == [True, False]
    with ThreadPoolExecutor(1) as pool:
        pool.submit(int).result()
        with qg.use_backend("numpy"):
            assert not pool.submit(ran_numpy).result()


def test_import_and_cpu_calls_load_nothing_heavy():
    names = {"numba", "llvmlite", "cupy", "cuda", "torch", "jax", "scipy", "dask"}
    heavy = f"print(sorted({names} & set(sys.modules)))"
    code = f"import sys, quatgpu as qg; {heavy}; qg.to_matrix([1, 0, 0, 0]); {heavy}"
    assert python("-c", code).stdout.splitlines() == ["[]", "['llvmlite']"]


def _break(folder, *packages):
    for package in packages:
        (folder / f"{package}.py").write_text(f"raise OSError('{package} is broken')")
    return os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])


def test_broken_gpu_libraries_leave_the_cpu_working(tmp_path):
    done = python("-c", SCRIPT, PYTHONPATH=_break(tmp_path, "cupy", "numba"))
    assert (done.stdout, done.stderr) == ("numpy -1.0\n" * 2, "")


def test_a_hidden_or_absent_gpu_leaves_the_cpu_working():
    done = python("-c", SCRIPT, CUDA_VISIBLE_DEVICES="")
    assert (done.stdout, done.stderr) == ("numpy -1.0\n" * 2, "")


def test_broken_llvm_falls_back_with_one_warning(tmp_path):
    done = python("-W", "always", "-c", SCRIPT, PYTHONPATH=_break(tmp_path, "llvmlite", "cupy"))
    assert done.stdout == "numpy -1.0\n" * 2
    assert done.stderr.count("simd back end failed (OSError: llvmlite is broken)") == 1


@pytest.mark.parametrize(
    ("name", "cure"), [("cupy", "cupy-cuda13"), ("simd", "Reinstall llvmlite")]
)
def test_a_named_back_end_never_falls_back(tmp_path, name, cure):
    broken = _break(tmp_path, "cupy", "llvmlite")
    done = python("-c", SCRIPT, check=False, PYTHONPATH=broken, QUATGPU_BACKEND=name)
    last = done.stderr.splitlines()[-1]
    assert f"BackendUnavailableError: the {name} back end cannot run" in last
    assert "is broken" in last
    assert cure in last


def test_statuses():
    available = {
        name for name, status in qg.backends().items() if status.available and status.detail
    }
    assert list(qg.backends()) == ["cupy", "numba-cuda", "nvrtc", "simd", "numpy"]
    assert available >= ({"simd", "numpy"} if simulator.MODE != "simulated" else set(qg.backends()))


@on_cpu
def test_to_device_and_to_host_copy_unless_told_otherwise(backend):
    for move in (lambda x, **k: qg.to_device(x, backend=backend, **k), qg.to_host):
        assert np.array_equal(move(Q), Q)
        assert not np.shares_memory(move(Q), Q)
        assert np.shares_memory(move(Q, copy=False), Q)


def test_thread_caps(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(threads, "cgroup_quota", lambda: 6)
    assert threads.count() == 6
    monkeypatch.setenv("QUATGPU_NUM_THREADS", "3")
    assert threads.count() == 3
    qg.set_num_threads(5)
    assert threads.count() == 5
    qg.set_num_threads(None)
    monkeypatch.setenv("QUATGPU_NUM_THREADS", "many")
    with pytest.raises(ValueError, match="QUATGPU_NUM_THREADS must be a whole number"):
        threads.count()
    with pytest.raises(ValueError, match="at least 1, got 0"):
        qg.set_num_threads(0)
    with pytest.raises(TypeError, match="got float"):
        qg.set_num_threads(1.5)


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "max 100000"}, None),
        ({"cpu.max": "150000 100000"}, 2),
        ({"a/b/cpu.max": "max 100000", "a/cpu.max": "300000 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
    ],
)
def test_container_quotas(tmp_path, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": "0::/a/b\n", **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert threads.cgroup_quota(tmp_path) == cores


@needs_posix
def test_threads_forks_and_exit_handlers():
    code = """
import atexit, multiprocessing, numpy as np, quatgpu as qg
from concurrent.futures import ThreadPoolExecutor
def right(i):
    v = np.ones((400_000 + i, 3), "fd"[i % 2]) * [1, 2, 3] if i % 3 else np.array([1.0, 2, 3])
    return bool((qg.rotate([1, 1, 1, 1], v, scalar_first=i % 4 < 2) == [3, 1, 2]).all())
with ThreadPoolExecutor(6) as pool:
    busy = pool.map(right, range(12))
    with multiprocessing.get_context("fork").Pool(2) as children:
        print(all(children.map(right, range(12, 18))), all(busy))
atexit.register(lambda: print(right(1)))
"""
    assert python("-c", code).stdout.split() == ["True"] * 3


@needs_linux
@pytest.mark.slow
@on_cpu
@pytest.mark.parametrize("rows", [4_000_000, 40_000_000])
def test_memory_beyond_inputs_and_output(rows, backend):
    code = f"""
import numpy as np, quatgpu as qg
def megabytes(field):
    return next(int(s.split()[1]) for s in open("/proc/self/status") if s.startswith(field)) / 1024
def calls(n):
    q, m, t = data[:n], matrices[:n], times[:n]
    yield lambda: qg.to_matrix(q, out=m)
    yield lambda: qg.from_matrix(m, out=q)
    yield lambda: qg.multiply(q[0].copy(), q)
    yield lambda: qg.rotate(q[:n // 8, None], q.reshape(-1, 8, 4)[..., :3])
    yield lambda: qg.rotate([1, 2, 3, 4], q[:, 1:], out=q[:, 1:], check=True)
    yield lambda: qg.slerp(q[::-1], np.broadcast_to(q[0], q.shape), t)
data, matrices = np.ones(({rows}, 4), "f"), np.ones(({rows}, 3, 3), "f")
times = np.full({rows}, 0.5)
for warm_up, call in zip(calls(8192), calls({rows})):
    warm_up()
    open("/proc/self/clear_refs", "w").write("5")
    before, result = megabytes("VmRSS"), call()
    fresh = not any(np.may_share_memory(result, old) for old in (data, matrices))
    print(megabytes("VmHWM") - before - result.nbytes / 2**20 * fresh)
    del result
"""
    extra = [float(line) for line in python("-c", code, QUATGPU_BACKEND=backend).stdout.split()]
    assert len(extra) == 6
    assert max(extra) < 16
