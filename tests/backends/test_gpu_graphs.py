"""Calls in a CUDA graph, through the real CuPy. `tests/cuda_torch` has the same for PyTorch."""

import gc

import numpy as np
import pytest

import quatgpu as qg
from quatgpu import _eager
from quatgpu._arrays.constant import Constant
from quatgpu._selftest import exchange, libraries
from quatgpu._selftest.compare import allowed
from quatgpu._selftest.table import CASES
from quatgpu_kernels.backends import registry
from quatgpu_kernels.backends.cuda import holds
from tests.simulator.machine import machine
from tests.support import each, on_gpu

pytestmark = pytest.mark.gpu


@pytest.mark.slow
@each(CASES)
def test_every_call_replays_on_new_data(case):
    assert exchange.replay_error(libraries.Cupy(), "cupy", case, 96) <= allowed(case, "float32")


@on_gpu
def test_a_graph_outlives_the_plan_whose_tables_it_reads(backend):
    cupy, q, t = libraries.Cupy(), qg.random((5, 3), rng=0), np.ones((5, 3, 3))
    with cupy.new_stream():
        arrays = cupy.put(q), cupy.put(t)

        def call():
            return qg.animation.forward_kinematics([-1, 0, 1], *arrays, backend=backend)

        call()
        results, replay = cupy.capture(call)
        _eager.plans.clear()
        gc.collect()
        replay()
        for got, want in zip(results, qg.animation.forward_kinematics([-1, 0, 1], q, t)):
            np.testing.assert_allclose(cupy.get(got), want, atol=1e-14)


@on_gpu
@pytest.mark.parametrize("what", ["a host batch", "check=True", "to_host"])
def test_what_a_graph_cannot_hold_is_refused_and_spoils_nothing(what, backend):
    cupy, q = libraries.Cupy(), qg.random(9, rng=0)
    with cupy.new_stream():
        on_gpu = cupy.put(q)
        forbidden = {
            "a host batch": lambda: qg.multiply(q, on_gpu, backend=backend),
            "check=True": lambda: qg.multiply(on_gpu, on_gpu, backend=backend, check=True),
            "to_host": lambda: qg.to_host(on_gpu),
        }[what]

        def call():
            with pytest.raises(RuntimeError, match="a CUDA graph cannot capture a copy"):
                forbidden()
            return qg.multiply(on_gpu, on_gpu, backend=backend)

        forbidden()
        result, replay = cupy.capture(call)
        replay()
        np.testing.assert_allclose(cupy.get(result), qg.multiply(q, q), atol=1e-15)


@on_gpu
@pytest.mark.simulated
def test_numba_arrays_with_out_are_captured_in_the_strictest_mode(backend):
    from numba import cuda

    stream, q = cuda.stream(), qg.random(9000, rng=0)
    track, out = cuda.to_device(q, stream), cuda.device_array(4, stream=stream)
    qg.mean(track, out=out, backend=backend)
    machine.begin_capture(0, int(stream))
    try:
        qg.mean(track, out=out, backend=backend)
    finally:
        graph = machine.end_capture(0, int(stream))
    track.copy_to_device(other := qg.random(9000, rng=1), stream)
    machine.replay(0, int(stream), graph)
    np.testing.assert_allclose(qg.to_host(out), qg.mean(other), atol=1e-12)


@on_gpu
@pytest.mark.simulated
def test_letting_go_of_memory_spoils_no_capture(backend):
    """A thread of ours does that at any time, and PyTorch captures in the strictest mode."""
    qg.to_device(np.ones(3), backend=backend)
    with (queue := registry.gpu_queue_class(backend).current()).active():
        (table := Constant(np.ones(3))).on_gpu(queue)
    machine.begin_capture(0, stream := machine.new_stream(0, blocking=False))
    try:
        holds.staged.release()
        del table
        assert machine.capture_status(0, stream) == 1
    finally:
        machine.end_capture(0, stream)


def test_a_replay_overwrites_nothing_that_cupys_default_pool_gave_out_later():
    library, q = libraries.Cupy(), qg.random(9000, rng=0)
    cupy = library.api
    with library.new_stream(), cupy.cuda.using_allocator(cupy.get_default_memory_pool().malloc):
        stream, track = cupy.cuda.get_current_stream(), library.put(q)
        qg.mean(qg.conjugate(track))
        stream.begin_capture()
        try:
            mean = qg.mean(qg.conjugate(track))
        finally:
            graph = stream.end_capture()
        later = [library.put(np.zeros(size)) for size in (q.size, *[64] * 16)]
        graph.launch(stream)
        assert not any(library.get(array).any() for array in later)
        np.testing.assert_allclose(library.get(mean), qg.mean(qg.conjugate(q)), atol=1e-12)


def test_an_argument_on_a_stream_outside_the_graph_spoils_nothing():
    cupy, q = libraries.Cupy(), qg.random(9, rng=0)
    outside = libraries.Numba().put(q)
    with cupy.new_stream():
        inside = cupy.put(q)

        def call():
            with pytest.raises(RuntimeError, match="this call, which runs on the stream of p"):
                qg.multiply(outside, inside, backend="cupy")
            return qg.multiply(inside, outside)

        qg.multiply(inside, outside)
        result, replay = cupy.capture(call)
        replay()
        np.testing.assert_allclose(cupy.get(result), qg.multiply(q, q), atol=1e-15)
