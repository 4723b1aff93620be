"""Streams, devices, transfers and other libraries' arrays, through the public API."""

import gc
import sys
from contextlib import contextmanager

import numpy as np
import pytest

import quatgpu as qg
from quatgpu._selftest import exchange
from quatgpu_kernels.backends.cuda import transfer
from quatgpu_kernels.backends.views import DeviceArray
from tests.simulator import fake_frameworks
from tests.simulator.machine import machine
from tests.support import assert_within, on_cpu, on_gpu

pytestmark = [pytest.mark.gpu, pytest.mark.simulated]

TURN = [0.5, 0.5, 0.5, 0.5]
POINTS = np.random.default_rng(0).normal(size=(700, 3)).astype("float32")
TURNED = np.roll(POINTS, 1, axis=1)


@pytest.fixture(autouse=True)
def _idle_machine(monkeypatch):
    import cupy

    machine.drain()
    machine.reset_records()
    monkeypatch.setitem(sys.modules, "torch", fake_frameworks.torch)
    monkeypatch.setitem(sys.modules, "jax", fake_frameworks.jax)
    with cupy.cuda.using_allocator(cupy.cuda.MemoryPool().malloc):
        yield


def _library(backend):
    import cupy
    from numba import cuda

    return cupy if backend == "cupy" else cuda


def _on_device(backend, device):
    library = _library(backend)
    return library.cuda.Device(device) if backend == "cupy" else library.gpus[device]


@contextmanager
def _new_stream(backend):
    """Its handle, and a way to put an array on it."""
    library = _library(backend)
    if backend == "cupy":
        with library.cuda.Stream(non_blocking=True) as stream:
            yield stream.ptr, qg.to_device
    else:
        stream = library.external_stream(machine.new_stream(0, blocking=False))
        yield int(stream), lambda array: library.to_device(array, stream)


@on_gpu
def test_one_launch_no_copy_no_wait_on_the_callers_stream(backend):
    with _new_stream(backend) as (handle, put):
        q, cloud = put(np.ones((700, 4), "float32")), put(POINTS)
        machine.reset_records()
        results = [qg.rotate(q, cloud), qg.rotate(TURN, cloud), qg.rotate(np.array(TURN), cloud)]
        assert (machine.waits, machine.copies) == (0, [])
        assert [launch.stream for launch in machine.launches] == [handle] * 3
        assert {launch.name.startswith("rotate") for launch in machine.launches} == {
            backend == "cupy"
        }
        for result in results:
            assert type(result) is type(cloud)
            assert np.array_equal(qg.to_host(result), TURNED)


@on_gpu
def test_a_host_batch_beside_gpu_data_goes_up_without_a_wait(backend):
    cloud, q = qg.to_device(POINTS.reshape(7, 100, 3), backend=backend), np.ones((7, 1, 4))
    machine.reset_records()
    result = qg.rotate(np.broadcast_to(q, (7, 100, 4)), cloud)
    assert machine.waits == 0
    assert machine.copies == [("up", q.nbytes, 0, True)]
    q[:] = np.nan
    gc.collect()
    assert np.array_equal(qg.to_host(result).reshape(-1, 3), TURNED)


@on_gpu
def test_empty_batches_launch_nothing(backend):
    cloud = qg.to_device(POINTS[:0], backend=backend)
    result = qg.rotate(TURN, cloud, check=True)
    assert (type(result), result.shape, machine.launches) == (type(cloud), (0, 3), [])
    assert qg.rotate(TURN, POINTS[:0], backend=backend).shape == qg.to_host(result).shape


@on_gpu
def test_work_runs_on_the_datas_device(backend):
    with _on_device(backend, 1):
        cloud = qg.to_device(POINTS, backend=backend)
    result = qg.rotate(TURN, cloud)
    assert [launch.device for launch in machine.launches] == [1]
    assert np.array_equal(qg.to_host(result), TURNED)
    elsewhere = qg.to_device(np.ones((700, 4)), backend=backend)
    with pytest.raises(ValueError, match="q is on GPU 0 and v is on GPU 1"):
        qg.rotate(elsewhere, cloud)
    with pytest.raises(ValueError, match="out is on GPU 0, but the result is on GPU 1"):
        qg.rotate(TURN, cloud, out=qg.to_device(POINTS, backend=backend))
    with pytest.raises(ValueError, match="out is on the host, but the result is on GPU 1"):
        qg.rotate(TURN, cloud, out=POINTS.copy())


@on_gpu
def test_arguments_on_two_streams_are_ordered_both_ways(backend):
    with _new_stream("numba-cuda") as (_, put), _new_stream("cupy"):
        q = qg.multiply(
            [0, 1, 0, 0], put(np.tile([1, -1, 1, -1], (700, 1)).astype("float32")), dtype="float32"
        )
        result = qg.rotate(q, qg.to_device(POINTS), backend=backend)
        qg.to_host(qg.multiply([0, 0, 0, 0], q, out=q, dtype="float32"))  # It must not overtake.
        assert np.array_equal(qg.to_host(result), TURNED)


@on_gpu
def test_host_arrays_stream_through_a_small_gpu(backend, monkeypatch):
    gc.collect()
    _library("numba-cuda").current_context().deallocations.clear()
    machine.drain()
    monkeypatch.setattr(transfer, "CHUNK_BYTES", 24_000)
    monkeypatch.setattr(machine, "capacity", machine.used(0) + 80_000)
    points = np.tile(POINTS, (20, 1))
    with pytest.raises(MemoryError, match=r"GPU 0 has no room for 168,000 .* name a GPU back end"):
        qg.to_device(points, backend=backend)
    assert qg.rotate(TURN, points, out=points, backend=backend) is points
    assert np.array_equal(points, np.tile(TURNED, (20, 1)))
    assert len(machine.launches) == 14
    assert all(pinned for *_, pinned in machine.copies)
    assert len({stream for _, _, stream, _ in machine.copies[:6]}) == 3


@pytest.mark.parametrize("kind", ["cupy", "numba-cuda", "torch"])
def test_no_room_for_a_result(kind, monkeypatch):
    torch = fake_frameworks.torch
    cloud = (
        torch.from_numpy(POINTS).cuda() if kind == "torch" else qg.to_device(POINTS, backend=kind)
    )
    monkeypatch.setattr(machine, "capacity", 0)
    with pytest.raises(MemoryError, match=r"GPU 0 has no room for 8,400 more bytes. .*out="):
        qg.rotate(TURN, cloud)


@on_gpu
def test_a_large_upload_goes_in_pieces(backend, monkeypatch):
    monkeypatch.setattr(transfer, "CHUNK_BYTES", 1000)
    cube = POINTS.reshape(2, 350, 3)[:, ::-1].astype(">f4")
    assert np.array_equal(qg.to_host(qg.to_device(cube, backend=backend)), cube)
    assert max(size for way, size, *_ in machine.copies if way == "up") <= 1000


@on_cpu
@pytest.mark.parametrize("kind", ["cupy", "numba-cuda"])
def test_a_named_cpu_back_end_copies_gpu_data_over_and_back(kind, backend):
    cloud = qg.to_device(POINTS, backend=kind)
    result = qg.rotate(TURN, cloud, backend=backend)
    qg.rotate(TURN, cloud[1::2], out=cloud[::2], backend=backend)
    assert type(result) is type(cloud)
    assert np.array_equal(qg.to_host(result), TURNED)
    assert np.array_equal(qg.to_host(cloud).reshape(-1, 6), np.hstack([TURNED, POINTS])[1::2])
    assert not any("rotate" in launch.name for launch in machine.launches)


@on_gpu
def test_to_device_copies_gpu_data_unless_told_otherwise(backend):
    cloud = qg.to_device(POINTS, backend=backend)
    twin = qg.to_device(cloud)
    qg.rotate(TURN, cloud, out=cloud)
    assert qg.to_device(cloud, copy=False) is cloud
    assert type(twin) is type(cloud)
    assert np.array_equal(qg.to_host(twin), POINTS)


@on_gpu
def test_each_librarys_arrays_go_in_and_come_back(backend):
    errors = {name.split()[0]: check() for name, check in exchange.checks(backend, 700)}
    assert errors == dict.fromkeys(["host", "CuPy", "Numba", "PyTorch", "JAX"], 0)


@on_gpu
def test_torch_tensors_use_torchs_stream_and_memory(backend):
    torch = fake_frameworks.torch
    with torch.cuda.stream(stream := torch.cuda.Stream()):
        scan = torch.from_numpy(np.hstack([POINTS, POINTS])).cuda()
        view = scan[:, 1:4]
        machine.reset_records()
        assert qg.rotate(TURN, view, out=view, backend=backend) is view
        assert (machine.waits, machine.copies, view._version) == (0, [], 1)
        assert [launch.stream for launch in machine.launches] == [stream.cuda_stream]
        assert np.array_equal(scan.cpu().numpy()[:, 1:4], POINTS)


@on_gpu
def test_a_jax_array_outlives_the_kernel_that_reads_it(backend):
    jax = fake_frameworks.jax
    cloud = jax.device_put(POINTS)
    machine.reset_records()
    its_stream, result = cloud._stream, qg.rotate(TURN, cloud, backend=backend)
    assert (machine.waits, machine.copies) == (0, [])
    with pytest.raises(TypeError, match="out is a kind of array that cannot be changed"):
        qg.rotate(TURN, result, out=result)
    del cloud
    gc.collect()
    its_stream.synchronize()
    assert np.array_equal(qg.to_host(result), TURNED)


@on_gpu
@pytest.mark.parametrize("step", [1, 2], ids=["packed", "strided"])
def test_the_last_block_beyond_2_to_the_32_rows(step, backend):
    """The arrays exist only where they are touched, and only the grid's last blocks run."""
    rows, library = 2**32 + 300, _library(backend)
    empty = library.empty if backend == "cupy" else library.device_array
    q, v, out = (
        empty((rows, 4), "float32"),
        empty((rows, 3 * step), "float32"),
        empty((rows, 3), "float32"),
    )
    tail = slice(rows - 300, rows)
    qg.multiply(
        TURN,
        qg.to_device(np.tile(np.float32([1, 0, 0, 0]), (300, 1)), backend=backend),
        out=q[tail],
        dtype="float32",
    )
    qg.rotate([1, 0, 0, 0], qg.to_device(POINTS[:300], backend=backend), out=v[tail][:, :3])
    machine.drain()
    machine.last_blocks = 2
    qg.rotate(q, v if step == 1 else _first_columns(v, backend), out=out)
    machine.drain()
    assert_within(0, qg.to_host(out[tail]), TURNED[:300])


def _first_columns(array, backend):
    if backend == "cupy":
        return array[:, :3]
    # Numba's own slicing would list every row.
    interface = array.__cuda_array_interface__ | {
        "shape": (len(array), 3),
        "strides": array.strides,
    }
    return _library(backend).from_cuda_array_interface(interface, owner=array)


@pytest.mark.parametrize(
    "index",
    [1, (..., None), (slice(None, None, -2), 0), (None, ..., slice(1, 9)), (-1, slice(3, 1)), ()],
)
def test_device_views_index_as_numpy_does(index):
    host = np.zeros((5, 4, 3), "float32")
    want, got = (
        host[index],
        DeviceArray(host.ctypes.data, host.shape, host.strides, host.dtype, 0, None)[index],
    )
    assert got.shape == want.shape
    assert not want.size or (got.address, got.strides) == (want.ctypes.data, want.strides)
