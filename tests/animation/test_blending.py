"""`blend`, against SciPy's mean and plain arithmetic."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatgpu as qg
from quatgpu.animation import Pose, blend

from .marks import on_every

pytestmark = pytest.mark.usefixtures("on_numpy")


def _arrays(count, shape=(2, 2)):
    """Quaternions of any sign and length. Axes are alike, so a wrong one would raise no error."""
    rng = np.random.default_rng(count)
    turns = Rotation.from_rotvec(rng.uniform(-1, 1, (count, *shape, 3)))
    q = turns.as_quat(scalar_first=True) * rng.choice([-3, -1, 1e-30, 1], (count, *shape, 1))
    return q, *rng.normal(size=(2, count, *shape, 3)), rng.random((count, *shape))


def _poses(*arrays, convert=np.asarray):
    each = (list(map(convert, parts)) for parts in zip(*arrays))
    return [Pose(*parts[:3], morph_weights=parts[3]) for parts in each]


def _assert_is_the_mean(pose, arrays, weights, tolerance=1e-14):
    shares = (weights / weights.sum(-1, keepdims=True)).T[..., None]
    mean = Rotation.from_quat(arrays[0], scalar_first=True).mean(shares, axis=0)
    expected = [mean.as_quat(canonical=True, scalar_first=True)]
    expected += [(x * shares[..., None]).sum(0) for x in arrays[1:3]]
    expected += [(arrays[3] * shares).sum(0)]
    for got, want in zip((*pose, pose.morph_weights), expected):
        np.testing.assert_allclose(qg.to_host(got), want, rtol=0, atol=tolerance)


@on_every
@pytest.mark.parametrize(("count", "dtype"), [(2, "float32"), (3, "float64")])
def test_each_frame_has_its_own_weights(count, dtype, backend):
    arrays, weights = _arrays(count), np.random.default_rng(0).random((2, count))
    poses = _poses(*arrays, convert=lambda x: qg.to_device(x.astype(dtype), backend=backend))
    pose = blend(poses, weights, backend=backend)
    assert {x.dtype.name for x in (*pose, pose.morph_weights)} == {dtype}
    _assert_is_the_mean(pose, arrays, weights, 8 * np.finfo(dtype).eps)


@pytest.mark.parametrize("count", [1, 2, 8, 9, 17])
@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_any_number_of_poses_and_any_size_of_weights(count, size):
    arrays, weights = _arrays(count), np.random.default_rng(0).random((2, count))
    weights[0, 1:] = 0
    _assert_is_the_mean(blend(_poses(*arrays), size * weights), arrays, weights)


@pytest.mark.parametrize("degrees", [0, 1e-6, 90, 179.9])
def test_two_rotations_however_near_or_far(degrees):
    start, weights = qg.random(rng=0), np.array([[1, 0], [1, 1], [1, 3], [1e-9, 1]])
    q = np.stack([start, -qg.multiply(start, qg.from_axis_angle([1, 2, 3], degrees, degrees=True))])
    arrays = q[:, None, None], *np.ones((2, 2, 1, 1, 3)), np.ones((2, 1, 1))
    _assert_is_the_mean(blend(_poses(*arrays), weights), arrays, weights, 1e-12)


def test_half_a_turn_apart_still_gives_a_rotation():
    poses = [Pose([q], [[0, 0, 0]], [[1, 1, 1]]) for q in np.eye(4)[:2]]
    got = blend(poses, [[1, 1], [1, 2]]).rotations[:, 0]
    np.testing.assert_array_equal(got, np.eye(4)[:2])


def test_poses_broadcast_and_may_be_w_last_and_written_over():
    (q, *others), weights = _arrays(2), np.array([[1, 2], [3, 1]])
    for array in (q, *others):
        array[1] = array[1, 0]
    first, second = _poses(np.roll(q, -1, -1), *others, convert=np.array)
    still = Pose(*(x[0] for x in second), morph_weights=second.morph_weights[0])
    assert blend([first, still], weights, out=first, scalar_first=False) is first
    w_first = first._replace(rotations=np.roll(first.rotations, 1, -1))
    _assert_is_the_mean(w_first, (q, *others), weights)


@pytest.mark.parametrize("count", [2, 3])
def test_what_has_no_answer_spoils_only_its_own_node_or_frame(count):
    q, *others = _arrays(count, (4, 2))
    q[1, 3, 0] = 0
    weights = np.ones((4, count))
    weights[1], weights[2, 0] = 0, -0.5
    pose = blend(_poses(q, *others), weights)
    for part in pose:
        assert np.isnan(part).mean(-1).tolist() == [[0, 0], [1, 1], [1, 1], [1, 0]]
    assert np.isnan(pose.morph_weights).mean(-1).tolist() == [0, 1, 1, 0]
    with pytest.raises(ValueError, match=r"blend: row \(1, 0\) has no answer: weights is zero"):
        blend(_poses(q, *others), weights, check=True)


def test_mistakes_are_named():
    a, b = _poses(*_arrays(2))
    for poses, weights, error, message in [
        (a, [1, 1, 1], TypeError, "a list of one Pose or more"),
        ([], [], TypeError, "a list of one Pose or more"),
        ([a, b], [1, 1, 1], ValueError, r"weights must have shape \(\.\.\., 2\)"),
        ([a, b._replace(rotations=b.rotations[:, :1])], [1, 1], ValueError, r"\[1\] has 1$"),
        ([a, Pose(*b)], [1, 1], ValueError, r"2 morph weights, but poses\[1\] has 0"),
        ([a, b._replace(scales=np.ones(4))], [1, 1], ValueError, r"poses\[1\]\.scales must"),
    ]:
        with pytest.raises(error, match=message):
            blend(poses, weights)


@pytest.mark.frameworks
@pytest.mark.parametrize("count", [2, 3])
def test_gradients_at_equal_weights_and_equal_rotations_too(count):
    torch, (q, *others) = pytest.importorskip("torch"), _arrays(count)
    q = qg.normalize(q)
    q[:, 0, 0] = q[0, 0, 0]

    def blended(weights, *arrays):
        pose = blend(_poses(*arrays, convert=lambda x: x), weights)
        return *pose, pose.morph_weights

    given = [torch.tensor(x, requires_grad=True) for x in (np.ones(count), q, *others)]
    assert torch.autograd.gradcheck(blended, given, fast_mode=True)
