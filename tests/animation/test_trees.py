"""The scan over a tree: every shape of tree and of batch, against a plain loop over the joints."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatgpu as qg
from quatgpu import animation
from tests.simulator.machine import machine
from tests.support import HOST_LAYOUTS, on_cpu, on_gpu


def _forest(joints, rng):
    """Several roots, and children that come before their parents."""
    order, parents = rng.permutation(joints), np.empty(joints, np.int32)
    above = rng.integers(-1, np.arange(joints))
    parents[order] = np.where(above < 0, -1, order[above])
    return parents


def _pose(shape, rng):
    return qg.random(shape, rng=rng), rng.normal(size=(*shape, 3)), rng.uniform(0.5, 2, (*shape, 3))


def _by_loop(parents, q, translations, scales):
    local = np.zeros((*q.shape[:-1], 4, 4))
    local[..., :3, :3] = Rotation.from_quat(q, scalar_first=True).as_matrix() * scales[..., None, :]
    local[..., :3, 3], local[..., 3, 3] = translations, 1
    world = local.copy()
    for joint, above in enumerate(parents):
        while above >= 0:
            world[..., joint, :, :] = local[..., above, :, :] @ world[..., joint, :, :]
            above = parents[above]
    return world


@on_cpu
@pytest.mark.parametrize("frames", [(), (1,), (13,), (3, 7)])
def test_a_forest_in_any_batch(frames, backend):
    rng = np.random.default_rng(0)
    parents, (q, t, s) = _forest(23, rng), _pose((*frames, 23), rng)
    t = t[..., :1, :, :] if frames else t
    got = animation.world_matrices(parents, q, t, scales=s, backend=backend)
    np.testing.assert_allclose(got, _by_loop(parents, q, t, s), atol=1e-12)


@on_cpu
@pytest.mark.parametrize("layout", [*HOST_LAYOUTS.values(), np.asfortranarray])
def test_any_layout_gives_the_same_bits(layout, backend):
    rng = np.random.default_rng(1)
    arrays = _forest(9, rng), *_pose((5, 9), rng)[:2]
    got = animation.forward_kinematics(*map(layout, arrays), backend=backend)
    want = animation.forward_kinematics(*arrays, backend=backend)
    assert all(map(np.array_equal, got, want))


def test_a_crowd_on_all_threads_and_in_place_equals_its_members():
    rng = np.random.default_rng(2)
    parents, (q, t, _) = _forest(26, rng), _pose((5003, 26), rng)
    members = {i: animation.forward_kinematics(parents, q[i], t[i]) for i in range(0, 5003, 61)}
    animation.forward_kinematics(parents, q, t, out=(q, t))
    for i, want in members.items():
        assert all(map(np.array_equal, (q[i], t[i]), want))


@on_cpu
def test_parents_may_change_between_calls(backend):
    parents, pose = np.array([-1, 0, 0, 1]), (qg.identity(4), np.eye(4)[:, :3])
    assert animation.forward_kinematics(parents, *pose, backend=backend)[1][3].tolist() == [1, 1, 0]
    parents[3] = 2
    assert animation.forward_kinematics(parents, *pose, backend=backend)[1][3].tolist() == [1, 0, 1]
    parents[0] = 3
    with pytest.raises(ValueError, match="cycle"):
        animation.forward_kinematics(parents, *pose, backend=backend)


@on_gpu
@pytest.mark.simulated
@pytest.mark.parametrize(("depth", "launches"), [(12, 1), (70, 3)])
def test_a_gpu_needs_few_launches_and_no_second_upload(depth, launches, backend):
    parents, rng = np.arange(depth) - 1, np.random.default_rng(3)
    q, t, _ = _pose((depth,), rng)
    pose = [qg.to_device(x, backend=backend) for x in (q, t)]
    got = qg.to_host(animation.forward_kinematics(parents, *pose)[1])
    np.testing.assert_allclose(got, _by_loop(parents, q, t, np.ones(3))[:, :3, 3], atol=1e-12)
    machine.reset_records()
    animation.forward_kinematics(parents.copy(), *pose)
    assert (len(machine.launches), machine.copies, machine.waits) == (launches, [], 0)
