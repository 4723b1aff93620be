"""The simulator's graph capture keeps CUDA's rules, as the real CuPy meets them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from .errors import CudaError
from .machine import Machine
from .streams import GLOBAL, RELAXED, THREAD_LOCAL

pytestmark = [pytest.mark.gpu, pytest.mark.simulated]


def _capturing(mode=GLOBAL, blocking=False):
    gpu = Machine()
    stream, earlier = gpu.new_stream(0, blocking), gpu.new_event()
    gpu.record_event(0, stream, earlier)
    gpu.begin_capture(0, stream, mode)
    return gpu, stream, earlier


def test_captured_work_runs_only_when_replayed_and_on_the_data_of_that_time():
    import cupy

    with cupy.cuda.Stream(non_blocking=True) as stream:
        x, y = cupy.asarray(np.arange(3.0)), cupy.zeros(3)
        cupy.add(y, y, out=y)
        stream.begin_capture()
        cupy.add(x, x, out=y)
        graph = stream.end_capture()
        assert y.get().tolist() == [0, 0, 0]
        x.set(np.array([5.0, 6, 7]))
        graph.launch()
        assert y.get().tolist() == [10, 12, 14]


def test_cupy_raises_its_own_error_for_a_forbidden_call():
    import cupy

    with cupy.cuda.Stream(non_blocking=True) as stream:
        stream.begin_capture(cupy.cuda.runtime.streamCaptureModeGlobal)
        with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="CaptureUnsupported"):
            cupy.cuda.runtime.malloc(8)
        with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="CaptureInvalidated"):
            stream.end_capture()


def _copy_from_pageable_memory(gpu, stream, _):
    gpu.copy(0, stream, gpu.allocate_in_order(0, 8), np.zeros(1).ctypes.data, 8)


FORBIDDEN = {
    "a wait for the stream": (900, lambda gpu, stream, _: gpu.finish(0, stream)),
    "a wait for the device": (900, lambda gpu, *_: gpu.synchronize()),
    "a copy from pageable memory": (900, _copy_from_pageable_memory),
    "a wait for outside work": (905, lambda gpu, *both: gpu.wait_for_event(0, *both)),
    "the default stream": (906, lambda gpu, *_: gpu.enqueue(0, 0)),
    "a query": (907, lambda gpu, stream, _: gpu.has_run(gpu.enqueue(0, stream))),
}


@pytest.mark.parametrize(("code", "call"), FORBIDDEN.values(), ids=FORBIDDEN)
def test_what_no_mode_allows_spoils_the_capture(code, call):
    gpu, stream, earlier = _capturing(RELAXED, blocking=True)
    with pytest.raises(CudaError) as raised:
        call(gpu, stream, earlier)
    assert (raised.value.code, gpu.capture_status(0, stream)) == (code, 2)
    with pytest.raises(CudaError, match="failed earlier"):
        gpu.end_capture(0, stream)


@pytest.mark.parametrize(
    ("mode", "here", "elsewhere"), [(GLOBAL, 2, 2), (THREAD_LOCAL, 2, 1), (RELAXED, 1, 1)]
)
def test_the_mode_decides_who_may_allocate(mode, here, elsewhere):
    def status_after(submit):
        gpu, stream, _ = _capturing(mode)

        def allocate():
            try:
                gpu.allocate(0, 8)
            except CudaError:
                return

        submit(allocate)
        return gpu.capture_status(0, stream)

    with ThreadPoolExecutor(1) as pool:
        assert status_after(lambda call: pool.submit(call).result()) == elsewhere
    assert status_after(lambda call: call()) == here


@pytest.mark.parametrize("rejoins", [True, False])
def test_a_stream_that_joins_a_capture_must_come_back(rejoins):
    (gpu, stream, _), ran = _capturing(), []
    side = gpu.new_stream(0, blocking=False)
    gpu.enqueue(0, side, after=[gpu.enqueue(0, stream, lambda: ran.append(1))])
    end = gpu.enqueue(0, side, lambda: ran.append(2))
    if rejoins:
        gpu.enqueue(0, stream, after=[end])
        gpu.replay(0, stream, gpu.end_capture(0, stream))
    else:
        with pytest.raises(CudaError, match="not rejoined"):
            gpu.end_capture(0, stream)
    gpu.drain()
    assert ran == [1, 2] * rejoins
