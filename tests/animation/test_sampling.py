"""`Rig.sample`: awkward keys, loops and crowds. And what a `Clip` knows of its keys."""

import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

import quatgpu as qg
from quatgpu import animation
from tests.simulator.machine import machine
from tests.support import on_gpu

from .gltf_builder import QUAD, SHIFTS, Gltf, arm, slider
from .marks import on_every

pytestmark = pytest.mark.usefixtures("on_numpy")


@pytest.mark.parametrize("fps", [24, 29.97, 30, 60, 120])
@pytest.mark.parametrize("start", [-50, 0, 100_000])
def test_steps_come_at_their_own_frames_and_no_sooner(start, fps, tmp_path):
    frames, model = np.arange(start, start + 100), arm()
    model.animate(0, "weights", frames / fps, np.repeat(frames, 2), "STEP")
    model.animate(1, "translation", frames / fps, np.outer(frames, [1, 0, 0]), "STEP")
    rig = animation.load(model.save(tmp_path / "a.glb"))
    for times in (frames / fps, np.float32(frames / fps), (frames + 0.8) / fps):
        pose = rig.sample(times)
        np.testing.assert_array_equal(pose.translations[:, 1, 0], frames)
        np.testing.assert_array_equal(pose.morph_weights[:, 1], frames)


def test_steps_come_at_their_own_frames_in_every_round_of_a_loop(tmp_path):
    rig = animation.load(slider(np.arange(8) / 30, np.arange(8), "STEP").save(tmp_path / "a.glb"))
    frames = np.arange(700)
    np.testing.assert_array_equal(rig.sample(frames / 30, loop=True)[1][:, 0, 0], frames % 7)


def test_cubic_keys_of_opposite_sign_stand_still(tmp_path):
    q, keys, model = qg.random(rng=0), np.zeros((2, 3, 4)), Gltf({})
    keys[:, 1] = q, -q
    model.animate(0, "rotation", [0, 1], keys.reshape(6, 4), "CUBICSPLINE")
    rig = animation.load(model.save(tmp_path / "a.glb"))
    for dtype in ("float32", "float64"):
        times = [0, 0.25, 0.5 - 1e-8, 0.5, 0.5001, 1]
        got = rig.sample(times, scalar_first=False, dtype=dtype).rotations
        assert qg.angle_between(got, q).max() < 1e-3


def test_cubic_morph_weights_hold_all_slopes_in_then_all_values_then_all_slopes_out(tmp_path):
    keys, model = np.array([[[9, 9], [0, 1], [1, -0.5]], [[0.25, 2], [1, 0.5], [9, 9]]]), arm()
    model.animate(0, "weights", [0, 2], keys.ravel(), "CUBICSPLINE")
    halfway = (keys[0, 1] + keys[1, 1]) / 2 + 2 * (keys[0, 2] - keys[1, 0]) / 8
    got = animation.load(model.save(tmp_path / "a.glb")).sample([-1, 1, 5]).morph_weights
    np.testing.assert_allclose(got, [keys[0, 1], halfway, keys[1, 1]])


def test_pointers_move_nodes_and_weights_and_the_rest_are_named(tmp_path):
    model = Gltf({}, {"mesh": 0, "weights": [0.1, 0.2]}, {"mesh": 0})
    primitive = model.mesh(0, POSITION=model.accessor(QUAD))
    primitive["targets"] = [{"POSITION": model.accessor(shifts)} for shifts in SHIFTS]
    model.animate(None, "/nodes/1/rotation", [0, 1], [[0, 0, 0, 1], [0, 0, 1, 0]])
    model.animate(None, "/nodes/2/scale", [0, 1], [[1, 1, 1], [5, 1, 1]])
    model.animate(None, "/nodes/0/weights/1", [0, 1], [0, 8])
    model.animate(None, "/meshes/0/weights", [0, 1], [0, 0, 1, 2])
    model.animate(None, "/materials/0/emissiveFactor", [0, 1], np.eye(3)[:2])
    with pytest.warns(UserWarning, match="not applied: pointers to '/materials'"):
        pose = animation.load(model.save(tmp_path / "a.vrma")).sample(0.5)
    np.testing.assert_allclose(pose.rotations[1], np.array([1, 0, 0, 1]) / 2**0.5)
    np.testing.assert_allclose(pose.scales[2], [3, 1, 1])
    np.testing.assert_allclose(pose.morph_weights, [0.5, 4, 0.1, 0.2, 0.5, 1])


#: For each clip: the times of the elbow's turns, and those of the shoulder's places and the morphs.
TIMES = {
    "one timeline each": [([0, 1],) * 2, ([0, 0.25, 0.5, 2],) * 2, ([0.5, 0.75, 1.5],) * 2],
    "several": [([0, 1], [0, 0.5, 1]), ([0, 0.25, 0.5, 2], [1, 1.5]), ([0.5, 1.5], [0.25])],
}


def _three_clips(path, timelines="several"):
    """The rig, and what it should give for a clip and a time, by SciPy."""
    rng, model, keys = np.random.default_rng(0), arm(), []
    del model["animations"]
    for clip, (turn_times, times) in enumerate(TIMES[timelines]):
        turns = np.float32(Rotation.random(len(turn_times), rng).as_quat())
        numbers = rng.standard_normal((len(times), 5), "float32")
        model.animate(2, "rotation", turn_times, turns, clip=clip)
        model.animate(clip, "translation", times, numbers[:, :3], clip=clip)
        model.animate(0, "weights", times, numbers[:, 3:].ravel(), clip=clip)
        keys.append((Slerp(turn_times, Rotation.from_quat(turns)), times, numbers))

    def expected(clip, time):
        turns, times, numbers = keys[clip]
        moved = [np.interp(time, times, column) for column in numbers.T]
        rotations, translations = np.eye(3)[None].repeat(3, 0), np.outer([0, 0, 1.0], [0, 1, 0])
        rotations[2] = turns(np.clip(time, *turns.times[[0, -1]])).as_matrix()
        translations[clip] = moved[:3]
        return np.concatenate([rotations, translations, np.ones(9), moved[3:]], axis=None)

    return animation.load(model.save(path)), np.vectorize(expected, signature="(),()->(n)")


def _flat(pose):
    rotations, *others, weights = map(qg.to_host, (*pose, pose.morph_weights))
    parts = qg.to_matrix(rotations, backend="numpy"), *others, weights
    return np.concatenate([x.reshape(*weights.shape[:-1], -1) for x in parts], axis=-1)


@on_every
@pytest.mark.parametrize("timelines", TIMES)
def test_a_crowd_plays_each_its_own_clip_round_and_round(timelines, backend, tmp_path):
    rig, expected = _three_clips(tmp_path / "a.glb", timelines)
    clips, times = np.array([[2], [0], [1], [-3]]), np.array([-0.3, 0, 0.4, 1, 1.9, 2001.25])
    on_device = (qg.to_device(x, backend=backend) for x in (times, clips))
    pose = rig.sample(next(on_device), clip=next(on_device), loop=True, backend=backend)
    within = times % np.array([1, 2, 1.5])[clips]
    np.testing.assert_allclose(_flat(pose), expected(clips % 3, within), atol=1e-14)


@pytest.mark.parametrize("timelines", TIMES)
def test_one_clip_holds_its_ends_and_a_pickled_rig_plays_on(timelines, tmp_path):
    rig, expected = _three_clips(tmp_path / "a.glb", timelines)
    times = np.array([-np.inf, -1, 0, 0.3, 0.5, 1.2, 2, 9, np.inf])
    for clip in range(3):
        for dtype, tolerance in (("float64", 1e-14), ("float32", 1e-6), ("float16", 4e-3)):
            pose = rig.sample(times, clip=clip, dtype=dtype)
            assert {x.dtype.name for x in (*pose, pose.morph_weights)} == {dtype}
            np.testing.assert_allclose(_flat(pose), expected(clip, times), atol=tolerance)
        rig = pickle.loads(pickle.dumps(rig))


def test_a_clip_of_one_key_loops_and_a_rig_of_no_clips_rests(tmp_path):
    rig = animation.load(slider([0], [3]).save(tmp_path / "a.glb"))
    assert rig.sample([0, 0.7], loop=True).translations[:, 0, 0].tolist() == [3, 3]
    rig = animation.Rig.from_skeleton(["a"], [-1], [[1, 2, 3]])
    assert rig.sample(5, clip=[0, 0], loop=True).translations.tolist() == [[[1, 2, 3]]] * 2
    assert rig.sample([], clip=[]).rotations.shape == (0, 1, 4)


@pytest.mark.parametrize("timelines", TIMES)
def test_bad_clips_and_times(timelines, tmp_path):
    rig, _ = _three_clips(tmp_path / "a.glb", timelines)
    for clip, error, message in [
        ([0, 3], ValueError, r"clip\[1\] is 3, but the rig has 3 clips"),
        (np.array(-4), ValueError, "clip is -4"),
        ([0, 1, 2], ValueError, r"times.*\(2,\).*clip.*\(3,\)"),
        ([0.0, 1.0], TypeError, "clip must hold integers"),
    ]:
        with pytest.raises(error, match=message):
            rig.sample([0, 1], clip=clip)
    spoiled = np.isnan(_flat(rig.sample([0, np.nan, np.inf], clip=[0, 1, 2], loop=True)))
    assert spoiled.mean(1).tolist() == [0, 1, 1]
    with pytest.raises(ValueError, match=r"row \(1, 0\) has no answer"):
        rig.sample([0, np.nan], check=True)


@pytest.mark.gpu
@pytest.mark.parametrize("timelines", TIMES)
def test_a_clip_that_is_not_there_gives_nan_on_a_gpu(timelines, tmp_path):
    rig, _ = _three_clips(tmp_path / "a.glb", timelines)
    clips = qg.to_device(np.array([2, 3, -4, 2**40]), backend="cupy")
    pose = rig.sample(0.5, clip=clips, backend="cupy")
    assert np.isnan(_flat(pose)).mean(1).tolist() == [0, 1, 1, 1]


@on_gpu
@pytest.mark.simulated
def test_a_rig_goes_up_once_and_nothing_comes_down(backend, tmp_path):
    rig, _ = _three_clips(tmp_path / "a.glb")
    given = np.array([0.25, 0.75]), np.array([2, 1]), np.array([[1.0, 3], [2, 1]])

    def frame(times, clips, weights):
        poses = [rig.sample(times, clip=x, loop=True) for x in (clips, clips[::-1])]
        return rig.vertices(animation.blend(poses, weights))

    expected = frame(*given)
    with qg.use_backend(backend):
        given = list(map(qg.to_device, given))
        frame(*given)
        machine.reset_records()
        vertices = frame(*given)
    assert (machine.copies, machine.waits) == ([], 0)
    assert len(machine.launches) <= 4 + 4 + 2 + 4
    np.testing.assert_allclose(qg.to_host(vertices), expected, atol=1e-13)


@pytest.mark.gpu
@pytest.mark.simulated
@pytest.mark.parametrize("method", ["linear", "dual-quaternion"])
def test_morphing_and_skinning_take_four_launches(method, tmp_path):
    rig = animation.load(arm().save(tmp_path / "a.glb"))
    expected = rig.vertices(rig.sample(0.5), method=method)
    with qg.use_backend("cupy"):
        pose = rig.sample(qg.to_device(np.array([0.5])))
        rig.vertices(pose, method=method)
        machine.reset_records()
        vertices = rig.vertices(pose, method=method)
    assert (len(machine.launches), machine.copies, machine.waits) == (4, [], 0)
    np.testing.assert_allclose(qg.to_host(vertices)[0], expected, atol=1e-13)


@pytest.mark.frameworks
@pytest.mark.parametrize("timelines", TIMES)
def test_gradients_reach_the_times_of_a_crowd(timelines, tmp_path):
    torch, (rig, expected) = (
        pytest.importorskip("torch"),
        _three_clips(tmp_path / "a.glb", timelines),
    )

    def flat(times):
        pose = rig.sample(times, clip=torch.tensor([0, 1, 2]), loop=True)
        parts = qg.to_matrix(pose.rotations), *pose[1:], pose.morph_weights
        return torch.cat([x.flatten(1) for x in parts], 1).sum(0)

    slopes = torch.autograd.functional.jacobian(flat, torch.tensor([1.3, 3.2, 0.6]).double())
    before, after = (expected([0, 1, 2], np.array([0.3, 1.2, 0.6]) + h) for h in (-1e-6, 1e-6))
    np.testing.assert_allclose(slopes.T, (after - before) / 2e-6, atol=1e-5)


@pytest.mark.frameworks
def test_exactly_at_a_key_the_slope_is_the_one_after_it(tmp_path):
    torch = pytest.importorskip("torch")
    rig = animation.load(slider([0, 1, 2], [0, 2, 5]).save(tmp_path / "a.glb"))
    times = torch.tensor([-1.0, 0, 1, 2], requires_grad=True)
    rig.sample(times).translations.sum().backward()
    assert times.grad.tolist() == [0, 2, 3, 0]


@pytest.mark.parametrize(
    ("times", "fps", "frames"),
    [
        (np.arange(900) / 30, 30, 900),
        (np.arange(-3, 100_000) / 29.97, 29.97, 100_003),
        (1 + np.arange(2) / 24, 24, 2),
        ([0.5], None, 1),
        ([0, 0.1, 0.37, 1], None, None),
    ],
)
def test_rate_and_count_of_float32_keys(times, fps, frames, tmp_path):
    (clip,) = animation.load(slider(times, times).save(tmp_path / "a.glb")).clips
    assert (clip.fps, clip.frames) == (fps, frames)


@on_every
def test_sampling_into_the_last_pose(backend, tmp_path):
    rig = animation.load(arm().save(tmp_path / "a.glb"))
    like = qg.to_device(np.zeros(1, "float32"), backend=backend)
    pose = rig.sample([0, 0], like=like, backend=backend)
    assert rig.sample([0.5, 1.25], loop=True, out=pose, backend=backend) is pose
    np.testing.assert_array_equal(qg.to_host(pose.morph_weights), [[0.5, 0.25], [0.25, 0.125]])
    half_angles = np.pi / 4 * np.array([0.5, 0.25])
    np.testing.assert_allclose(qg.to_host(pose.rotations)[:, 2, 3], np.sin(half_angles), 1e-6)


def test_a_pose_to_sample_into_must_fit(tmp_path):
    rig = animation.load(arm().save(tmp_path / "a.glb"))
    pose = rig.sample([0, 1])
    with pytest.raises(TypeError, match="out must be a Pose, got tuple"):
        rig.sample([0, 1], out=tuple(pose))
    with pytest.raises(ValueError, match="the rig has morph weights, so out must"):
        rig.sample([0, 1], out=animation.Pose(*pose))
    with pytest.raises(ValueError, match=r"must have shape \(3, 2\)"):
        rig.sample([0, 1, 2], out=pose)


@pytest.mark.parametrize("morph_weights", [None, np.empty((2, 0))])
def test_sampling_into_a_pose_with_no_morphs(morph_weights, tmp_path):
    rig = animation.load(slider([0, 1], [0, 4]).save(tmp_path / "a.glb"))
    pose = rig.sample([0, 0])._replace(morph_weights=morph_weights)
    rig.sample([0.25, 1], out=pose)
    assert pose.translations[:, 0, 0].tolist() == [1, 4]
