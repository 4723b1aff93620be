"""PyTorch's real CUDA build on the simulated GPU, with CuPy beside it or without.

PyTorch's own kernels do not run there, so tensors are made on the CPU, and read only when packed.
"""

import weakref
from importlib.util import find_spec

import numpy as np
import pytest
import torch

import quatgpu as qg
from quatgpu._selftest import exchange, libraries
from quatgpu._selftest.compare import allowed
from quatgpu._selftest.table import CASES, CORE
from quatgpu_kernels.backends import registry
from tests.simulator import runtime
from tests.simulator.machine import machine
from tests.support import each, python

pytestmark = [pytest.mark.gpu, pytest.mark.simulated]

BACKEND = "cupy" if find_spec("cupy") else "nvrtc"
TURN = [0.5, 0.5, 0.5, 0.5]
Q, V = (torch.from_numpy(np.random.default_rng(0).normal(size=(300, n))) for n in (4, 3))


@pytest.fixture(autouse=True)
def _idle_machine():
    machine.drain()
    machine.reset_records()
    runtime.skipped.clear()


def _in_a_new_process(code):
    start = "from tests import simulator; simulator.install()\n"
    start += "import torch, quatgpu as qg; from tests.simulator.machine import machine\n"
    return python("-W", "error", "-c", start + code).stdout


def test_the_back_end_that_a_tensor_gets():
    assert registry.gpu_queue_class(None).__name__.lower() == f"{BACKEND}queue"
    assert qg.to_device(V, backend="nvrtc").is_cuda
    assert isinstance(qg.to_device([1.0]), torch.Tensor) == (BACKEND == "nvrtc")


def test_one_launch_on_pytorchs_stream_with_pytorchs_memory():
    with torch.cuda.stream(stream := torch.cuda.Stream()):
        q, v = Q.cuda(), V.cuda()
        qg.rotate(q, v)
        machine.reset_records()
        before, result = torch.cuda.memory_allocated(), qg.rotate(q, v)
        assert torch.cuda.memory_allocated() - before >= result.nbytes
        assert [launch.stream for launch in machine.launches] == [stream.cuda_stream]
        assert (machine.waits, machine.copies, machine.allocated, runtime.skipped) == (
            0,
            [],
            [],
            [],
        )
        torch.testing.assert_close(result.cpu(), qg.rotate(Q, V))


def test_scratch_memory_and_uploads_come_from_pytorch_too():
    q, v = Q.repeat(30, 1), V.repeat(30, 1).cuda()
    for call in (lambda: qg.rotate(q, v, out=v), lambda: qg.align(v, v)):
        before = torch.cuda.memory_stats()["allocation.all.allocated"]
        result = call()
        made = torch.cuda.memory_stats()["allocation.all.allocated"] - before
        assert made > (result is not v)


@pytest.mark.parametrize(
    "check", list(exchange.checks(BACKEND, 700, CORE)), ids=lambda check: check.name
)
def test_what_selftest_checks(check):
    assert check.measure() <= check.limit


@each(CASES)
def test_every_call_replays_from_a_graph_on_new_data(case):
    error = exchange.replay_error(libraries.Torch(), BACKEND, case, 96)
    assert error <= allowed(case, "float32")


def test_a_graph_holds_forward_and_backward():
    q, v, weights = Q.cuda().requires_grad_(), V.cuda(), V.cuda()

    def gradient(q, v, weights):
        return torch.autograd.grad(qg.rotate(q, v), q, weights)[0]

    with torch.cuda.stream(stream := torch.cuda.Stream()):
        gradient(q, v, weights)
    with torch.cuda.graph(graph := torch.cuda.CUDAGraph(), stream=stream):
        found = gradient(q, v, weights)
    v.copy_(V.flip(0))
    graph.replay()
    torch.testing.assert_close(found.cpu(), gradient(Q.clone().requires_grad_(), V.flip(0), V))


def test_a_host_batch_is_refused_without_spoiling_the_graph():
    qg.rotate(Q, v := V.cuda())
    qg.rotate(TURN, v)
    with torch.cuda.graph(graph := torch.cuda.CUDAGraph()):
        with pytest.raises(RuntimeError, match="graph cannot capture a copy from the host"):
            qg.rotate(Q, v)
        result = qg.rotate(TURN, v)
    graph.replay()
    torch.testing.assert_close(result.cpu(), V.roll(1, 1))


def test_out_counts_as_a_change():
    view = (scan := torch.hstack([V, V]).cuda())[:, 1:4]
    assert qg.rotate(TURN, view, out=view) is view
    assert scan._version == 1
    torch.testing.assert_close(scan.cpu()[:, 1:4], V)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_sixteen_bit_tensors(dtype):
    result = qg.rotate(TURN, V.to(dtype).cuda(), dtype=dtype)
    assert torch.equal(result.cpu(), V.to(dtype).roll(1, 1))


def test_inputs_go_when_the_caller_deletes_them():
    q, v = Q.cuda(), V.cuda()
    result, alive = qg.rotate(q, v), [weakref.ref(q), weakref.ref(v)]
    del q, v
    assert [reference() for reference in alive] == [None, None]
    torch.testing.assert_close(result.cpu(), qg.rotate(Q, V))


def test_one_cpu_parameter_with_cuda_points_gets_a_gradient():
    qg.rotate(parameter := Q[0].clone().requires_grad_(), V.cuda()).backward(V.cuda())
    assert (parameter.grad.device.type, parameter.grad.shape) == ("cpu", (4,))


def test_no_room_is_a_memory_error(monkeypatch):
    cloud = V[:1].cuda().expand(10**7, 3)
    monkeypatch.setattr(machine, "capacity", 0)
    with pytest.raises(MemoryError, match="GPU 0 has no room for 240,000,000 more bytes"):
        qg.rotate(TURN, cloud)


def test_tensors_on_two_gpus_are_refused():
    with pytest.raises(ValueError, match="q is on GPU 0 and v is on GPU 1"):
        qg.rotate(Q.cuda(0), V.cuda(1))


def test_tensors_on_the_second_gpu_leave_the_first_alone():
    code = """
q, v = torch.randn(9, 4).cuda(1).requires_grad_(), torch.randn(9, 3).cuda(1)
qg.to_host(qg.mean(q.detach())), qg.rotate(torch.randn(9, 4), v), qg.rotate(q, v).backward(v)
print(machine.contexts, {launch.device for launch in machine.launches}, flush=True)
# PyTorch's own thread can abort a Python that shuts down straight after a backward on a GPU.
import os; os._exit(0)
"""
    assert _in_a_new_process(code) == "{1} {1}\n"


@pytest.mark.parametrize(
    "setting",
    ["torch.version.hip = '7.0'", "import sys; sys.modules['cupy'] = sys.modules['cuda'] = None"],
    ids=["ROCm", "no back end"],
)
def test_a_tensor_that_no_back_end_can_take_runs_as_pytorch_operations(setting):
    code = f"""
q, v = torch.randn(9, 4).cuda(), torch.randn(9, 3).cuda()
{setting}
result = qg.rotate(q, v)
print(result.device, tuple(result.shape), machine.launches, bool(simulator.runtime.skipped))
"""
    assert _in_a_new_process(code) == "cuda:0 (9, 3) [] True\n"
