"""Streams, devices, transfers and other libraries' arrays, through the public API."""

import gc
import sys
import time
import weakref
from contextlib import contextmanager

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatgpu as qg
from quatgpu._selftest import exchange
from quatgpu_kernels.backends.cuda import holds, transfer
from quatgpu_kernels.backends.views import DeviceArray
from tests.simulator import fake_jax
from tests.simulator.machine import machine
from tests.support import assert_within, on_cpu, on_gpu, python

pytestmark = [pytest.mark.gpu, pytest.mark.simulated]

TURN = [0.5, 0.5, 0.5, 0.5]
POINTS = np.random.default_rng(0).normal(size=(700, 3)).astype("float32")
TURNED = np.roll(POINTS, 1, axis=1)


@pytest.fixture(autouse=True)
def _idle_machine(monkeypatch):
    import cupy

    machine.drain()
    machine.reset_records()
    monkeypatch.setitem(sys.modules, "jax", fake_jax.jax)
    with cupy.cuda.using_allocator(cupy.cuda.MemoryPool().malloc):
        yield


def _library(backend):
    import cupy
    from numba import cuda

    return cuda if backend == "numba-cuda" else cupy


def _on_device(backend, device):
    library = _library(backend)
    return library.cuda.Device(device) if backend != "numba-cuda" else library.gpus[device]


@contextmanager
def _new_stream(backend):
    """Its handle, and a way to put an array on it."""
    library = _library(backend)
    if backend != "numba-cuda":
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
        results = [qg.rotate(turn, cloud, backend=backend) for turn in (q, TURN, np.array(TURN))]
        assert (machine.waits, machine.copies) == (0, [])
        assert [launch.stream for launch in machine.launches] == [handle] * 3
        assert {launch.name.startswith("rotate") for launch in machine.launches} == {
            backend != "numba-cuda"
        }
        for result in results:
            assert type(result) is type(cloud)
            assert np.array_equal(qg.to_host(result), TURNED)


@on_gpu
def test_a_host_batch_beside_gpu_data_goes_up_without_a_wait(backend):
    cloud, q = qg.to_device(POINTS.reshape(7, 100, 3), backend=backend), np.ones((7, 1, 4))
    machine.reset_records()
    result = qg.rotate(np.broadcast_to(q, (7, 100, 4)), cloud, backend=backend)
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
    result = qg.rotate(TURN, cloud, backend=backend)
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


@pytest.mark.parametrize("kind", ["cupy", "numba-cuda"])
def test_no_room_for_a_result(kind, monkeypatch):
    cloud = qg.to_device(POINTS, backend=kind)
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
def test_what_selftest_checks(backend):
    errors = {check.name: check.measure() for check in exchange.checks(backend, 700, [])}
    assert {name.split()[0] for name in errors} == {"host", "CuPy:", "Numba:", "JAX:"}
    assert errors == dict.fromkeys(errors, 0)


@on_gpu
@pytest.mark.parametrize("call", [qg.normalize, qg.mean, qg.to_host, qg.to_device])
@pytest.mark.parametrize("kind", ["cupy", "numba-cuda", "simd"])
def test_a_stream_chosen_with_use_stays_current(kind, call, backend):
    cupy, q = _library("cupy"), qg.to_device(np.ones((9000, 4)), backend=kind)
    with cupy.cuda.Stream(), qg.use_backend(backend):
        (stream := cupy.cuda.Stream(non_blocking=True)).use()
        call(q)
        assert cupy.cuda.get_current_stream() == stream


@on_gpu
def test_data_on_the_second_gpu_makes_no_context_on_the_first(backend):
    code = f"""
from tests import simulator; simulator.install()
import cupy, numpy as np, quatgpu as qg
from concurrent.futures import ThreadPoolExecutor
from tests.simulator.machine import machine
cupy.cuda.Device(1).use()
q = qg.to_device(np.ones((9, 4)), backend="{backend}")
def work():
    qg.backends()
    qg.to_host(qg.multiply(np.ones((9, 4)), q, backend="{backend}"))
    return machine.current.stack, cupy.cuda.runtime.getDevice()
print(ThreadPoolExecutor().submit(work).result(), machine.contexts)
"""
    assert python("-W", "error", "-c", code).stdout == "([], 0) {1}\n"


@on_gpu
def test_a_repeated_call_takes_its_scratch_from_a_pool(backend):
    q, out = (qg.to_device(np.ones(shape), backend=backend) for shape in ((9000, 4), 4))
    for _ in range(2):
        machine.reset_records()
        qg.mean(q, out=out, backend=backend)
        qg.normalize(q[1:], out=q[:-1], backend=backend)
    assert (machine.allocated, machine.waits) == ([], 0)


@on_gpu
def test_streaming_again_takes_no_more_memory(backend, monkeypatch):
    monkeypatch.setattr(transfer, "CHUNK_BYTES", 2400)
    for _ in range(2):
        machine.reset_records()
        assert np.array_equal(qg.rotate(TURN, POINTS, backend=backend), TURNED)
    assert machine.allocated == []


@on_gpu
def test_a_jax_input_outlives_the_kernel_that_reads_it(backend):
    jax = fake_jax.jax
    cloud = jax.device_put(POINTS)
    result, alive = qg.rotate(TURN, cloud, backend=backend), weakref.ref(cloud._owner)
    assert (machine.waits, machine.copies) == (0, [])
    with pytest.raises(TypeError, match="out is a kind of array that cannot be changed"):
        qg.rotate(TURN, result, out=result)
    del cloud
    np.asarray(jax.device_put(POINTS * 0))  # It would get the same memory, and overtake.
    assert np.array_equal(np.asarray(result), TURNED)

    machine.drain()
    deadline = time.monotonic() + 30
    while alive() and time.monotonic() < deadline:  # No further call is needed to let it go.
        time.sleep(0.01)
    assert not alive()


@on_gpu
def test_a_jax_result_is_not_handed_out_again_while_jax_reads_it(backend):
    cloud = fake_jax.jax.device_put(POINTS)
    copy = qg.rotate(TURN, cloud, backend=backend).copy()
    machine.finish(0, 0)
    holds.borrowed.release()
    qg.to_host(qg.rotate([0, 0, 0, 0], cloud, backend=backend))
    assert np.array_equal(np.asarray(copy), TURNED)


@on_gpu
def test_a_dropped_jax_result_is_not_handed_out_before_it_is_written(backend):
    jax = fake_jax.jax
    qg.rotate([0, 0, 0, 0], jax.device_put(POINTS), backend=backend)
    others = [jax.numpy.empty((9216,), np.uint8) for _ in range(9)]
    np.asarray(others[-1])
    machine.drain()
    assert not any(np.asarray(other).any() for other in others)


def test_nvrtc_makes_machine_code_unless_the_gpu_is_too_new_or_too_old():
    from quatgpu_kernels.backends.cuda.nvrtc_queue import target_for

    assert [target_for(gpu, [75, 80, 90]) for gpu in (80, 130)] == ["sm_80", "compute_90"]
    with pytest.raises(RuntimeError, match=r"has dropped GPUs of capability 6\.1"):
        target_for(61, [75, 80, 90])


@on_gpu
@pytest.mark.parametrize("step", [1, 2], ids=["packed", "strided"])
def test_the_last_block_beyond_2_to_the_32_rows(step, backend):
    """The arrays exist only where they are touched, and only the grid's last blocks run."""
    rows, library = 2**32 + 300, _library(backend)
    empty = library.empty if backend != "numba-cuda" else library.device_array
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
    if backend != "numba-cuda":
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


@on_gpu
@pytest.mark.parametrize("count", [255, 256, 700])
def test_rows_that_the_batch_repeats(count, backend):
    q = qg.random((3, 1), rng=0, dtype="float32")
    got = qg.rotate(q, qg.to_device(POINTS[:count], backend=backend), backend=backend)
    turns = Rotation.from_quat(q[:, 0], scalar_first=True)
    assert_within(4, qg.to_host(got), [turn.apply(POINTS[:count]) for turn in turns])
