"""Derivatives of every order and in both modes, against finite differences and mpmath."""

import mpmath as mp
import numpy as np
import pytest

import quatgpu as qg
from quatgpu._selftest.table import CASES
from quatgpu_kernels.ir.graph import FLOAT64, iterate
from quatgpu_kernels.tracing import gradients, tangents
from quatgpu_kernels.tracing.operation import NUMBER, operation, record
from quatgpu_kernels.tracing.slopes import NoDerivativeError
from tests.frameworks.cases import (
    HALF_TURN,
    ONE,
    SMOOTH_POINTS,
    ZERO,
    Q,
    V,
    as_tuple,
    assert_close,
    of_its_floats,
    ordinary_inputs,
)
from tests.support import both_dtypes, each

torch = pytest.importorskip("torch")
pytestmark = [pytest.mark.frameworks, pytest.mark.filterwarnings("ignore:.*torch.jit.script")]


@pytest.fixture(autouse=True)
def interpreted():
    """A derivative is one program for every back end, and compiling each would take minutes."""
    with qg.use_backend("numpy"):
        yield


def _leaves(inputs):
    return [torch.tensor(np.array(x, float), requires_grad=True) for x in inputs]


def _check(function, *inputs):
    torch.manual_seed(0)
    options = {"atol": 1e-6, "rtol": 1e-5, "fast_mode": True, "check_undefined_grad": False}
    assert torch.autograd.gradcheck(function, _leaves(inputs), check_forward_ad=True, **options)
    assert torch.autograd.gradgradcheck(function, _leaves(inputs), **options)


@each(CASES)
def test_every_function_has_two_derivatives(case):
    inputs = ordinary_inputs(case)
    function, floats = of_its_floats(case, inputs)
    assert_close(function(*_leaves(floats)), case(*inputs), 1e-13)
    _check(function, *floats)


@pytest.mark.parametrize("point", SMOOTH_POINTS, ids=lambda point: point[0].__name__)
def test_two_derivatives_at_smooth_special_points(point):
    _check(*point)


_SHARED = [
    (qg.rigid.unpack, V + Q),
    (qg.rotate, [ONE, Q], [[V], [ZERO]]),
    (
        lambda *x: qg.animation.skin(*x[:2], [[0, 2], [1, 1]], x[2]),
        np.random.default_rng(0).normal(size=(3, 4, 4)),
        [V, V],
        [[1, 2], [3, 1]],
    ),
]


@pytest.mark.parametrize("point", _SHARED, ids=["unpack", "rotate", "skin"])
def test_batched_absent_and_forward_over_reverse_gradients(point):
    function, *inputs = point
    options = {"check_batched_grad": True, "fast_mode": True}
    assert torch.autograd.gradcheck(function, _leaves(inputs), **options)
    assert torch.autograd.gradgradcheck(
        function, _leaves(inputs), check_fwd_over_rev=True, **options
    )


@pytest.mark.parametrize("point", [*_SHARED, (qg.slerp, [ONE, Q], Q, [[0.3], [2.5]])])
def test_compiled_gradients_match_finite_differences(point):
    function, *inputs = point
    with qg.use_backend("simd"):
        assert torch.autograd.gradcheck(
            function, _leaves(inputs), fast_mode=True, check_undefined_grad=False
        )


def _analytic(function):
    def exact(w, *v):
        length = mp.norm(v)
        z = function(mp.mpc(w, length))
        return [z.real, *(z.imag * x / length for x in v)]

    return exact


def _nearest_rotation(*entries):
    """The top eigenvector of Davenport's matrix."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = entries
    k = mp.matrix(
        [
            [xx + yy + zz, zy - yz, xz - zx, yx - xy],
            [zy - yz, xx - yy - zz, xy + yx, xz + zx],
            [xz - zx, xy + yx, yy - xx - zz, yz + zy],
            [yx - xy, xz + zx, yz + zy, zz - xx - yy],
        ]
    )
    top = mp.eigsy(k)[1][:, 3]
    return [x * mp.sign(top[0]) for x in top]


_EXACT = {
    **{
        name: (getattr(qg, name), _analytic(getattr(mp, name)), [0.8, 0, 0, 0])
        for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "coth")
    },
    "power": (lambda q: qg.power(q, 1.75), _analytic(lambda z: z**1.75), [0.8, 0, 0, 0]),
    "from_rotvec": (qg.from_rotvec, lambda *v: _analytic(mp.exp)(0, *(x / 2 for x in v)), ZERO),
    "to_rotvec": (qg.to_rotvec, lambda *q: [2 * x for x in _analytic(mp.log)(*q)[1:]], ONE),
    "from_matrix": (
        lambda m: qg.from_matrix(m.reshape(3, 3)),
        _nearest_rotation,
        np.eye(3).ravel(),
    ),
}


@both_dtypes
@pytest.mark.parametrize("name", _EXACT)
def test_three_derivatives_near_the_identity_against_mpmath(name, dtype):
    """The sizes lie on both sides of where each series hands over."""
    function, exact, centre = _EXACT[name]
    away, direction = np.random.default_rng(1).uniform(-0.6, 0.6, (2, len(centre))).astype(dtype)
    away[: len(centre) == 4] = 0
    for size in (0, 1e-30, 1e-8, 1e-3, 0.15, 0.3, 0.95, 1.05)[: 6 if name == "from_matrix" else 8]:
        start = (centre + size * away / np.linalg.norm(away)).astype(dtype)
        t = torch.zeros((), dtype=getattr(torch, dtype), requires_grad=True)
        results = function(torch.tensor(start) + t * torch.tensor(direction))
        weights = np.arange(1, len(results) + 1)
        got = (results * torch.tensor(weights, dtype=t.dtype)).sum()

        def along(t, start=start, weights=weights):
            point = (
                float(x) + (t + mp.mpf(2) ** -200) * float(d) for x, d in zip(start, direction)
            )
            return mp.fdot(exact(*point), weights.tolist())

        for order in (1, 2, 3):
            (got,) = torch.autograd.grad(got, t, create_graph=True)
            with mp.workdps(30):
                want = float(mp.diff(along, 0, order))
            assert_close(got, want, 4 * 8**order * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_gradients_are_finite_at_jumps_and_kinks(dtype):
    for function, *inputs in [
        *SMOOTH_POINTS * (dtype == "float32"),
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
        sum(x.sum() for x in as_tuple(function(*tensors))).backward()
        assert all(x.grad.isfinite().all() for x in tensors), (function, inputs)


def test_mixed_types_and_orders():
    q = torch.tensor(np.roll(Q, -1), requires_grad=True)
    points = torch.ones(5, 3, dtype=torch.bfloat16, requires_grad=True)
    turned = qg.rotate(q, points, scalar_first=False, check=True)
    turned[:, 0].sum().backward()
    assert (turned.dtype, q.grad.dtype, points.grad.dtype) == (torch.float32, q.dtype, points.dtype)
    np.testing.assert_allclose(points.grad.float(), [qg.to_matrix(Q)[0]] * 5, atol=4e-3)
    _check(lambda q: qg.left_matrix(qg.exp(q, scalar_first=False), scalar_first=False), Q)


@pytest.mark.parametrize(
    "function",
    [
        qg.rotate,
        lambda q, v: qg.step(q, v, 0.5),
        lambda q, v: qg.slerp(q, qg.from_rotvec(v), 0.3),
        lambda q, v: qg.from_matrix(qg.to_matrix(q) + v),
        lambda q, v: qg.resample(qg.multiply(q, qg.from_rotvec(v))[None], [0.0], 0.0),
    ],
)
def test_padding_that_the_loss_never_reads_adds_nothing_to_a_shared_gradient(function):
    def derivatives(rows):
        (v,) = _leaves([np.multiply(V, 0.1)])
        results = function(torch.tensor(rows, dtype=v.dtype), v)
        (first,) = torch.autograd.grad(results[:2].sin().sum(), v, create_graph=True)
        return results, (first, *torch.autograd.grad(first.square().sum(), v))

    results, got = derivatives([Q, ONE, [0] * 4, [np.nan] * 4])
    assert results[2:].isnan().all()
    assert_close(got, derivatives([Q, ONE])[1], 1e-14)


def test_a_row_with_no_answer_that_the_loss_does_read_shows_in_the_gradient():
    (v,) = _leaves([V])
    qg.rotate([Q, [0] * 4], v).sum().backward()
    assert v.grad.isnan().all()


def test_the_side_of_where_that_is_not_chosen_spoils_no_derivative():
    @qg.fuse(x=())
    def function(x):
        return qg.ops.where(x > 0, x * qg.ops.sqrt(x) + x * qg.ops.log(x) + 1 / x, x**3)

    (x,) = _leaves([[-1, 0, 4]])
    (first,) = torch.autograd.grad(function(x).sum(), x, create_graph=True)
    assert_close(first, [3, 0, 3 + np.log(4) + 1 - 1 / 16])
    assert_close(torch.autograd.grad(first.sum(), x), [-6, 0, 3 / 8 + 1 / 4 + 1 / 32])
    assert_close(torch.func.jvp(function, (x,), (torch.ones_like(x),))[1], first)


def _chosen_twice(x):
    turned = qg.rotate([qg.ops.sqrt(x), 1 / x, 1, 0], [1, 2, x])
    return qg.ops.where(x > 0, turned[0], x**3) + qg.ops.where(x > 1, turned[1], 0)


def _with_a_slow_side(x):
    between = qg.slerp([qg.ops.sqrt(x), 1 / x, 1, 0], ONE, qg.ops.log(x))
    return qg.ops.where(x > 0, between[1], x**3)


@pytest.mark.parametrize("formula", [_chosen_twice, _with_a_slow_side])
def test_nor_does_a_side_that_goes_through_a_rare_branch(formula):
    function, (x,) = qg.fuse(x=())(formula), _leaves([[-1, 0]])
    found = function(x)
    for want in ([3, 0], [-6, 0], [6, 6]):
        (found,) = torch.autograd.grad(found.sum(), x, create_graph=True)
        assert_close(found, want)
    _check(function, [0.5, 2])


def test_the_times_that_resample_searches_have_gradients():
    _check(qg.resample, [Q, ONE, [0.5] * 4], [0, 1, 3], [0.25, 2])


def test_a_gradient_is_never_lost_silently():
    (q,) = _leaves([[Q, ONE]])
    with pytest.raises(TypeError, match="cannot go to out"):
        qg.exp(q, out=torch.empty(2, 4))
    with pytest.raises(TypeError, match="out is a tensor whose gradient would be lost"):
        qg.exp(q.detach(), out=q)
    with pytest.raises(ValueError, match="row 0 has no answer: q is zero"):
        qg.normalize(q * 0, check=True)

    @operation(x=NUMBER)
    def halved(x):
        return iterate(lambda x: [x / 2], [x], lambda x: x > 1)[0]

    program = record(halved, (FLOAT64,), FLOAT64, (), True)
    for derive in (tangents.forward, lambda *job: gradients.backward(*job, (0,))):
        with pytest.raises(NoDerivativeError):
            derive(program, (0,))


@pytest.mark.parametrize("frames", [5, 40], ids=["few frames", "weights cleaned once"])
@pytest.mark.parametrize("bones", [6, 300], ids=["as a product", "as a scatter"])
def test_the_gradients_of_skin_are_those_of_dense_weights(bones, frames):
    rng = np.random.default_rng(2)
    joints = torch.tensor(rng.integers(bones, size=(40, 3)))
    leaves = _leaves(
        [rng.normal(size=(frames, bones, 4, 4)), rng.normal(size=(40, 3)), rng.random((40, 3))]
    )

    def dense(matrices, vertices, weights):
        table = torch.zeros(40, bones, dtype=weights.dtype).scatter_add(1, joints, weights)
        blended = torch.einsum("vj,bjik->bvik", table / table.sum(1, keepdim=True), matrices)
        return (blended[..., :3, :3] * vertices[:, None]).sum(-1) + blended[..., :3, 3]

    def padded(matrices, vertices, weights):
        mesh = (torch.cat([x, 0 * x[:1]]) for x in (vertices, joints, weights))
        return qg.animation.skin(matrices, *mesh)[:, :40]

    got, want = (torch.autograd.grad(f(*leaves).sin().sum(), leaves) for f in (padded, dense))
    assert_close(got, want, 1e-13)


def test_skin_keeps_only_its_arguments_and_writes_one_share_of_the_matrices_for_each_vertex():
    leaves = _leaves([np.ones((8, 24, 4, 4)), np.ones((8, 50, 3))])
    mesh, kept = (torch.arange(200).reshape(50, 4) % 24, torch.ones(50, 4).double()), []
    with torch.autograd.graph.saved_tensors_hooks(lambda x: kept.append(x) or x, lambda x: x):
        posed = qg.animation.skin(*leaves, *mesh)
    assert sum(x.nbytes for x in kept) == sum(x.nbytes for x in (*leaves, *mesh))
    backward = gradients.backward(posed.grad_fn.job[1], (0, 1), (0,)).program
    assert [output.shape for output in backward.outputs] == [(12,), (3,)]
