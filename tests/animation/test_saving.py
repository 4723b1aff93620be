"""`Rig.save`, read back by other readers and by our own."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatgpu as qg
from quatgpu import animation
from tests.support import on_gpu, shared

from .glb_rules import Glb, in_assimp
from .gltf_builder import PNG, arm, arm_at, with_draco, with_meshopt
from .test_real_files import FILES

#: A child comes before its parent, which BVH does not allow.
NAMES, PARENTS = ["hand", "hips", "leg", "spine", "foot"], [3, -1, 1, 1, 2]
BONES = np.array([[3, 0, 0], [0, 9, 0], [1, -4, 0], [0, 3, 0.5], [0, -4, 1]])
in_each_format = pytest.mark.parametrize("name", ["a.bvh", "a.glb"])


def _motion(frames=6, names=NAMES, parents=PARENTS):
    translations = np.tile(BONES, (frames, 1, 1))
    translations[:, 1, 0] = np.arange(frames)
    pose = animation.Pose(qg.random((frames, 5), rng=3), translations, np.ones((frames, 5, 3)))
    return animation.Rig.from_skeleton(names, parents, BONES), pose


def _assert_plays(path, rig, pose, fps, names=NAMES):
    again = animation.load(path)
    world = again.world_matrices(again.sample(np.arange(len(pose.rotations)) / fps))
    order = [again.names.index(name) for name in names]
    np.testing.assert_allclose(world[:, order], rig.world_matrices(pose), atol=1e-5)
    return again


def _in_pymotion(path):
    """Its names, and their world positions."""
    bvh = pytest.importorskip("pymotion.io.bvh").BVH()
    bvh.load(path)
    rotations, local, parents, *_ = bvh.get_data()
    parents[0] = -1
    return bvh.data["names"].tolist(), animation.forward_kinematics(parents, rotations, local)[1]


def _assert_pymotion_agrees(path):
    names, positions = _in_pymotion(path)
    rig = animation.load(path)
    joints = [i for i, name in enumerate(rig.names) if name != "ENDSITE"]
    assert names == [rig.names[i] for i in joints]
    times = np.arange(rig.clips[0].frames) / rig.clips[0].fps
    ours = rig.world_matrices(rig.sample(times))[..., :3, 3][:, joints]
    np.testing.assert_allclose(positions, ours, atol=1e-6 * abs(ours).max(initial=1))


@in_each_format
@pytest.mark.parametrize("frames", [1, 6])
@pytest.mark.parametrize("parents", [PARENTS, [3, -1, -1, 1, 2]], ids=["one root", "two"])
def test_computed_motion_comes_back(parents, frames, name, tmp_path):
    rig, pose = _motion(frames, parents=parents)
    rig.save(tmp_path / name, pose, 25)
    clip = _assert_plays(tmp_path / name, rig, pose, 25).clips[0]
    assert clip.frames == frames
    assert frames == 1 or clip.fps == 25


@in_each_format
@pytest.mark.parametrize("stretch", [[1, 2, 1.5, 3], [1, 0.1, 0, 0], [0.2] * 4], ids=str)
def test_bones_that_stretch_or_shrink_to_nothing(stretch, name, tmp_path):
    rig, pose = _motion(4)
    pose.translations[:, 4] *= np.c_[stretch]
    rig.save(tmp_path / name, pose, 25)
    _assert_plays(tmp_path / name, rig, pose, 25)


@in_each_format
def test_w_last_any_length_and_arrays_that_do_not_change(name, tmp_path):
    rig, pose = _motion()
    given = animation.Pose(np.float32(-7 * np.roll(pose.rotations, -1, -1)), BONES.tolist(), None)
    rig.save(tmp_path / name, given, np.float32(25), scalar_first=False)
    _assert_plays(tmp_path / name, rig, pose._replace(translations=BONES), 25)


@on_gpu
def test_a_pose_on_a_gpu(backend, tmp_path):
    rig, pose = _motion()
    rig.save(
        tmp_path / "a.glb", animation.Pose(*(qg.to_device(x, backend=backend) for x in pose)), 25
    )
    _assert_plays(tmp_path / "a.glb", rig, pose, 25)


@pytest.mark.frameworks
def test_a_pose_that_has_gradients(tmp_path):
    torch, (rig, pose) = pytest.importorskip("torch"), _motion()
    rig.save(
        tmp_path / "a.bvh", animation.Pose(*(torch.tensor(x, requires_grad=True) for x in pose)), 25
    )
    _assert_plays(tmp_path / "a.bvh", rig, pose, 25)


def test_bvh_angles_run_on_through_whole_turns_and_gimbal_lock(tmp_path):
    angles = np.c_[np.arange(0, 721, 10), np.linspace(0, 180, 73), np.zeros(73)]
    q = Rotation.from_euler("ZXY", angles, degrees=True).as_quat(scalar_first=True)
    rig = animation.Rig.from_skeleton(["a"], [-1], [[0, 0, 0]])
    rig.save(tmp_path / "a.bvh", rig.sample(0)._replace(rotations=q[:, None]), 10)
    rows = (tmp_path / "a.bvh").read_text().splitlines()[-73:]
    np.testing.assert_allclose(np.loadtxt(rows)[:, 3:], angles, atol=1e-5)


def test_bvh_says_what_it_drops(tmp_path):
    rig = animation.load(arm().save(tmp_path / "a.glb"))
    pose = rig.sample([0, 1])
    pose.scales[1, 2] = 2
    with pytest.warns(UserWarning, match="BVH has no") as caught:
        rig.save(tmp_path / "a.bvh", pose, 1)
    scale, morphs = (str(warning.message) for warning in caught)
    assert "no scale, so that of node 2 ('elbow')" in scale
    assert "no morph weights" in morphs


ODD_NAMES = ["}\nMOTION\nFrames: 0", "Hüfte 左", "ROOT_MOTION", "Hüfte_左", "ROOT_MOTION"]
WORDS = ["__Motion_Frames:_0", "Hüfte_左_2", "ROOT_Motion", "Hüfte_左", "ROOT_Motion_2"]


def test_names_stay_text(tmp_path):
    rig, pose = _motion(names=ODD_NAMES)
    with pytest.warns(UserWarning, match="'Hüfte 左' is written as 'Hüfte_左_2', of 4 in all"):
        rig.save(tmp_path / "a.bvh", pose, 25)
    _assert_plays(tmp_path / "a.bvh", rig, pose, 25, WORDS)
    rig.names[0] += '"\\\u2028'
    rig.save(tmp_path / "a.glb", pose, 25)
    assert [node["name"] for node in Glb(tmp_path / "a.glb")["nodes"]] == rig.names


@pytest.mark.frameworks
@pytest.mark.filterwarnings("ignore:.*a BVH name")
def test_pymotion_reads_odd_names_two_roots_and_a_stretching_bone(tmp_path):
    rig, pose = _motion(names=ODD_NAMES, parents=[3, -1, -1, 1, 2])
    pose.translations[:, 4] *= np.arange(6)[:, None]
    rig.save(tmp_path / "a.bvh", pose, 25)
    names, positions = _in_pymotion(tmp_path / "a.bvh")
    expected = rig.world_matrices(pose)[..., :3, 3]
    np.testing.assert_allclose(positions[:, [names.index(x) for x in WORDS]], expected, atol=1e-6)


def test_assimp_reads_the_keys_that_were_given(tmp_path):
    rig, pose = _motion()
    rig.save(tmp_path / "a.glb", pose, 25)
    channels = {x.get("node"): x for x in in_assimp(tmp_path / "a.glb").iter("NodeAnim")}
    for i, name in enumerate(NAMES):
        keys = list(channels[name].iter("RotationKey"))[-6:]
        times = [float(key.get("time")) for key in keys]
        np.testing.assert_allclose(times, 40 * np.arange(6), atol=1e-3)
        q = np.roll(np.loadtxt([key.text.strip() for key in keys]), 1, axis=1)
        assert qg.angle_between(q, pose.rotations[:, i]).max() < 1e-5
    hips = np.loadtxt([key.text.strip() for key in channels["hips"].iter("PositionKey")])
    np.testing.assert_allclose(hips[-6:], pose.translations[:, 1], atol=1e-5)


@pytest.mark.parametrize("compress", [lambda model: model, with_draco, with_meshopt])
def test_a_glb_keeps_mesh_skin_morphs_and_texture_and_plays_the_new_motion(compress, tmp_path):
    path = compress(arm()).save(tmp_path / "a.glb")
    rig = pickle.loads(pickle.dumps(animation.load(path)))
    rig.save(path, rig.sample([1, 0.5, 0]), 10)
    glb, again = Glb(path), animation.load(path)
    got = again.vertices(again.sample([0, 0.1, 0.2]))
    np.testing.assert_allclose(got, [arm_at(t) for t in (1, 0.5, 0)], atol=1e-6)
    np.testing.assert_array_equal(again.meshes[0].faces, rig.meshes[0].faces)
    assert glb.view(glb["images"][0]["bufferView"]) == PNG
    assert (glb["materials"], glb["textures"]) == (arm()["materials"], arm()["textures"])
    assert "extensionsUsed" not in glb
    uv = glb.array(glb["meshes"][0]["primitives"][0]["attributes"]["TEXCOORD_0"])
    np.testing.assert_allclose(255 * uv, 100 * rig.meshes[0].vertices[:, :2], atol=1e-3)
    assert in_assimp(path).find(".//Mesh/BoneList").get("num") == "2"


def test_images_beside_the_model_are_taken_in_as_they_were_at_loading(tmp_path):
    (tmp_path / "model").mkdir()
    files = {"model/a b.png": PNG, "outside.png": PNG + b"outside", "model/notes.txt": b"private"}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    uris = ["a%20b.png", "../outside.png", "notes.txt", "lost.png"]
    model = arm()
    model["images"] = [{"uri": uri} for uri in uris]
    rig = animation.load(model.save(tmp_path / "model" / "a.gltf"))
    (tmp_path / "model" / "a b.png").unlink()
    with pytest.warns(UserWarning, match=r"left outside it, because .*images\[[123]\]") as caught:
        rig.save(tmp_path / "a.glb", rig.sample([0, 1]), 1)
    glb = Glb(tmp_path / "a.glb")
    assert (len(caught), glb["images"][1:]) == (3, model["images"][1:])
    assert (glb.view(glb["images"][0]["bufferView"]), glb["images"][0]["mimeType"]) == (
        PNG,
        "image/png",
    )
    assert b"outside" not in glb.data
    assert b"private" not in glb.data


def test_extensions_are_kept_or_named(tmp_path):
    model = arm()
    model["materials"][0]["extensions"] = {"KHR_materials_unlit": {}}
    model["extensions"] = {"VRMC_vrm": {"specVersion": "1.0"}}
    model["meshes"][0]["primitives"][0]["extensions"] = {"CESIUM_primitive_outline": {"indices": 3}}
    model["nodes"][1]["extras"] = {"empty": [], "extensions": {"mine": None}}
    rig = animation.load(model.save(tmp_path / "a.vrm"))
    with pytest.warns(UserWarning, match="left out: CESIUM_primitive_outline$"):
        rig.save(tmp_path / "a.glb", rig.sample([0, 1]), 1)
    glb = Glb(tmp_path / "a.glb")
    assert glb["extensionsUsed"] == ["KHR_materials_unlit", "VRMC_vrm"]
    assert glb["nodes"][1]["extras"] == model["nodes"][1]["extras"]


def _saved_real_file(folder, name, target):
    if "Draco" in name or "eshopt" in name:
        pytest.importorskip("DracoPy" if "Draco" in name else "meshoptimizer")
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        rig = animation.load(shared("data", folder, name))
        pose = rig.sample(np.linspace(0, rig._clip(0).duration, 5))
        rig.save(target, pose, 4)
    return rig, pose


@pytest.mark.slow
@pytest.mark.parametrize(("folder", "name"), FILES)
def test_every_real_file_as_a_glb(folder, name, tmp_path):
    rig, pose = _saved_real_file(folder, name, tmp_path / "a.glb")
    glb, again = Glb(tmp_path / "a.glb"), animation.load(tmp_path / "a.glb")
    played, world = again.sample(np.arange(5) / 4), rig.world_matrices(pose)
    assert (again.names, len(again.meshes)) == (rig.names, len(rig.meshes))
    np.testing.assert_allclose(again.world_matrices(played), world, atol=1e-6 * abs(world).max())
    for i in range(len(rig.meshes)):
        expected = rig.vertices(pose, mesh=i)
        np.testing.assert_allclose(
            again.vertices(played, mesh=i), expected, atol=2e-6 * abs(expected).max()
        )
    scene = in_assimp(tmp_path / "a.glb")
    assert len(scene.findall(".//Animation")) == 1
    moved = {node for node, path in glb.channels if path != "weights"}
    assert len(scene.findall(".//NodeAnim")) == len(moved)
    assert len(scene.findall(".//Mesh")) == sum(len(x["primitives"]) for x in glb.get("meshes", ()))


@pytest.mark.frameworks
@pytest.mark.parametrize(("folder", "name"), FILES)
def test_every_real_file_as_a_bvh_reads_the_same_in_pymotion(folder, name, tmp_path):
    _saved_real_file(folder, name, tmp_path / "a.bvh")
    _assert_pymotion_agrees(tmp_path / "a.bvh")


def _with(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@in_each_format
def test_what_cannot_be_saved_is_named_and_the_old_file_stays(name, tmp_path):
    (rig, pose), path = _motion(), tmp_path / name
    path.write_text("old")
    for bad, fps, message in [
        (
            pose._replace(rotations=_with(pose.rotations, (2, 3), np.nan)),
            25,
            r"rotations\[2, 3, 0\] is not",
        ),
        (
            pose._replace(rotations=_with(pose.rotations, (2, 3), 0)),
            25,
            r"rotations\[2, 3\] is zero",
        ),
        (pose._replace(scales=pose.scales[:, :4]), 25, r"scales must have shape \(6, 5, 3\)"),
        (
            pose._replace(morph_weights=np.ones((6, 2))),
            25,
            r"morph_weights must have shape \(6, 0\)",
        ),
        (rig.sample(0), 25, r"must have shape \(T, 5, 4\)"),
        (rig.sample([]), 25, "a frame or more"),
        (pose, 0, "fps must be a number above zero"),
        (pose, None, "fps must be a number above zero"),
    ]:
        with pytest.raises(ValueError, match=message):
            rig.save(path, bad, fps)
    with pytest.raises(ValueError, match=r"must end in \.bvh or \.glb"):
        rig.save(tmp_path / "a.fbx", pose, 25)
    with pytest.raises(ValueError, match="translation of node 0 is too large for float32"):
        rig.save(tmp_path / "a.glb", pose._replace(translations=1e60 * BONES), 25)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"names": "abcde"}, TypeError, "names must be a list of text"),
        ({"parents": [-1, 0]}, ValueError, r"parents must have shape \(5,\)"),
        ({"parents": [-1.0] * 5}, TypeError, "parents must hold integers"),
        ({"parents": [1, 0, 0, 0, 0]}, ValueError, "cycle"),
        ({"offsets": BONES.T}, ValueError, r"offsets must have shape \(5, 3\)"),
        ({"offsets": _with(BONES, 2, np.inf)}, ValueError, r"offsets\[2\] is not finite"),
    ],
)
def test_a_bad_skeleton_is_named(change, error, message):
    with pytest.raises(error, match=message):
        animation.Rig.from_skeleton(
            **{"names": NAMES, "parents": PARENTS, "offsets": BONES} | change
        )


@pytest.mark.parametrize("fps", [23.976, 24, 29.97, 30, 120])
@pytest.mark.parametrize("name", ["a.bvh", "a.glb"])
def test_the_rate_comes_back_as_it_was_given(name, fps, tmp_path):
    rig = animation.Rig.from_skeleton(["hips"], [-1], [[0, 0, 0]])
    rig.save(tmp_path / name, rig.sample(np.zeros(20)), fps)
    assert animation.load(tmp_path / name).clips[0].fps == fps


@pytest.mark.parametrize("fps", [1e-12, 1e13])
def test_a_rate_that_would_not_load_again_is_refused(fps, tmp_path):
    rig = animation.Rig.from_skeleton(["hips"], [-1], [[0, 0, 0]])
    with pytest.raises(ValueError, match=r"a\.bvh: fps must be from"):
        rig.save(tmp_path / "a.bvh", rig.sample([0, 1]), fps)
    assert not list(tmp_path.iterdir())
