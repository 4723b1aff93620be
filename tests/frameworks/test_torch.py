"""PyTorch's transforms, compilers and exporters, crossed with the conformance table."""

import io
import runpy

import numpy as np
import pytest

import quatgpu as qg
from quatgpu._selftest.compare import allowed, reference, worst_error
from quatgpu._selftest.table import CASES
from quatgpu_kernels.formulas import core, motion
from quatgpu_kernels.ir.graph import FLOAT64, INDEX
from quatgpu_kernels.tracing.operation import record
from quatgpu_kernels.tracing.text import to_text
from tests.frameworks.cases import ONE, Q, V, assert_close, loss, of_its_floats, ordinary_inputs
from tests.support import ROOT, each, python

torch = pytest.importorskip("torch")
torch_tensors = pytest.importorskip("quatgpu._frameworks.torch_tensors")
pytestmark = [
    pytest.mark.frameworks,
    pytest.mark.filterwarnings("ignore:.*torch.jit.", "ignore::FutureWarning"),
]


@pytest.fixture(autouse=True)
def interpreted():
    with qg.use_backend("numpy"):
        yield


def _rows(seed, *shape):
    return torch.tensor(np.random.default_rng(seed).normal(size=shape))


def _with_gradients(function, arrays):
    leaves = [torch.as_tensor(x).clone().requires_grad_() for x in arrays]
    results = function(*leaves)
    slopes = torch.autograd.grad(loss(results), leaves, materialize_grads=True)
    return (*(results if type(results) is tuple else [results]), *slopes)


def _chain(q, v):
    """A series, a rare branch, a loop and a table."""
    turn = qg.from_matrix(qg.to_matrix(qg.multiply(q, qg.from_rotvec(v))) + 0.1 * v[..., None])
    return qg.rotate(qg.resample(torch.stack([q, turn]), [0.0, 1.0], 0.25), v)


def _turn(q, v):
    return qg.rotate(qg.multiply(q, qg.from_rotvec(v)), [1, 2, 3])


class _Model(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function, self.gain = function, torch.nn.Parameter(torch.ones((), dtype=torch.float64))

    def forward(self, q, v):
        return self.function(q, self.gain * v)


@each(CASES)
def test_every_function_under_vmap(case):
    function, floats = of_its_floats(case, ordinary_inputs(case))
    first, *rest = map(torch.tensor, floats)
    pair = torch.stack([first, first.flip(0)], 1)
    got = torch.func.vmap(function, (1, *[None] * len(rest)))(pair, *rest)
    want = zip(*(function(one, *rest) for one in pair.unbind(1)))
    assert_close(got, tuple(map(torch.stack, want)), 1e-12)


@pytest.mark.slow
@each(CASES)
def test_every_function_compiles_whole_with_dynamic_shapes(case):
    torch.compiler.reset()
    function, floats = of_its_floats(case, ordinary_inputs(case))
    compiled = torch.compile(function, fullgraph=True, dynamic=True, backend="aot_eager")
    assert_close(_with_gradients(compiled, floats), _with_gradients(function, floats), 1e-12)


@each(CASES)
def test_every_function_on_a_device_with_no_kernels(case, monkeypatch):
    inputs = case.inputs(60, "float32")
    (function, floats), want = of_its_floats(case, inputs), reference(case, inputs)
    on_meta = function(*(torch.tensor(rows).to("meta") for rows in floats))
    assert [(x.device.type, x.shape) for x in on_meta] == [("meta", x.shape) for x in want]
    monkeypatch.setattr(torch_tensors, "has_kernels_for", lambda tensor: False)
    got = function(*map(torch.tensor, floats))
    assert worst_error(case, [x.numpy() for x in got], want) <= allowed(case, "float32")


@pytest.mark.parametrize("outer", ["jacrev", "jacfwd"])
@pytest.mark.parametrize("inner", ["jacrev", "jacfwd"])
def test_torch_func_nests_in_any_order(outer, inner):
    def function(v):
        return loss(_turn(_rows(0, 2, 4), v))

    v = torch.zeros(3, dtype=torch.float64)
    got = getattr(torch.func, outer)(getattr(torch.func, inner)(function))(v)
    slope = torch.func.grad(function)
    steps = 1e-6 * torch.eye(3, dtype=v.dtype)
    assert_close(got, torch.stack([slope(d) - slope(-d) for d in steps]) / 2e-6, 1e-8)


@pytest.mark.filterwarnings("ignore:Attempted to insert a get_attr Node")  # PyTorch's `linearize`.
def test_the_rest_of_torch_func():
    q, v, func = _rows(0, 5, 4), _rows(1, 5, 3), torch.func
    results, *slopes = _with_gradients(_chain, (q, v))
    per_row = func.vmap(func.grad(lambda q, v: loss(_chain(q, v)), (0, 1)))(q, v)
    assert_close(per_row, tuple(slopes))
    assert_close(func.vjp(_chain, q, v)[1](results / 2 + 1), tuple(slopes))
    assert_close(func.functionalize(_chain)(q, v), results)
    assert_close(func.linearize(_turn, q, v)[1](q, v), func.jvp(_turn, (q, v), (q, v))[1])
    assert_close(func.grad(lambda x: x * qg.norm(q).sum())(v[0, 0]), q.norm(dim=1).sum())
    hessians = [
        torch.autograd.functional.hessian(lambda v: loss(_turn(q, v)), v[0], vectorize=batched)
        for batched in (True, False)
    ]
    assert_close(*hessians)
    with pytest.raises(TypeError, match="cannot look at traced values"):
        func.vmap(lambda q: qg.exp(q, check=True))(q)


def test_a_tensor_that_outlives_its_transform_is_an_ordinary_one():
    kept = []
    torch.func.grad(lambda q: kept.append(2 * q.detach()) or q.sum())(torch.tensor(Q))
    assert_close(qg.norm(kept[0]), 2 * np.linalg.norm(Q), 1e-6)


def test_one_graph_serves_every_length_and_every_number():
    torch.compiler.reset()
    graphs = []

    def keep(graph, _example):
        graphs.append(graph)
        return graph.forward

    def function(q, v, t):
        return qg.rotate(qg.slerp(q, ONE, t), v, dtype=np.float64)

    compiled = torch.compile(function, fullgraph=True, dynamic=True, backend=keep)
    for count in (5, 7, 100):
        arguments = _rows(0, count, 4), _rows(1, count, 3), 1 / count
        assert_close(compiled(*arguments), function(*arguments))
    assert len(graphs) == 1


@pytest.mark.slow
def test_inductor_compiles_forward_and_backward():
    torch.compiler.reset()
    compiled = torch.compile(_chain, fullgraph=True, dynamic=True)
    for count in (5, 9):
        arrays = _rows(0, count, 4), _rows(1, count, 3)
        assert_close(_with_gradients(compiled, arrays), _with_gradients(_chain, arrays))


def test_compile_takes_fused_functions_numpy_and_the_keywords():
    torch.compiler.reset()
    scaled = qg.fuse(q=4, v=3)(lambda q, v, gain=2: gain * qg.rotate(q, v))
    q, v, out = _rows(0, 5, 4), _rows(1, 5, 3), torch.empty(5, 3, dtype=torch.float64)

    def function(q, v, host):
        tilt = qg.from_euler("z", 90, degrees=True)
        return scaled(q, v, gain=3), scaled(tilt, v), qg.rotate(host, V), qg.identity(like=q)

    got = torch.compile(function, fullgraph=True, backend="aot_eager")(q, v, np.array(Q))
    assert [type(x) for x in got] == [torch.Tensor, torch.Tensor, np.ndarray, torch.Tensor]
    assert_close(got, function(q, v, np.array(Q)))
    checked = torch.compile(lambda q: qg.rotate(q, v, out=out, check=True), backend="aot_eager")
    assert checked(q) is out
    assert_close(out, qg.rotate(q, v))
    with pytest.raises(ValueError, match="q is zero"):
        checked(0 * q)


def test_compile_takes_torch_func_inside_and_strict_export_takes_a_call():
    torch.compiler.reset()
    arrays = _rows(0, 5, 4), _rows(1, 5, 3)
    per_row = torch.func.vmap(torch.func.grad(lambda q, v: loss(qg.rotate(q, v))))
    compiled = torch.compile(per_row, fullgraph=True, backend="aot_eager")
    assert_close(compiled(*arrays), _with_gradients(qg.rotate, arrays)[1])
    exported = torch.export.export(_Model(qg.rotate), arrays, strict=True).module()
    assert_close(exported(arrays[0] + 1, arrays[1]), qg.rotate(arrays[0] + 1, arrays[1]))


def test_under_compile_faulty_times_and_parents_give_nan():
    def function(q, times, parents):
        return qg.resample(q, times, 0.5), qg.animation.forward_kinematics(parents, q, q[:, 1:])[0]

    torch.compiler.reset()
    compiled = torch.compile(function, fullgraph=True, backend="aot_eager")
    good = _rows(0, 3, 4), np.array([0.0, 1, 2]), np.array([-1, 0, 1])
    assert_close(compiled(*good), function(*good))
    between, joints = compiled(good[0], np.array([0.0, 2, 1]), np.array([-1, 2, 1]))
    assert between.isnan().all()
    assert joints[1:].isnan().all()


def _jit_trace(model, example):
    torch.jit.save(torch.jit.trace(model, example), saved := io.BytesIO())
    return torch.jit.load(io.BytesIO(saved.getvalue()))


def _make_fx(model, example):
    from torch.fx.experimental.proxy_tensor import make_fx

    return make_fx(model)(*example)


def _exported(model, example):
    rows = {0: torch.export.Dim("rows")}
    return torch.export.export(model, example, dynamic_shapes=(rows, rows))


def _export(model, example):
    exported = _exported(model, example)
    assert "quatgpu" not in {getattr(node.target, "namespace", "") for node in exported.graph.nodes}
    return exported.module()


@pytest.mark.parametrize("function", [_turn, pytest.param(_chain, marks=pytest.mark.slow)])
@pytest.mark.parametrize("record_graph", [_jit_trace, _make_fx, _export])
def test_a_recorded_graph_follows_new_inputs_and_can_be_trained(record_graph, function):
    graph = record_graph(_Model(function), (_rows(0, 5, 4), _rows(1, 5, 3)))
    arrays = _rows(2, 7, 4), _rows(3, 7, 3) * torch.arange(7)[:, None] / 4
    assert_close(_with_gradients(graph, arrays), _with_gradients(function, arrays))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning")
def test_an_exported_model_runs_in_onnx_runtime():
    runtime = pytest.importorskip("onnxruntime")
    pytest.importorskip("onnxscript")

    def function(q, v):
        return qg.rotate(qg.from_matrix(qg.to_matrix(q) + 0.1 * v[..., None]), v)

    model = _Model(function).float().requires_grad_(False).eval()
    with torch.no_grad():
        exported = _exported(model, (_rows(0, 5, 4).float(), _rows(1, 5, 3).float()))
    session = runtime.InferenceSession(
        torch.onnx.export(exported, verbose=False).model_proto.SerializeToString()
    )
    q, v = (_rows(2, 3, 4) * torch.tensor([[1e-30], [1], [1e30]])).float(), _rows(3, 3, 3).float()
    (got,) = session.run(None, {"q": q.numpy(), "v": v.numpy()})
    assert_close(got, function(q, v), 1e-6)


def test_the_operator_passes_opcheck():
    q, v, keys = (_rows(0, *shape).requires_grad_() for shape in ((4,), (5, 3), (6, 4)))
    places = torch.tensor([0, 3]), torch.tensor([0.5, 0.25], dtype=torch.float64)
    for op, stored, arrays in [
        (core.rotate, (FLOAT64, FLOAT64), [q, v]),
        (motion.resample, (FLOAT64, INDEX, FLOAT64), [keys, *places]),
    ]:
        text = to_text(record(op, stored, FLOAT64, (), True))
        torch.library.opcheck(torch.ops.quatgpu.run.default, (text, None, arrays))


def test_autocast_checkpointing_and_inference_mode():
    from torch.utils.checkpoint import checkpoint

    arrays = _rows(0, 5, 4).float(), _rows(1, 5, 3).float()
    want = _with_gradients(_chain, arrays)
    got = _with_gradients(lambda *x: checkpoint(_chain, *x, use_reentrant=False), arrays)
    assert_close(got, want, 0)
    with torch.inference_mode():
        assert_close(_chain(*(x.clone() for x in arrays)), want[0], 1e-6)
    layer = torch.nn.Linear(3, 4)
    with torch.autocast("cpu", torch.bfloat16):
        assert_close(_with_gradients(_chain, arrays), want, 0)
        turned = qg.rotate(layer(arrays[1]), arrays[1])
    turned.sum().backward()
    assert turned.dtype == torch.float32
    assert layer.weight.grad.isfinite().all()


@pytest.mark.parametrize("name", ["float16", "bfloat16"])
def test_16_bit_results_have_gradients(name):
    half = getattr(torch, name)
    v = torch.ones(5, 3, dtype=half, requires_grad=True)
    turned = qg.rotate(np.multiply(Q, 1000), v, dtype=half)
    turned.sum().backward()
    assert turned.dtype == v.grad.dtype == half
    assert_close(v.grad.float(), [qg.to_matrix(Q).sum(0)] * 5, torch.finfo(half).eps)


def test_a_cpu_parameter_follows_points_to_another_device():
    q = torch.tensor(Q, requires_grad=True)
    turned = qg.rotate(q, torch.ones(5, 3, device="meta"))
    assert (turned.device.type, turned.requires_grad) == ("meta", True)


def test_empty_batches_have_empty_gradients():
    q, v = _rows(0, 4), _rows(1, 0, 3)
    assert_close(_with_gradients(qg.rotate, (q, v)), (v, 0 * q, v))


def test_random_takes_a_generator():
    rng = torch.Generator().manual_seed(3)
    first, second = qg.random((2, 2000), rng=rng), qg.random((2, 2000), rng=rng)
    assert (first.shape, first.dtype) == ((2, 2000, 4), torch.get_default_dtype())
    assert not first.equal(second)
    last = qg.random((2, 2000), rng=rng.manual_seed(3), scalar_first=False)
    assert_close(last.roll(1, -1), first, 1e-6)
    assert_close(qg.to_matrix(first).mean((0, 1)), np.zeros((3, 3)), 0.04)
    assert qg.random(rng=rng, dtype="float64").dtype == torch.float64
    assert qg.random(rng=rng, like=_rows(0)).dtype == torch.float64


@pytest.mark.slow
def test_compiling_may_be_the_first_use_and_quatgpu_may_be_imported_first():
    script = (
        "import sys, quatgpu as qg; assert not {'torch', 'jax'} & set(sys.modules); import torch\n"
        "f = torch.compile(lambda q: qg.norm(q), fullgraph=True, backend='aot_eager')\n"
        "assert f(torch.ones(4)) == 2"
    )
    python("-c", script)


def test_a_repeated_call_is_like_the_first():
    """Its checks are remembered, by all that they depend on."""
    q, v = _rows(0, 5, 4).requires_grad_(), _rows(1, 5, 3)
    for _ in range(2):
        for points in (v, v.float(), v.bfloat16(), v.int(), v[:1]):
            for keywords in ({}, {"scalar_first": False}, {"inverse": True}, {"dtype": "float32"}):
                got, want = (qg.rotate(x, points, **keywords) for x in (q, q.detach()))
                assert (got.dtype, got.requires_grad) == (want.dtype, True)
                assert_close(got, want, 1e-6)
        with pytest.raises(ValueError, match="the batch axes must broadcast"):
            qg.rotate(q, v[:4])


def test_the_splat_example_fits_its_covariances(capsys):
    runpy.run_path(str(ROOT / "examples" / "gaussian_splats.py"))
    assert "splats fit their covariances" in capsys.readouterr().out
