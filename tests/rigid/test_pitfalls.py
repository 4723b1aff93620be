"""Half turns, equal ends and zero rotation, where formulas for poses usually break."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import RigidTransform, Rotation

import quatgpu as qg
from quatgpu import rigid

from .. import oracles
from ..support import assert_within, both_dtypes, on_cpu


def _matrix_exp(twists):
    generators = np.zeros((len(twists), 4, 4))
    generators[:, :3, :3] = -np.cross(twists[:, None, :3], np.eye(3))
    generators[:, :3, 3] = twists[:, 3:]
    return expm(generators)


@on_cpu
@both_dtypes
@pytest.mark.parametrize("decimals", [4, 6, 15])
def test_log_of_a_rounded_matrix_near_a_half_turn(decimals, dtype, backend):
    """Either sign of the axis will do there, but both halves of the twist must use the same."""
    rng = np.random.default_rng(0)
    axes = np.vstack([np.eye(3), -np.eye(3), [[1, -1, 0], [-1, 1, 1]], rng.normal(size=(12, 3))])
    angles = np.pi + np.array([0, 1e-15, -1e-15, 1e-10, -1e-10, 1e-7, -1e-7, 1e-4, -1e-4])
    rotvecs = (angles[:, None, None] * axes / np.linalg.norm(axes, axis=1)[:, None]).reshape(-1, 3)
    matrices = _matrix_exp(np.hstack([rotvecs, rng.normal(size=rotvecs.shape)]))
    poses = rigid.from_matrix(matrices.round(decimals).astype(dtype), backend=backend)
    twists = rigid.log(poses, backend=backend).astype(float)
    limit = 10.0**-decimals + 30 * np.finfo(dtype).eps
    np.testing.assert_allclose(_matrix_exp(twists), matrices, rtol=0, atol=limit)
    assert np.linalg.norm(twists[:, :3], axis=1).max() <= np.pi + limit


@on_cpu
@both_dtypes
@pytest.mark.parametrize("factor", [1, -1, -3])
@pytest.mark.parametrize("gap", [0, 1e-200, 1e-12, 1e-6, 1e-3])
def test_a_screw_between_equal_close_or_negated_rotations(gap, factor, dtype, backend):
    rng = np.random.default_rng(0)
    a, t = rng.normal(size=(6, 7)), np.array([0, 0.3, 0.5, 0.9, 1, 1.5], dtype)
    a[0, 3:] = [1, 0, 0, 0]
    b = np.hstack([rng.normal(size=(6, 3)), factor * (a[:, 3:] + gap * rng.normal(size=(6, 4)))])
    a, b = a.astype(dtype), b.astype(dtype)
    got = rigid.interpolate(a, b, t, method="screw", backend=backend)
    (exact,) = oracles.exact("rigid_interpolate", a, b, t, method="screw")
    assert_within(4, got[:, 3:], exact[:, 3:])
    assert_within(4, got[:, :3], exact[:, :3], floor=1)


def test_a_screw_is_the_same_in_every_frame_and_is_scipys_power():
    a, b, world, body = np.random.default_rng(0).normal(size=(4, 20, 7))

    def reframed(pose):
        return rigid.compose(world, rigid.compose(pose, body))

    t = 0.375  # SciPy rounds a power to float32.
    got = rigid.interpolate(a, b, t, method="screw")
    moved = rigid.interpolate(reframed(a), reframed(b), t, method="screw")
    np.testing.assert_allclose(moved, reframed(got), atol=1e-13)
    start, end = (
        RigidTransform.from_components(x[:, :3], Rotation.from_quat(x[:, 3:], scalar_first=True))
        for x in (a, b)
    )
    want = (start * (start.inv() * end) ** t).as_matrix()
    np.testing.assert_allclose(rigid.to_matrix(got), want, atol=1e-13)


def test_the_adjoint_moves_a_twist_across_a_pose():
    rng = np.random.default_rng(0)
    pose, twist = rng.normal(size=(20, 7)), rng.normal(size=(20, 6))
    outer, m = np.einsum("nij,nj->ni", rigid.adjoint(pose), twist), rigid.to_matrix(pose)
    np.testing.assert_allclose(_matrix_exp(outer) @ m, m @ _matrix_exp(twist), atol=1e-12)


AT_ZERO_ROTATION = {
    "exp": (rigid.exp, [0, 0, 0, 1, -2, 3]),
    "log": (rigid.log, [1, -2, 3, 1, 0, 0, 0]),
    "log of -q": (rigid.log, [1, -2, 3, -1, 0, 0, 0]),
    "screw": (
        lambda a: rigid.interpolate(a, [4.0, 5, 6, -1, -2, 0, -1], 0.3, method="screw"),
        [1, -2, 3, 1, 2, 0, 1],
    ),
    "slerp": (lambda a: rigid.interpolate(a, [4.0, 5, 6, 1, 0, 0, 0], 0.3), [1, 2, 3, 1, 0, 0, 0]),
    "jacobian": (qg.left_jacobian, [0, 0, 0]),
    "inverse jacobian": (lambda v: qg.right_jacobian(v, inverse=True), [0, 0, 0]),
    "swing and twist": (lambda q: qg.swing_twist(q, [1.0, 2, 3]), [1, 0, 0, 0]),
    # Equal singular values, where a derivative through the SVD divides by zero.
    "project": (lambda m: qg.from_matrix(m, project=True), np.eye(3)),
    "fit": (
        lambda x: rigid.fit(x, np.vstack([np.eye(3), -np.eye(3)]), scale=True),
        np.vstack([np.eye(3), -np.eye(3)]),
    ),
}


@pytest.mark.frameworks
@pytest.mark.parametrize("name", AT_ZERO_ROTATION)
def test_derivatives_at_zero_rotation(name):
    torch, (function, where) = pytest.importorskip("torch"), AT_ZERO_ROTATION[name]
    x = torch.tensor(where, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(function, x, atol=1e-8, rtol=0)
    if name in ("exp", "log", "jacobian"):
        assert torch.autograd.gradgradcheck(function, x, atol=1e-7, rtol=0)


@pytest.mark.frameworks
@both_dtypes
@pytest.mark.parametrize("angle", [0, 1e-30, 1e-10])
def test_log_undoes_exps_derivative_at_a_tiny_angle(angle, dtype):
    torch = pytest.importorskip("torch")
    twist = torch.from_numpy(np.array([angle, -angle, 0, 1, -2, 3], dtype))
    slopes = torch.autograd.functional.jacobian(lambda x: rigid.log(rigid.exp(x)), twist)
    np.testing.assert_allclose(slopes, np.eye(6), rtol=0, atol=8 * np.finfo(dtype).eps)


@on_cpu
@both_dtypes
def test_projection_takes_a_mirror_and_a_flat_matrix_but_no_tie(dtype, backend):
    diagonals = [[3, 2, -1], [-3, 2, 1], [2, 1, 0], [1, 1, -1], [3, 1, -1], [1, 0, 0], [0, 0, 0]]
    turn = Rotation.random(rng=0).as_matrix()
    matrices = (turn * np.array(diagonals)[:, None]).astype(dtype)
    got = qg.to_matrix(qg.from_matrix(matrices, project=True, backend=backend))
    want = turn * np.array([[1, 1, 1], [-1, 1, -1], [1, 1, 1], *[[np.nan] * 3] * 4])[:, None]
    np.testing.assert_allclose(got, want, rtol=0, atol=16 * np.finfo(dtype).eps)


@on_cpu
def test_at_a_half_turn_swing_the_twist_is_the_identity(backend):
    swing, twist = qg.swing_twist([[0, 3, 4, 0], [0, 0, 0, 2]], [0, 0, 1], backend=backend)
    np.testing.assert_allclose(swing, [[0, 0.6, 0.8, 0], [1, 0, 0, 0]], atol=1e-15)
    np.testing.assert_allclose(twist, [[1, 0, 0, 0], [0, 0, 0, 1]], atol=1e-15)
