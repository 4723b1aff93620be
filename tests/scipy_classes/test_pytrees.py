"""The classes pass through JAX's transformations."""

import numpy as np
import pytest
from scipy.spatial import transform

from quatgpu.scipy import RigidTransform, Rotation, RotationSpline, Slerp
from tests.support import python

pytestmark = pytest.mark.frameworks
TWISTS = np.random.default_rng(0).normal(size=(4, 6)).astype("f4") / 2
THEIRS = transform.RigidTransform.from_exp_coords(TWISTS)


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


def test_in_and_out_of_jit_and_vmap(jax):
    moves = RigidTransform.from_exp_coords(jax.numpy.asarray(TWISTS))
    twice, turns = jax.jit(jax.vmap(lambda move: (move * move, move.rotation.inv())))(moves)
    assert (type(twice), twice.shape, type(turns)) == (RigidTransform, (4,), Rotation)
    np.testing.assert_allclose(twice.as_matrix(), (THEIRS * THEIRS).as_matrix(), atol=1e-5)
    np.testing.assert_allclose(turns.as_rotvec(), -TWISTS[:, :3], atol=1e-5)


def test_as_the_carry_of_a_scan(jax):
    turns = Rotation.from_rotvec(jax.numpy.asarray(TWISTS[:, :3]))
    last, _ = jax.lax.scan(lambda before, turn: (before * turn, None), turns[0], turns[1:])
    a, b, c, d = THEIRS.rotation
    np.testing.assert_allclose(last.as_matrix(), (a * b * c * d).as_matrix(), atol=1e-5)


def test_a_gradient_has_the_class_of_its_argument(jax):
    start = RigidTransform.from_translation(jax.numpy.zeros(3))
    slope = jax.grad(lambda move: move.apply(jax.numpy.array([1.0, 0, 0]))[1])(start)
    assert type(slope) is RigidTransform
    np.testing.assert_allclose(*jax.tree.leaves(slope), [0, 1, 0, 0, 0, 2, 0], atol=1e-6)


@pytest.mark.parametrize("kind", [Slerp, RotationSpline])
def test_an_interpolator_is_an_argument(kind, jax):
    times, at = np.arange(4.0), np.float32([0.3, 2.5])
    got = jax.jit(lambda curve, t: curve(t))(kind(times, THEIRS.rotation), at)
    want = getattr(transform, kind.__name__)(times, THEIRS.rotation)(at)
    np.testing.assert_allclose(got.as_matrix(), want.as_matrix(), atol=1e-5)


def test_a_splines_rate_is_its_derivative(jax):
    spline = RotationSpline(np.arange(4.0), THEIRS.rotation)
    slope = jax.jacfwd(lambda t: spline(t, 1))(jax.numpy.float32(1.4))
    np.testing.assert_allclose(slope, spline(1.4, 2), atol=1e-4)


@pytest.mark.parametrize(
    "imports",
    ["import jax, quatgpu.scipy", "import quatgpu.scipy; assert 'jax' not in sys.modules"],
)
def test_jax_may_be_imported_before_or_after(imports, jax):
    leaves = "jax.tree.leaves(quatgpu.scipy.Rotation.identity(2))"
    done = python("-c", f"import sys; {imports}; import jax; print({leaves}[0].shape)")
    assert done.stdout.strip() == "(2, 4)"
