"""Hierarchies and skinning on plain arrays."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatgpu as qg
from quatgpu import animation
from tests.support import assert_within, on_cpu, on_gpu


@on_cpu
@pytest.mark.parametrize("depth", [1, 4, 5, 16, 17, 300])
def test_chains_of_every_depth_in_any_order(depth, backend):
    rng = np.random.default_rng(depth)
    order, parents = rng.permutation(depth), np.full(depth, -1)
    parents[order[1:]] = order[:-1]
    q, t = qg.random((2, 3, depth), rng=rng), rng.normal(size=(2, 1, depth, 3))
    rotations, positions = animation.forward_kinematics(parents, q * 7, t, backend=backend)
    world, place = Rotation.identity(shape=(2, 3)), np.zeros(3)
    for j in order:
        world, place = (
            world * Rotation.from_quat(q[..., j, :], scalar_first=True),
            place + world.apply(t[..., j, :]),
        )
        np.testing.assert_allclose(
            rotations[..., j, :], world.as_quat(scalar_first=True), atol=1e-13
        )
        np.testing.assert_allclose(positions[..., j, :], place, atol=1e-12)
    matrices = animation.world_matrices(parents, q, t, backend=backend)
    np.testing.assert_allclose(
        matrices, qg.to_homogeneous(rotations, translation=positions), atol=1e-12
    )
    out = (rotations, positions)
    assert animation.to_local(parents, *out, out=out, backend=backend) is out
    np.testing.assert_allclose(
        np.concatenate(out, -1), np.concatenate([q, t + 0 * positions], -1), atol=1e-12
    )


def test_a_joint_with_no_answer_spoils_only_its_descendants():
    q = qg.identity(4) * [[1], [0], [1], [1]]
    results = (
        *animation.forward_kinematics([-1, 0, 1, 0], q, q[:, :3]),
        animation.world_matrices([-1, 0, 1, 0], q, q[:, :3]),
    )
    for result in results:
        assert np.isnan(result).reshape(4, -1).mean(1).tolist() == [0, 1, 1, 0]
    with pytest.raises(ValueError, match="row 1 has no answer: rotations is zero"):
        animation.forward_kinematics([-1, 0, 1, 0], q, q[:, :3], check=True)


@pytest.mark.parametrize(
    "function", [animation.forward_kinematics, animation.to_local, animation.world_matrices]
)
def test_bad_parents(function):
    for parents, error, message in [
        ([-1, 2, 1], ValueError, "cycle, through joint [12]"),
        ([0, -1, 1], ValueError, "cycle, through joint 0"),
        ([-1, 0, 3], ValueError, r"parents\[2\] is 3"),
        ([-2, 0, 1], ValueError, r"parents\[0\] is -2"),
        ([-1, 0], ValueError, r"rotations must have shape \(\.\.\., 2, 4\)"),
        ([-1.0, 0, 1], TypeError, "must hold integers"),
    ]:
        with pytest.raises(error, match=message):
            function(parents, qg.identity(3), np.eye(3))


@on_gpu
def test_bad_indices_on_a_gpu_give_nan_and_read_nothing_outside(backend):
    parents = qg.to_device(np.array([-1, 0, 3, 2, 3, 10**15, -7]), backend=backend)
    for function in (animation.forward_kinematics, animation.to_local):
        positions = qg.to_host(function(parents, qg.identity(7), np.ones((7, 3)))[1])
        assert np.isnan(positions).mean(1).tolist() == [0, 0, 1, 1, 1, 1, 1]
    joints = qg.to_device(np.array([[0, 9], [0, -1], [0, 2**40]]), backend=backend)
    got = animation.skin(np.eye(4)[None], np.eye(3), joints, [[1, 1], [1, 1], [1, 0]])
    np.testing.assert_array_equal(qg.to_host(got), [[np.nan] * 3, [np.nan] * 3, [0, 0, 1]])


@on_cpu
def test_dual_quaternions_of_opposite_signs(backend):
    """170 and 190 degrees blend to 180, although their canonical quaternions point apart."""
    turns = qg.from_axis_angle([0, 0, 1], [170, 190], degrees=True)
    assert qg.dot(*qg.canonical(turns)) < 0
    pivot = np.array([1.0, 2, 0])
    matrices = qg.to_homogeneous(turns, translation=pivot - qg.rotate(turns, pivot))
    vertex = [pivot + np.array([1, 0, 5])], [[0, 1]], [[0.3, 0.3]]
    got, normal = animation.skin(
        matrices, *vertex, normals=[[0, 2, 0]], method="dual-quaternion", backend=backend
    )
    assert_within(8, got, [[0, 2, 5]])
    assert_within(8, normal, [[0, -1, 0]])


@pytest.mark.parametrize("method", ["linear", "dual-quaternion"])
@pytest.mark.parametrize("scale", [[2, 0.5, 3], [-1, 2, 1], [0, 0, 0]])
def test_normals_stay_normal_under_any_scale(scale, method):
    matrices = np.stack(
        [
            qg.to_homogeneous([1, 2, 3, 4], translation=[5, 6, 7]) * [*scale, 1],
            np.full((4, 4), np.nan),
        ]
    )
    corners = np.array([[0, 0, 0], [1, -1, 0], [0, 1, -1], [1, 1, 1]])
    got, normals = animation.skin(
        matrices, corners, [[0, 1, -1]], [[2, 0, 0]], normals=[1, 1, 1], method=method
    )
    np.testing.assert_allclose(got, corners @ matrices[0, :3, :3].T + [5, 6, 7], atol=1e-14)
    heights = (got[1:] - got[0]) @ normals[0]
    np.testing.assert_allclose(heights[:2], 0, atol=1e-14)
    assert heights[2] > 0 or not any(scale)


def test_skin_names_a_bad_joint():
    with pytest.raises(ValueError, match=r"joints\[1, 0\] is 2, but matrices has 1 joints"):
        animation.skin(np.eye(4)[None], np.eye(3)[:2], [[0], [2]], [[1], [1]])
    assert np.isnan(animation.skin(np.eye(4)[None], np.eye(3), [[0]], [[0]])).all()


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("influences", [1, 2, 5])
def test_many_frames_skin_exactly_as_single_ones_do(influences, dtype):
    rng = np.random.default_rng(0)
    matrices, vertices = (
        rng.standard_normal((40, 6, 4, 4), dtype),
        rng.standard_normal((21, 3), dtype),
    )
    mesh = vertices, rng.integers(0, 6, (21, influences)), rng.random((21, influences))
    singles = [animation.skin(frame, *mesh) for frame in matrices]
    np.testing.assert_array_equal(animation.skin(matrices, *mesh), singles)
    with pytest.MonkeyPatch.context() as patch:  # As if simd failed midway.
        patch.setattr("quatgpu_kernels.backends.cpu.simd_failure", "broken")
        np.testing.assert_allclose(animation.skin(matrices, *mesh), singles, atol=1e-5)
