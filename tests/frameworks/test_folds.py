"""Scans and reductions in PyTorch and JAX, where they are cut into maps."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatgpu as qg
from tests.frameworks.cases import assert_close
from tests.support import assert_within

torch = pytest.importorskip("torch")
jax = pytest.importorskip("jax")
pytestmark = [pytest.mark.frameworks, pytest.mark.filterwarnings("ignore:.*torch.jit.script")]

RNG = np.random.default_rng(0)
Q, (SOURCE, TARGET) = qg.random(5, rng=0), RNG.normal(size=(2, 5, 3))
HOLE = np.array([[1], [1], [0], [1], [1]])


@pytest.fixture(autouse=True)
def interpreted():
    with qg.use_backend("numpy"):
        yield


def _weighted_mean(q, weights):
    return qg.mean(q, weights=weights)


def _weighted_align(source, target, weights):
    return qg.align(source, target, weights=weights)


AWKWARD = {
    "a mean with weights of zero": (_weighted_mean, Q, [1, 0, 2, 0, 1]),
    "a mean of equal rotations": (qg.mean, Q[[0, 0, 0]]),
    "a mean of one": (qg.mean, Q[:1]),
    "a zero vector and a zero weight": (_weighted_align, SOURCE * HOLE, TARGET, [1, 0, 1, 1, 2]),
    "a product with a zero": (qg.cumulative_product, Q * HOLE),
    "a product that is rescaled": (qg.cumulative_product, Q * [[1], [1], [1], [90], [90]] / 9),
    "no rotation at all": (qg.integrate, Q[0], 0 * SOURCE, [0, 1, 2, 3, 4]),
    "steps of no time, and long ones": (qg.integrate, Q[0], SOURCE, [0, 0.1, 0.1, 2, 9]),
}


def _from_one_side(function, point, direction, h=1e-5):
    """Since no weight may fall below zero, and no time go backwards."""
    a, b, c = (function(*[x + i * h * d for x, d in zip(point, direction)]) for i in range(3))
    return (4 * b - 3 * a - c) / (2 * h)


@pytest.mark.parametrize("name", AWKWARD)
def test_two_derivatives_at_awkward_points(name):
    function, *point = AWKWARD[name]
    point = [np.array(x, float) for x in point]
    rng = np.random.default_rng(1)
    direction = [np.sort(rng.random(x.shape), 0) for x in point]
    mix = rng.normal(size=function(*point).shape)

    def derivatives(*at):
        t = torch.zeros((), dtype=torch.float64, requires_grad=True)
        moved = [torch.tensor(x) + t * torch.tensor(d) for x, d in zip(at, direction)]
        loss = (function(*moved) * torch.tensor(mix)).sum()
        (first,) = torch.autograd.grad(loss, t, create_graph=True)
        return np.array([first.item(), torch.autograd.grad(first, t)[0].item()])

    first = _from_one_side(lambda *x: np.vdot(function(*x), mix), point, direction)
    second = _from_one_side(derivatives, point, direction)[0]
    np.testing.assert_allclose(derivatives(*point), [first, second], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("length", [0, 1, 2, 3, 6, 7, 37])
def test_tensors_are_scanned_at_any_length(length):
    q = qg.random((2, length), rng=length)
    for function in (qg.cumulative_product, qg.make_continuous):
        got = function(torch.tensor(q, requires_grad=True), axis=1)
        np.testing.assert_allclose(got.detach(), function(q, axis=1), atol=1e-14)


@pytest.mark.parametrize("length", [0, 1, 128, 64 * 65 + 5])
def test_jax_scans_at_any_length(length):
    q = qg.random((length, 2), rng=length, dtype="float32")
    got = jax.jit(qg.cumulative_product)(q)
    np.testing.assert_allclose(got, qg.cumulative_product(q.astype(float)), atol=2e-5)


def test_jax_differentiates_a_scan_of_several_runs():
    q, direction = qg.random(150, rng=1), np.random.default_rng(2).normal(size=(150, 4))
    want = _from_one_side(lambda q: qg.cumulative_product(q).sum(), [q], [direction], 1e-6)
    with jax.enable_x64(True):
        gradient = jax.grad(lambda q: qg.cumulative_product(q).sum())(q)
    np.testing.assert_allclose(np.vdot(gradient, direction), want, rtol=1e-6)


def test_jax_fits_in_float64_with_its_64_bit_types_off():
    source = np.float32([[0.6, 0.48, 0.64], [-0.3, 0.9, 0.1]])
    targets = np.float32([Rotation.from_rotvec([0.4, y, 0.7]).apply(source) for y in (-1, 1)])
    weights = np.array([1e-52, 1e-60])
    want = [Rotation.align_vectors(target, source, [1e8, 1])[0] for target in targets]
    got = jax.jit(jax.vmap(lambda target: qg.align(source, target, weights=weights)))(targets)
    assert got.dtype == np.float32
    want = Rotation.concatenate(want).as_quat(scalar_first=True)
    assert_within(8, np.asarray(got), want, either_sign=True)


def test_jax_differentiates_twice_with_its_64_bit_types_off():
    def loss(weights):
        return qg.mean(np.float32(Q), weights=weights)[1]

    weights, direction = np.float32([1, 0, 2, 3, 1]), np.float32([1, 1, 0, 2, 3])
    gradient, product = jax.jvp(jax.grad(loss), [weights], [direction])
    tensors = torch.tensor(weights), torch.tensor(direction)
    assert_close(gradient, torch.autograd.functional.jacobian(loss, tensors[0]), 1e-6)
    assert_close(product, torch.autograd.functional.hvp(loss, *tensors)[1], 1e-6)
