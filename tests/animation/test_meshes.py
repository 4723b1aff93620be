"""A mesh's own arrays, and its vertices under morph targets."""

import numpy as np
import pytest

import quatgpu as qg
from quatgpu import animation

from .gltf_builder import FACES, QUAD, SHIFTS, Gltf, arm, arm_at
from .marks import on_every

pytestmark = pytest.mark.usefixtures("on_numpy")


def _face(path, count):
    """A mesh with no skin, on a node that is turned and scaled. Every other target is sparse."""
    rng = np.random.default_rng(count)
    points, *shifts = rng.standard_normal((1 + count, 37, 3), "float32")
    model = Gltf({"rotation": [0.5] * 4, "scale": [2, 2, 2], "translation": [5, 0, 0]})
    targets = model.mesh(0, POSITION=model.accessor(points))["targets"] = []
    for i, own in enumerate(shifts):
        own[rng.random(37) < i % 2 * 0.8] = 0
        targets.append({"POSITION": (model.sparse if i % 2 else model.accessor)(own)})

    def expected(weights):
        morphed = points + np.tensordot(weights, np.float64(shifts), 1)
        return 2 * np.roll(morphed, 1, -1) + [5, 0, 0]

    return animation.load(model.save(path)), expected


@on_every
@pytest.mark.parametrize("count", [3, 70])
def test_weights_are_neither_clamped_nor_normalised(count, backend, tmp_path):
    rig, expected = _face(tmp_path / "a.glb", count)
    weights = np.random.default_rng(0).normal(size=(2, count))
    pose = rig.sample(0)._replace(morph_weights=qg.to_device(weights, backend=backend))
    got = qg.to_host(rig.vertices(pose, backend=backend))
    np.testing.assert_allclose(got, expected(weights), atol=1e-13)


@pytest.mark.parametrize("method", ["linear", "dual-quaternion"])
def test_morphs_come_before_the_skin(method, tmp_path):
    rig = animation.load(arm().save(tmp_path / "a.glb"))
    pose, mesh = rig.sample([0.5, 1]), rig.meshes[0]
    morphed = mesh.vertices + np.tensordot(pose.morph_weights, SHIFTS, 1)
    matrices = rig.world_matrices(pose) @ mesh.inverse_binds
    by_hand = animation.skin(matrices, morphed, mesh.joints, mesh.weights, method=method)
    np.testing.assert_allclose(rig.vertices(pose, method=method), by_hand, atol=1e-14)
    own = np.s_[:] if method == "linear" else [0, 3]  # These two follow one joint each.
    np.testing.assert_allclose(by_hand[0, own], arm_at(0.5)[own], atol=1e-14)


def test_each_node_has_its_own_weights_and_defaults(tmp_path):
    """Two nodes share a mesh. Its second primitive has one target, which turns only normals."""
    model = Gltf({}, {}, {"mesh": 0, "weights": [0, 0.75]})
    primitive = model.mesh(0, POSITION=model.accessor(QUAD))
    other = primitive | {"targets": [{"NORMAL": model.accessor(SHIFTS[1])}]}
    primitive["targets"] = [{"POSITION": model.accessor(shifts)} for shifts in SHIFTS]
    model["meshes"][0] = {"primitives": [primitive, other], "weights": [0.5, 0.25]}
    rig = animation.load(model.save(tmp_path / "a.glb"))
    pose = rig.sample(0)
    assert pose.morph_weights.tolist() == [0.5, 0.25, 0, 0.75]
    expected = QUAD + np.tensordot([[0.5, 0.25], [0, 0], [0, 0.75], [0, 0]], SHIFTS, 1)
    for given in (pose, animation.Pose(*pose)):
        np.testing.assert_allclose([rig.vertices(given, mesh=i) for i in range(4)], expected)
    with pytest.raises(ValueError, match=r"morph_weights must have shape \(\.\.\., 4\), got \(2"):
        rig.vertices(pose._replace(morph_weights=[1, 0]))


@pytest.mark.parametrize("count", [0, 3, 70])
def test_out_types_and_a_pose_with_no_answer(count, tmp_path):
    rig, expected = _face(tmp_path / "a.glb", count)
    pose = rig.sample([0, np.nan], dtype="float32")
    out, at_rest = np.empty((2, 37, 3), "float16"), expected(np.zeros(count)) if count else None
    assert rig.vertices(pose).dtype == "float32"
    assert rig.vertices(pose, out=out, dtype="float16") is out
    assert np.isnan(out).mean((1, 2)).tolist() == [0, 1]
    if count:
        np.testing.assert_allclose(out[0], at_rest, rtol=1e-3)
        with pytest.raises(ValueError, match="has no answer"):
            rig.vertices(rig.sample(0)._replace(morph_weights=[np.nan] * count), check=True)


@pytest.mark.frameworks
@pytest.mark.parametrize("count", [3, 70])
def test_gradients_of_morph_weights_are_the_targets(count, tmp_path):
    torch, (rig, expected) = pytest.importorskip("torch"), _face(tmp_path / "a.glb", count)
    weights = torch.zeros(count, dtype=torch.float64, requires_grad=True)
    seed = np.random.default_rng(0).normal(size=(37, 3))
    rig.vertices(rig.sample(0)._replace(morph_weights=weights)).backward(torch.tensor(seed))
    shifts = expected(np.eye(count)) - expected(np.zeros(count))
    np.testing.assert_allclose(weights.grad, (shifts * seed).sum((1, 2)), atol=1e-12)


@pytest.mark.frameworks
def test_a_pose_keeps_its_weights_through_jax(tmp_path):
    jax, rig = pytest.importorskip("jax"), animation.load(arm().save(tmp_path / "a.glb"))
    pose = rig.sample(0.5, like=jax.numpy.zeros(1))
    np.testing.assert_allclose(jax.jit(rig.vertices)(pose), arm_at(0.5), atol=1e-6)
    slopes = jax.jacrev(lambda t: rig.sample(t, dtype="float32").morph_weights)(0.5)
    np.testing.assert_allclose(slopes, [1, 0.5])


@pytest.mark.frameworks
def test_a_whole_frame_is_one_graph_for_torch_compile(tmp_path):
    torch, rig = pytest.importorskip("torch"), animation.load(arm().save(tmp_path / "a.glb"))

    def frame(times):
        return rig.vertices(animation.blend([rig.sample(times, loop=True)] * 2, [1, 3]))

    times = torch.tensor([1.5], dtype=torch.float64, requires_grad=True)
    vertices = torch.compile(frame, fullgraph=True, backend="aot_eager")(times)
    np.testing.assert_allclose(vertices.detach(), [arm_at(0.5)], atol=1e-6)
    vertices.sum().backward()
    assert times.grad == pytest.approx((arm_at(0.5001) - arm_at(0.4999)).sum() / 2e-4, 1e-4)


def test_a_mesh_has_what_is_needed_to_draw_it_and_none_for_the_rest(tmp_path):
    model = arm()
    model["meshes"][0]["name"] = "cloth"
    model.mesh(1, POSITION=model.accessor(QUAD))["mode"] = 0
    sleeve, points = animation.load(model.save(tmp_path / "a.glb")).meshes
    assert (sleeve.name, sleeve.normals.tolist()) == ("cloth", [[0, 0, 1]] * 4)
    np.testing.assert_array_equal(sleeve.faces, FACES)
    for field in ("normals", "faces", "joints", "weights", "inverse_binds"):
        assert getattr(points, field) is None


@pytest.mark.parametrize(
    ("mode", "expected"),
    [(4, [[0, 1, 2]]), (5, [[0, 1, 2], [1, 3, 2]]), (6, [[0, 1, 2], [0, 2, 3]])],
    ids=["triangles", "strip", "fan"],
)
@pytest.mark.parametrize("indices", [None, [3, 1, 0, 2]])
def test_faces_keep_their_winding(indices, mode, expected, tmp_path):
    model = Gltf({})
    primitive = model.mesh(0, POSITION=model.accessor(QUAD))
    primitive |= {"mode": mode, "indices": indices and model.accessor(indices, "u1")}
    faces = animation.load(model.save(tmp_path / "a.glb")).meshes[0].faces
    corners = np.argsort(indices or range(4))[faces]
    np.testing.assert_array_equal([np.roll(x, -x.argmin()) for x in corners], expected)


def test_a_wrong_pose_is_named_as_the_caller_knows_it(tmp_path):
    rig = animation.load(arm().save(tmp_path / "a.glb"))
    pose = rig.sample([0, 0.5, 1])
    with pytest.raises(ValueError, match=r"pose has \(3,\) and pose.morph_weights has \(5,\)"):
        rig.vertices(pose._replace(morph_weights=np.ones((5, 2))))
    for use in (rig.vertices, rig.world_matrices, lambda x: rig.save(tmp_path / "b.glb", x, 30)):
        with pytest.raises(TypeError, match="pose must be a Pose, got tuple"):
            use(tuple(pose))
