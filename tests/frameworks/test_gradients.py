"""PyTorch's autograd, and arrays that run through their own library."""

import numpy as np
import pytest

import quatgpu as qg
from quatgpu._arrays import torch_tensors as _libraries
from quatgpu._selftest.compare import allowed, reference, worst_error
from quatgpu._selftest.table import CASES
from tests.functions.test_fuse import blend_and_turn
from tests.support import each, on_cpu

pytestmark = pytest.mark.frameworks
ONE, ZERO, HALF_TURN, Q = [1.0, 0, 0, 0], [0.0, 0, 0], [0, 0.6, 0, 0.8], [0.3, -1.2, 0.5, 0.9]
V, TIMES = [0.4, -1.0, 2.0], ("times", "at", "point_times")
WITHOUT_GRADIENT = (qg.mean, qg.align, qg.make_continuous)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


def _is_variable(name, rows):
    return rows.dtype.kind == "f" and name not in TIMES


def _ordinary_inputs(case):
    """Of sizes that suit finite differences."""
    inputs = case.inputs(60, "float64")
    if case.whole:
        return inputs
    if case.function is qg.from_homogeneous:
        inputs = [inputs[0][:, :3]]
    rng, chosen = np.random.default_rng(0), []
    for rows in (rows[-3:] for rows in inputs):
        sizes = abs(rows).reshape(3, -1).max(1)
        is_matrix = rows.ndim == 3 and rows.shape[1] == 3 and rows.shape[2] < 5
        fresh = rng.uniform(0.2, 1, rows.shape) + (2 * np.eye(*rows.shape[1:]) if is_matrix else 0)
        chosen.append(rows if ((sizes > 0.01) & (sizes < 20)).all() else fresh)
    return chosen


def _gradcheck(torch, function, *inputs):
    tensors = [torch.tensor(np.array(x, float), requires_grad=True) for x in inputs]
    assert torch.autograd.gradcheck(function, tensors, atol=1e-6, rtol=1e-5, fast_mode=False)


@each([case for case in CASES if case.function not in WITHOUT_GRADIENT])
def test_gradcheck_of_every_function(torch, case):
    inputs = _ordinary_inputs(case)
    varies = [_is_variable(*pair) for pair in zip(case.samplers, inputs)]

    def function(*tensors):
        rest = iter(tensors)
        return case(*(next(rest) if v else rows for v, rows in zip(varies, inputs)))

    tensors = [torch.tensor(rows, requires_grad=True) for v, rows in zip(varies, inputs) if v]
    assert worst_error(case, [x.detach() for x in function(*tensors)], case(*inputs)) <= case.limit
    assert torch.autograd.gradcheck(function, tensors, atol=1e-6, rtol=1e-5, fast_mode=case.whole)


SMOOTH_POINTS = [
    *((f, ONE) for f in (qg.to_rotvec, qg.to_mrp, qg.to_matrix, qg.log, qg.sqrt, qg.coth)),
    *(
        (f, q)
        for f in (qg.exp, qg.sin, qg.cos, qg.tan, qg.sinh, qg.cosh, qg.tanh)
        for q in (ONE, [0] * 4)
    ),
    *((f, ZERO) for f in (qg.from_rotvec, qg.from_mrp)),
    (qg.to_rotvec, [-1, 0, 0, 0]),
    (qg.power, ONE, 0.7),
    (qg.power, Q, 0.0),
    (qg.power, [0, 1, 2, 3], 1.5),
    (qg.quaternion_power, ONE, Q),
    (qg.from_matrix, np.eye(3)),
    (qg.from_matrix, qg.to_matrix(Q)),
    (qg.from_matrix, qg.to_matrix(Q) * 1e4 + 10),
    (qg.from_axis_angle, V, 0.0),
    (lambda v: qg.from_rotvec(v, degrees=True), ZERO),
    (lambda a: qg.from_euler("ZYX", a), ZERO),
    (lambda q: qg.to_euler("ZYX", q), ONE),
    (lambda x: qg.from_6d(x, "rows"), [1, 0, 0, 0, 1, 0]),
    (qg.from_two_vectors, V, V),
    (qg.from_two_vectors, [1, 0, 0], [0, 1, 0]),
    (qg.rotate, np.multiply(Q, 1e5), ZERO),
    *((f, q, q, t) for f in (qg.slerp, qg.nlerp) for q in (ONE, Q) for t in (0.0, 0.3, 1.0, 2.5)),
    (qg.slerp, Q, np.negative(Q), 0.3),
    (qg.slerp, ONE, Q, 1.0),
    (qg.step, ONE, ZERO, 0.5),
    (qg.step, Q, V, 0.0),
    (qg.transition_matrix, ZERO, 0.5),
    (blend_and_turn, Q, Q, 0.5, V),
    (blend_and_turn, [[ONE], [Q]], [Q, ONE, Q], 0.25, V),
    (lambda q, t: qg.animation.forward_kinematics([-1, 0, 1, 2, 3, 4], q, t), [ONE] * 6, [V] * 6),
]


@on_cpu
def test_gradcheck_at_smooth_special_points(torch, backend):
    with qg.use_backend(backend):
        for function, *inputs in SMOOTH_POINTS:
            _gradcheck(torch, function, *inputs)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_gradients_are_finite_at_jumps_and_kinks(torch, dtype):
    for function, *inputs in [
        *SMOOTH_POINTS,
        *((f, HALF_TURN) for f in (qg.to_rotvec, qg.to_mrp, qg.to_axis_angle, qg.canonical)),
        *(
            (f, q)
            for f in (qg.to_polar, qg.to_axis_angle, qg.log, qg.sqrt)
            for q in (ONE, [-1, 0, 0, 0])
        ),
        *((f, [0] * 4) for f in (qg.norm, qg.sqrt, qg.to_polar)),
        (qg.from_matrix, qg.to_matrix(HALF_TURN)),
        (qg.angle_between, Q, Q),
        (qg.angle_between, ONE, HALF_TURN),
        (qg.slerp, ONE, HALF_TURN, 0.5),
        (lambda a, b: qg.slerp(a, b, 0.5, shortest=False), Q, np.negative(Q)),
        (qg.from_two_vectors, V, np.negative(V)),
        (lambda q: qg.to_euler("ZYX", q), [1, 0, 1, 0]),
        (lambda q: qg.to_euler("zxz", q), ONE),
    ]:
        tensors = [torch.tensor(np.array(x, dtype), requires_grad=True) for x in inputs]
        results = function(*tensors)
        sum(x.sum() for x in (results if type(results) is tuple else [results])).backward()
        assert all(x.grad.isfinite().all() for x in tensors), (function, inputs)


def test_mixed_types_and_orders(torch):
    q = torch.tensor(np.roll(Q, -1), requires_grad=True)
    points = torch.ones(5, 3, dtype=torch.bfloat16, requires_grad=True)
    turned = qg.rotate(q, points, scalar_first=False, check=True)
    turned[:, 0].sum().backward()
    assert (turned.dtype, q.grad.dtype, points.grad.dtype) == (torch.float32, q.dtype, points.dtype)
    np.testing.assert_allclose(points.grad.float(), [qg.to_matrix(Q)[0]] * 5, atol=4e-3)
    _gradcheck(
        torch, lambda q: qg.left_matrix(qg.exp(q, scalar_first=False), scalar_first=False), Q
    )


@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
def test_a_gradient_is_never_lost_silently(torch):
    q = torch.tensor([Q, ONE], requires_grad=True)
    for function in (qg.mean, qg.make_continuous, lambda q: qg.align(q[:, 1:], q[:, :3])):
        with pytest.raises(TypeError, match="has no gradient"):
            function(q)
    with pytest.raises(TypeError, match="cannot go to out"):
        qg.exp(q, out=torch.empty(2, 4))
    with pytest.raises(TypeError, match="out is a tensor whose gradient would be lost"):
        qg.exp(q.detach(), out=q)
    with pytest.raises(ValueError, match="row 0 has no answer: q is zero"):
        qg.normalize(q * 0, check=True)
    with torch.autograd.forward_ad.dual_level(), pytest.raises(TypeError, match="dual tensor"):
        qg.exp(torch.autograd.forward_ad.make_dual(q.detach(), q.detach()))
    (slope,) = torch.autograd.grad(qg.exp(q).square().sum(), q, create_graph=True)
    with pytest.raises(RuntimeError, match="differentiate twice"):
        slope.sum().backward()


@each(CASES)
def test_tensors_on_a_device_with_no_kernels(torch, case, monkeypatch):
    inputs = case.inputs(60, "float32")
    want = reference(case, inputs)
    on_meta = case(
        *(
            torch.tensor(rows).to("meta") if _is_variable(n, rows) else rows
            for n, rows in zip(case.samplers, inputs)
        )
    )
    assert [(x.device.type, x.shape) for x in on_meta] == [("meta", x.shape) for x in want]
    monkeypatch.setattr(_libraries, "TORCH_DEVICES", ())
    got = case(
        *(
            torch.tensor(rows) if _is_variable(n, rows) else rows
            for n, rows in zip(case.samplers, inputs)
        )
    )
    assert worst_error(case, [x.numpy() for x in got], want) <= allowed(case, "float32")


@pytest.mark.slow
@each(CASES)
def test_under_jax_jit_with_times_on_the_host(jax, case):
    inputs = case.inputs(60, "float32")
    varies = [_is_variable(*pair) for pair in zip(case.samplers, inputs)]

    def function(*traced):
        rest = iter(traced)
        return case(*(next(rest) if v else rows for v, rows in zip(varies, inputs)))

    got = jax.jit(function)(*(rows for v, rows in zip(varies, inputs) if v))
    assert {x.dtype.name for x in got} == {"float32"}
    assert worst_error(case, got, reference(case, inputs)) <= allowed(case, "float32")


@pytest.mark.slow
def test_jax_gradients_agree_with_torchs(jax, torch):
    def flat(results):
        return sum((x * x + x).sum() for x in (results if type(results) is tuple else [results]))

    for i, (function, *inputs) in enumerate(SMOOTH_POINTS[::3] + SMOOTH_POINTS[-2:]):
        inputs = [np.array(x, "float32") for x in inputs]
        tensors = [torch.tensor(x, requires_grad=True) for x in inputs]
        flat(function(*tensors)).backward()
        grad = jax.grad(lambda *x, f=function: flat(f(*x)), range(len(inputs)))
        for got, tensor in zip(
            (jax.jit(grad) if i % 2 else grad)(*map(jax.numpy.asarray, inputs)), tensors
        ):
            np.testing.assert_allclose(
                got, tensor.grad, atol=1e-5 * (1 + tensor.grad.abs().max().item())
            )


def test_jax_vmap_and_what_it_cannot_do(jax):
    q = jax.numpy.asarray([Q, ONE])
    np.testing.assert_allclose(
        jax.vmap(lambda q: qg.rotate(q, V))(q), qg.rotate([Q, ONE], V), atol=1e-6
    )
    at = jax.jit(lambda t: qg.resample([Q, ONE], [0.0, 2.0], t))(0.5)
    np.testing.assert_allclose(at, qg.slerp(Q, ONE, 0.25), atol=1e-6)
    with pytest.raises(TypeError, match="mean has no gradient"):
        jax.grad(lambda q: qg.mean(q)[0])(q)
    with pytest.raises(TypeError, match="cannot look at traced values"):
        jax.jit(lambda q: qg.exp(q, check=True))(q)
