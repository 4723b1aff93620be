"""Planted bugs: each check of the simulated GPU must fire on a real kernel that deserves it."""

import gc
import weakref

import numpy as np
import pytest

from quatgpu_kernels.backends.listing import kernel_source

from . import compilers
from .errors import KernelFault
from .machine import Machine
from .ptx_parser import parse

pytestmark = [pytest.mark.gpu, pytest.mark.simulated]
ROWS = 300


def _rotate(backend, old="", new="", offset=0, rows_as=np.int64):
    source = kernel_source("rotate", backend, np.dtype("float32"))
    assert old in source
    compiler = compilers.nvrtc_ptx if backend == "cupy" else compilers.numba_ptx
    kernel, gpu = parse(compiler(source.replace(old, new, 1))), Machine()
    q, v, out = gpu.allocate(0, 16 * ROWS + offset), *(gpu.allocate(0, 12 * ROWS) for _ in "vo")
    gpu.find(q)[1].view("f4")[:] = 0.5
    gpu.find(v)[1].view("f4")[:] = np.arange(3 * ROWS)
    arguments = [*map(np.int64, (q + offset, v, out)), rows_as(ROWS)]
    gpu.launch(0, 0, kernel, 2, 256, [argument.tobytes() for argument in arguments])
    gpu.drain()
    return gpu.find(out)[1].view("f4").reshape(ROWS, 3)


@pytest.mark.parametrize("backend", ["cupy", "numba-cuda"])
def test_the_kernel_is_right_without_a_bug(backend):
    assert np.array_equal(_rotate(backend), np.roll(np.arange(3 * ROWS).reshape(-1, 3), 1, 1))


BUGS = [
    ("cupy", {"old": "(row < rows, q", "new": "(row <= rows, q"}, "global access out of bounds"),
    (
        "cupy",
        {"old": "out, 3, rows,", "new": "out, 3, rows + 1,"},
        "out of bounds|nothing has written",
    ),
    ("cupy", {"old": "v_tile[776]", "new": "v_tile[760]"}, "shared access out of bounds"),
    ("cupy", {"offset": 4}, "misaligned global address"),
    ("cupy", {"old": "__syncthreads();\n    drain", "new": "drain"}, "race on shared memory"),
    (
        "cupy",
        {"old": "fill_tile(v_tile, v, 3, rows, 256)", "new": "v_tile[threadIdx.x] = 0"},
        "nothing has written",
    ),
    (
        "cupy",
        {"old": "__syncthreads();", "new": "if (row < rows) __syncthreads();"},
        "divergent barrier",
    ),
    (
        "cupy",
        {"old": "    drain_tile(out_tile, out, 3, rows, 256)", "new": "out[0] = row"},
        "race on global memory",
    ),
    ("cupy", {"rows_as": np.int32}, "argument sizes differ"),
    (
        "numba-cuda",
        {"old": "(row < rows, q", "new": "(row <= rows, q"},
        "global access out of bounds",
    ),
    ("numba-cuda", {"offset": 8}, "misaligned global address"),
    ("numba-cuda", {"old": "cuda.syncthreads()", "new": "pass"}, "race on shared memory"),
]


@pytest.mark.parametrize(("backend", "bug", "message"), BUGS)
def test_a_planted_bug_is_caught(backend, bug, message):
    with pytest.raises(KernelFault, match=message):
        _rotate(backend, **bug)


def test_an_unknown_instruction_is_an_error():
    with pytest.raises(NotImplementedError, match="approx"):
        _rotate("cupy", "= q_chunk0[0]", "= __sinf(q_chunk0[0])")


def test_streams_keep_only_the_order_that_cuda_promises():
    gpu, ran = Machine(), []
    free, blocking = gpu.new_stream(0, blocking=False), gpu.new_stream(0, blocking=True)
    event = gpu.enqueue(0, free, lambda: ran.append("free"))
    gpu.enqueue(0, blocking, lambda: ran.append("blocking"))
    gpu.wait(gpu.enqueue(0, 0, lambda: ran.append("default")))
    assert ran == ["blocking", "default"]
    gpu.wait(gpu.enqueue(0, 0, after=[event]))
    assert ran[2:] == ["free"]


class _Garbage:
    """Only a collection frees it."""

    def __init__(self, finalizer):
        self.cycle = self
        weakref.finalize(self, finalizer)


@pytest.mark.parametrize("finish", [Machine.wait, lambda gpu, _: gpu.drain()])
def test_a_free_by_the_collector_lets_no_work_overtake_a_kernel(finish):
    gpu, ran = Machine(), []

    def kernel():
        _Garbage(gpu.drain)  # Numba's arrays wait for the GPU when they are freed.
        enough_for_a_collection = [[] for _ in range(2 * gc.get_threshold()[0])]
        ran.append("kernel")
        del enough_for_a_collection

    gpu.enqueue(0, 0, kernel)
    finish(gpu, gpu.enqueue(0, 0, lambda: ran.append("copy")))
    assert ran == ["kernel", "copy"]
    assert gc.isenabled()
