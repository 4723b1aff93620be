"""Lazy arrays, and a real cluster on loopback."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

import quatgpu as qg
from quatgpu._selftest.table import CASES
from quatgpu.cloud import Cloud, read
from quatgpu_kernels.backends import threads
from tests.functions.test_fuse import Q0, Q1, T, V, blend_and_turn
from tests.support import command, each

pytestmark = pytest.mark.frameworks
CYCLE = [0.5, 0.5, 0.5, 0.5]


@pytest.fixture
def da():
    return pytest.importorskip("dask.array")


@each([case for case in CASES if not case.whole])
def test_every_row_wise_function_is_lazy(da, case):
    inputs = case.inputs(30, "float32")
    lazy = case(
        *(da.from_array(rows, (7 + i % 2, *[2] * (rows.ndim - 1))) for i, rows in enumerate(inputs))
    )
    for got, want in zip(lazy, case(*inputs), strict=True):
        assert (type(got), got.shape, got.dtype) == (da.Array, want.shape, want.dtype)
        np.testing.assert_array_equal(got.compute(), want, strict=True)


def test_broadcasting_fusing_and_refusals(da):
    got = blend_and_turn(Q0[:, None], da.from_array(Q1, 9), 0.3, V[0].tolist())
    np.testing.assert_allclose(
        got.compute(), blend_and_turn(Q0[:, None], Q1, 0.3, V[0]), atol=1e-15
    )
    assert qg.norm(da.ones(4, chunks=1)).compute() == 2
    checked = qg.normalize(da.zeros((5, 4)), check=True)
    with pytest.raises(ValueError, match="q is zero"):
        checked.compute()
    with pytest.raises(TypeError, match="q is a Dask array, which only row-wise functions take"):
        qg.mean(da.from_array(Q0))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        qg.norm(da.from_array(Q0)[da.from_array(T) > 0.5])


def test_a_task_starts_no_threads_of_its_own(da, monkeypatch):
    counts, share = [], threads.share
    monkeypatch.setattr(
        threads, "share", lambda *job: (counts.append(threads.count()), share(*job))
    )
    qg.rotate(CYCLE, da.ones((10**6, 3), chunks=(500_000, 3))).compute()
    assert counts == [1, 1]


@pytest.mark.gpu
def test_gpu_chunks_give_gpu_chunks(da):
    chunk = qg.to_device(V, backend="cupy")
    lazy = da.Array({("v", 0, 0): chunk}, "v", ((70,), (3,)), meta=np.empty((0, 0)))
    (part,) = qg.rotate(CYCLE, lazy).to_delayed().ravel()
    assert type(result := part.compute(scheduler="sync")) is type(chunk)
    assert np.array_equal(qg.to_host(result), np.roll(V, 1, 1))


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "memory_limit": "500MB",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_an_array_larger_than_the_workers_memory(da, client):
    points = da.random.default_rng(0).random((60_000_000, 3), chunks=(500_000, 3))
    assert points.nbytes > 2 * 500e6
    errors = abs(qg.rotate(CYCLE, points) - points[:, [2, 0, 1]])
    assert client.compute(errors.max()).result() == 0


@pytest.mark.slow
def test_files_are_complete_after_a_worker_is_lost(client, tmp_path):
    points, out = np.random.default_rng(0).normal(size=(40_000, 3)), tmp_path / "out"
    Cloud(points).write(tmp_path / "first.xyz")
    sources = [tmp_path / f"{i}.xyz" for i in range(16)]
    for source in sources:
        os.link(tmp_path / "first.xyz", source)
    victim = next(iter(client.cluster.workers.values())).process.process
    options = ["-o", out, "--quat-wxyz", *CYCLE, "--scheduler", client.scheduler.address]
    with subprocess.Popen(
        map(str, [sys.executable, "-m", "quatgpu", "rotate", *sources, *options])
    ) as job:
        while job.poll() is None and len(list(out.glob("*.xyz"))) < 3:
            time.sleep(0.01)
        os.kill(victim.pid, 9)
        assert len(list(out.glob("*.xyz"))) < len(sources)
        assert job.wait(200) == 0
    assert sorted(out.glob("*.xyz")) == sorted(out / source.name for source in sources)
    assert len({path.read_bytes() for path in out.glob("*.xyz")}) == 1
    assert np.array_equal(read(out / "0.xyz").points, np.roll(points, 1, 1))


@pytest.mark.slow
def test_workers_warnings_and_errors_reach_the_user(client, tmp_path, capsys):
    Cloud(V.astype("float32") * 1e6).write(far := tmp_path / "far.ply")
    (broken := tmp_path / "broken.ply").write_text("ply")
    options = ["--scheduler", client.scheduler.address, "--overwrite", "-o"]
    said = command(capsys, "rotate", far, broken, *options, tmp_path / "out", status=1)
    assert all(part in said for part in ("lose precision", "broken.ply: truncated", "1 of 2 files"))
    assert "turn it twice" in command(capsys, "rotate", far, *options, far, status=1)
