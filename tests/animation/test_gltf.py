"""glTF 2.0's rules beyond the samples, and its refusals."""

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

import quatgpu as qg
from quatgpu import animation
from tests.support import needs_posix, on_all

from .gltf_builder import Gltf, changed


def skinned():
    """Children come before parents, two skins share a mesh, and a vertex has eight influences."""
    joints = [{"translation": [i, 0, 0]} for i in range(8)]
    model = Gltf(
        {"skin": 0, "translation": [0, 99, 0]},
        {"skin": 1, "mesh": 0},
        *joints,
        {"children": list(range(2, 10))},
    )
    binds = np.tile(np.eye(4), (8, 1, 1))
    binds[:, 3, 2] = -1
    model["skins"] = [
        {"joints": list(range(2, 10))},
        {"joints": [9] * 8, "inverseBindMatrices": model.accessor(binds)},
    ]
    changed = {"bufferView": model.view(np.uint8([1])), "componentType": 5121}
    sparse = {
        "count": 1,
        "indices": changed,
        "values": {"bufferView": model.view(np.float32([0, 2, 0]))},
    }
    model["accessors"].append({"componentType": 5126, "count": 2, "type": "VEC3", "sparse": sparse})
    model.mesh(
        0,
        POSITION=len(model["accessors"]) - 1,
        JOINTS_0=model.accessor([[0, 1, 2, 3], [1, 200, 0, 0]], "u1"),
        JOINTS_1=model.accessor([[4, 5, 6, 7], [0, 0, 0, 0]], "u2"),
        WEIGHTS_0=model.accessor([[31] * 4, [250, 0, 0, 0]], "u1", normalized=True),
        WEIGHTS_1=model.accessor([[31 * 257] * 4, [0] * 4], "u2", normalized=True),
    )
    model.animate(10, "scale", [0, 2], [[1, 1, 1], [3, 1, 1]])
    model.animate(3, "rotation", [0.5], [[0, 0, 0, 1]] * 3, "CUBICSPLINE")
    return model


@pytest.mark.parametrize("name", ["a.gltf", "a.glb"])
def test_several_skins_many_influences_and_sparse_accessors(name, tmp_path):
    rig = animation.load(skinned().save(tmp_path / name))
    pose = rig.sample(1.0)
    np.testing.assert_allclose(rig.vertices(pose, mesh=0), [[7, 0, 0], [2, 2, 0]], atol=1e-14)
    np.testing.assert_allclose(rig.vertices(pose, mesh=1), [[14, 0, -1], [14, 2, -1]], atol=1e-14)


@on_all
def test_each_interpolation_on_its_own_times(backend, tmp_path):
    rng, model = np.random.default_rng(0), Gltf({}, {}, {})
    times, at = np.array([0.5, 1, 3]), np.array([-1, 0.5, 0.75, 1, 1.3, 2.9, 3, 9])
    keys = rng.normal(size=(3, 3, 4)).astype("float32")
    model.animate(0, "rotation", times, keys.reshape(9, 4), "CUBICSPLINE")
    model.animate(1, "translation", times, keys[..., :3].reshape(9, 3), "CUBICSPLINE")
    model.animate(2, "scale", [0, 1], keys[:2, 0, :3], "STEP")
    model.animate(2, "rotation", [1, 2], [[0, 0, 0, 1], [0, 0, -3, -3]])
    pose = animation.load(model.save(tmp_path / "a.glb")).sample(
        at, scalar_first=False, backend=backend
    )

    segments = [
        CubicHermiteSpline(times[i : i + 2], keys[i : i + 2, 1], [keys[i, 2], keys[i + 1, 0]])
        for i in (0, 1)
    ]
    cubic = np.array([segments[int(t > 1)](t) for t in at.clip(0.5, 3)])
    np.testing.assert_allclose(pose.rotations[:, 0], qg.normalize(cubic), atol=1e-6)
    np.testing.assert_allclose(pose.translations[:, 1], cubic[:, :3], atol=1e-6)
    np.testing.assert_array_equal(pose.scales[:, 2], keys[(at >= 1).astype(int), 0, :3])
    np.testing.assert_allclose(
        Rotation.from_quat(pose.rotations[:, 2]).magnitude(), (at - 1).clip(0, 1) * np.pi / 2
    )


@pytest.mark.parametrize(
    "scale", [[2, 3, 4], [2, -3, 4], [-1, -1, -1], [1, 0, 2], [0, 0, 5], [0, 0, 0]]
)
def test_matrix_nodes_mirrored_and_flat_ones_too(scale, tmp_path):
    matrix = qg.to_homogeneous([1, -2, 3, 4], translation=[5, 6, 7]) * [*scale, 1]
    model = Gltf({"translation": [1, 1, 1]}, {"matrix": matrix.T.ravel().tolist(), "children": [0]})
    rig = animation.load(model.save(tmp_path / "a.gltf"))
    world = rig.world_matrices(rig.sample(0))
    np.testing.assert_allclose(world[1], matrix, atol=1e-14)
    np.testing.assert_allclose(world[0, :, 3], matrix.sum(1), atol=1e-14)


def test_the_first_sheared_matrix_is_named(tmp_path):
    sheared = np.eye(4) + 0.5 * np.eye(4, k=-1)
    model = Gltf({}, *({"matrix": m.ravel().tolist()} for m in (np.eye(4), sheared, sheared)))
    with pytest.warns(UserWarning, match=r"a\.glb: nodes\[2\]\.matrix has shear"):
        animation.load(model.save(tmp_path / "a.glb"))


@pytest.mark.parametrize(
    ("joints", "code", "message"),
    [
        ([[0, 2**32 - 1, 0, 0]], "u4", "uses joint 4294967295, out of range of its skin's 1"),
        ([[0, 0, 0, 0]], "f4", "joints that are unsigned whole numbers"),
        ([[0, 0, 0, 0]] * 2, "u1", r"attributes\.JOINTS_0 has 2 rows, for 1 vertices"),
    ],
)
def test_joints_that_cannot_be_right_are_refused(joints, code, message, tmp_path):
    model = Gltf({"skin": 0}, {})
    model["skins"] = [{"joints": [1]}]
    model.mesh(
        0,
        POSITION=model.accessor([[1, 2, 3]]),
        JOINTS_0=model.accessor(joints, code),
        WEIGHTS_0=model.accessor([[0.5, 0.5, 0, 0]]),
    )
    with pytest.raises(ValueError, match=message):
        animation.load(model.save(tmp_path / "a.glb"))


def test_what_is_not_applied_is_named(tmp_path):
    model = skinned()
    model["extensionsUsed"] = ["KHR_materials_unlit", "VRMC_vrm", "VRMC_springBone"]
    model.animate(2, "weights", [0], [1])
    with pytest.warns(
        UserWarning, match="applied: VRMC_springBone, weights of a node with no morph"
    ):
        animation.load(model.save(tmp_path / "a.glb"))
    model["extensionsRequired"] = model["extensionsUsed"]
    with pytest.raises(ValueError, match="requires VRMC_springBone, which is not handled"):
        animation.load(model.save(tmp_path / "a.glb"))


@needs_posix
def test_buffers_load_only_from_inside_the_models_folder(tmp_path):
    model, folder = skinned(), tmp_path / "model"
    (folder / "my data").mkdir(parents=True)
    for place in (tmp_path, folder / "my data"):
        (place / "a.bin").write_bytes(model.data)
    (folder / "link.bin").symlink_to(tmp_path / "a.bin")
    assert animation.load(model.save(folder / "a.gltf", "my%20data/a.bin")).meshes
    outside = str(tmp_path / "a.bin")
    for uri in (
        "../a.bin",
        "%2e%2e/a.bin",
        r"..\a.bin",
        "link.bin",
        outside,
        f"file://{outside}",
        "http:a.bin",
    ):
        with pytest.raises(ValueError, match=r"buffers\[0\]\.uri is .*inside the model's folder"):
            animation.load(model.save(folder / "a.gltf", uri))
    with pytest.raises(ValueError, match=r"'lost\.bin', which cannot be read"):
        animation.load(model.save(folder / "a.gltf", "lost.bin"))


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("nodes", 2, "children"), [10], "cycle, through node"),
        (
            ("nodes", 2, "children"),
            [3],
            r"nodes\[10\]\.children\[1\] is 3, which is already a child of node 2",
        ),
        (("nodes", 2, "children"), [11], r"nodes\[2\]\.children\[0\] is 11, out of range"),
        (("nodes", 2, "rotation"), [0, 0, 0, 0], r"nodes\[2\]\.rotation is zero"),
        (("nodes", 2, "scale"), [1, 1], r"nodes\[2\]\.scale must be 3 finite numbers"),
        (("skins", 0, "joints"), [2, 3], "uses joint 7, out of range of its skin's 2"),
        (("skins", 0, "joints", 0), -1, r"skins\[0\]\.joints\[0\] must be a whole number"),
        (
            ("accessors", 0, "count"),
            10**12,
            r"accessors\[0\] needs .*out of range of bufferViews\[0\]",
        ),
        (("accessors", 1, "count"), 10**12, r"accessors\[1\] asks for .*far beyond"),
        (("accessors", 1, "count"), 1, r"sparse\.indices holds 1, out of range"),
        (("accessors", 7, "count"), 1, "has 2 times, so needs 2 values"),
        (("bufferViews", 0, "byteOffset"), 10**6, r"bufferViews\[0\] ends at byte"),
        (("asset", "version"), "1.0", "only glTF 2"),
    ],
)
def test_errors_give_the_place_and_the_cause(path, value, message, tmp_path):
    with pytest.raises(ValueError, match=f"a.glb: .*{message}"):
        animation.load(changed(skinned(), path, value).save(tmp_path / "a.glb"))
