"""Hierarchies and skinning on plain arrays, and real files against three.js."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatgpu as qg
from quatgpu import animation
from tests.simulator.machine import machine
from tests.support import assert_within, command, on_all, on_cpu, on_gpu, shared

FILES = """bandai_dash_6ch.bvh cmu_12_01_walk.bvh fair_dab.bvh freebvh_zyx.bvh mixed_orders.bvh
mixed_orders_xzy.bvh mocapbank_zxy.bvh 01_cs_rotate.gltf Animation_SamplerType_01.gltf
Animation_SkinType_01.gltf BoxInterleaved_static.glb CesiumMan.glb Fox.glb SimpleSkin.gltf
box_animated.gltf interpolation_test.gltf rigged_simple.gltf sparse_accessor_static.gltf"""
TOLERANCES = {"SimpleSkin.gltf": 1e-3, "Animation_SamplerType_01.gltf": 1e-2}


def _expected(name):
    with np.load(shared("data", "animation", "expected", f"{name}.npz")) as archive:
        return dict(archive)


def _assert_matches_three_js(name, clip, rotations, positions, vertices_of):
    want, tolerance = _expected(name), TOLERANCES.get(name, 2e-5)
    world = want.get("world_pos_replace", want["world_pos"])
    points = np.concatenate([world.reshape(-1, 3), want.get("vertex_world", world).reshape(-1, 3)])
    size = np.linalg.norm(np.ptp(points, axis=0))
    assert qg.angle_between(rotations, np.roll(want["local_quat"][clip], 1, -1)).max() <= tolerance
    np.testing.assert_allclose(positions, world[clip], rtol=0, atol=tolerance * size)
    owners = np.transpose([want.get("vertex_node", []), want.get("vertex_primitive", [])])
    for owner in np.unique(owners, axis=0):
        own = (owners == owner).all(axis=1)
        got = vertices_of(*owner)[:, want["vertex_index"][own]]
        np.testing.assert_allclose(
            got, want["vertex_world"][clip][:, own], rtol=0, atol=tolerance * size
        )


def test_every_file_is_listed():
    assert {path.stem for path in shared("data", "animation", "expected").iterdir()} == set(
        FILES.split()
    )


@on_all
def test_every_file_matches_three_js(backend):
    like = qg.to_device(np.zeros(1), backend=backend)
    for name in FILES.split():
        rig, want = animation.load(shared("data", "animation", name)), _expected(name)
        assert (rig.names, rig.parents.tolist()) == (
            want["names"].tolist(),
            want["parents"].tolist(),
        )
        meshes = {(mesh.node, mesh.primitive): i for i, mesh in enumerate(rig.meshes)}
        for i, clip in enumerate(rig.clips):
            assert (clip.name, clip.duration) == (
                want["clip_names"][i],
                pytest.approx(want["times"][i, -2]),
            )
        for i, times in enumerate(want["times"]):
            with qg.use_backend(backend):
                pose = rig.sample(times, clip=i, like=like)
                positions = qg.to_host(rig.world_matrices(pose))[..., :3, 3]
                vertices = {
                    key: qg.to_host(rig.vertices(pose, mesh=j)) for key, j in meshes.items()
                }
            assert {type(part) for part in pose} == {type(like)}
            _assert_matches_three_js(
                name, i, qg.to_host(pose.rotations), positions, lambda *key, v=vertices: v[key]
            )


@pytest.mark.parametrize("name", FILES.split())
def test_bake_matches_three_js(name, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("quatgpu.animation._baking._CHUNK_BYTES", 50_000)
    times = _expected(name)["times"]
    clip, source = len(times) - 1, shared("data", "animation", name)
    command(
        capsys, "bake", "--times", *times[clip], source, "--clip", clip, "-o", tmp_path / "a.npz"
    )
    with np.load(tmp_path / "a.npz", allow_pickle=False) as baked:
        assert baked["times"].tolist() == times[clip].tolist()
        assert baked["translations"].shape == baked["scales"].shape == (12, len(baked["names"]), 3)
        parts = (
            baked["rotations"],
            baked["positions"],
            lambda *key: baked["vertices_{}_{}".format(*key)],
        )
        _assert_matches_three_js(name, clip, *parts)


@pytest.mark.slow
@pytest.mark.parametrize("picture", ["p.png", "p.gif"])
def test_bake_at_a_rate_loses_no_frame(picture, tmp_path, capsys):
    source = shared("data", "animation", "mixed_orders.bvh")  # 100 frames, 0.008333 s apart.
    command(
        capsys,
        "bake",
        source,
        "--fps",
        120,
        "-o",
        tmp_path / "a.npz",
        "--preview",
        tmp_path / picture,
    )
    with np.load(tmp_path / "a.npz") as baked:
        assert baked["times"].tolist() == [i / 120 for i in range(100)]
        assert np.array_equal(
            baked["rotations"], animation.load(source).sample(np.arange(100) * 0.008333).rotations
        )
    assert picture[2:].upper().encode() in (tmp_path / picture).read_bytes()[:4]


def test_clips_and_meshes_by_name():
    rig = animation.load(shared("data", "animation", "Fox.glb"))
    pose = rig.sample([[0.1], [0.2]], clip="Run", scalar_first=False, dtype="float32")
    vertices = rig.vertices(pose, mesh=rig.meshes[0].name, scalar_first=False)
    assert (vertices.shape, vertices.dtype) == ((2, 1, 1728, 3), "float32")
    np.testing.assert_allclose(vertices[1, 0], rig.vertices(rig.sample(0.2, clip=2)), atol=1e-4)
    assert np.isnan(rig.sample(np.nan).scales).all()
    with pytest.raises(ValueError, match="no clip 'Fly'; the rig has 0 'Survey', 1 'Walk'"):
        rig.sample(0, clip="Fly")


@on_gpu
@pytest.mark.simulated
def test_a_clip_goes_up_once_and_nothing_comes_down(backend):
    rig = animation.load(shared("data", "animation", "CesiumMan.glb"))
    times = qg.to_device(np.linspace(0, 1, 3), backend=backend)
    rig.sample(times)
    machine.reset_records()
    pose = rig.sample(times)
    assert (len(machine.launches), machine.copies) == (3, [])
    assert type(rig.vertices(pose)) is type(times)
    assert (machine.waits, {way for way, *_ in machine.copies}) == (0, {"up"})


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
