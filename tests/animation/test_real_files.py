"""Real files against three.js."""

import numpy as np
import pytest

import quatgpu as qg
from quatgpu import animation
from tests.support import command, on_all, shared

PLAIN = """bandai_dash_6ch.bvh cmu_12_01_walk.bvh fair_dab.bvh freebvh_zyx.bvh mixed_orders.bvh
mixed_orders_xzy.bvh mocapbank_zxy.bvh 01_cs_rotate.gltf Animation_SamplerType_01.gltf
Animation_SkinType_01.gltf BoxInterleaved_static.glb CesiumMan.glb Fox.glb SimpleSkin.gltf
box_animated.gltf interpolation_test.gltf rigged_simple.gltf sparse_accessor_static.gltf"""
MORE = """01_cs_morph.gltf 24_animation_pointer.gltf AnimatedMorphCube.gltf BoxMeshopt.glb
Fox_meshopt.glb makehuman_tpose.bvh three_vrm_test.vrma"""
FILES = [("animation", name) for name in PLAIN.split()]
FILES += [("animation_more", name) for name in (*MORE.split(), "BoxDraco.gltf")]
TOLERANCES = {"SimpleSkin.gltf": 1e-3, "Animation_SamplerType_01.gltf": 1e-2}


def _expected(name):
    with np.load(shared("data", "animation", "expected", f"{name}.npz")) as archive:
        return dict(archive)


def _vertices_by_mesh(want):
    owners = np.transpose([want.get("vertex_node", []), want.get("vertex_primitive", [])])
    return [(tuple(owner), (owners == owner).all(axis=1)) for owner in np.unique(owners, axis=0)]


def _assert_matches_three_js(name, clip, rotations, positions, vertices_of):
    want, tolerance = _expected(name), TOLERANCES.get(name, 2e-5)
    world = want.get("world_pos_replace", want["world_pos"])
    points = np.concatenate([world.reshape(-1, 3), want.get("vertex_world", world).reshape(-1, 3)])
    size = np.linalg.norm(np.ptp(points, axis=0))
    assert qg.angle_between(rotations, np.roll(want["local_quat"][clip], 1, -1)).max() <= tolerance
    np.testing.assert_allclose(positions, world[clip], rtol=0, atol=tolerance * size)
    for owner, own in _vertices_by_mesh(want):
        got = vertices_of(*owner)[:, want["vertex_index"][own]]
        np.testing.assert_allclose(
            got, want["vertex_world"][clip][:, own], rtol=0, atol=tolerance * size
        )


def test_every_file_is_listed():
    assert {path.stem for path in shared("data", "animation", "expected").iterdir()} == set(
        PLAIN.split()
    )


@on_all
def test_every_file_matches_three_js(backend):
    like = qg.to_device(np.zeros(1), backend=backend)
    for name in PLAIN.split():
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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*not applied. pointers to")
@pytest.mark.parametrize("name", MORE.split())
def test_morphs_pointers_compression_and_shifts_match_three_js(name):
    if "eshopt" in name:
        pytest.importorskip("meshoptimizer")
    rig = animation.load(shared("data", "animation_more", name))
    with np.load(shared("data", "animation_more", "expected", f"{name}.npz")) as archive:
        want = dict(archive)
    pose = rig.sample(want["times"], clip=np.arange(len(want["times"]))[:, None])
    positions, expected = rig.world_matrices(pose)[..., :3, 3], want["world_pos"]
    if name.endswith(".bvh"):  # three.js adds the root's channels to its OFFSET too.
        positions, expected = (x - x[..., :1, :] for x in (positions, expected))
    tolerance = 4e-5 * max(abs(expected).max(), np.abs(want.get("vertex_world", 0)).max(initial=0))
    np.testing.assert_allclose(positions, expected, rtol=0, atol=tolerance)
    meshes = {(mesh.node, mesh.primitive): i for i, mesh in enumerate(rig.meshes)}
    for owner, own in _vertices_by_mesh(want):
        got = rig.vertices(pose, mesh=meshes[owner])[:, :, want["vertex_index"][own]]
        np.testing.assert_allclose(got, want["vertex_world"][:, :, own], rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", PLAIN.split())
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
