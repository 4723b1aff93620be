"""Draco and meshopt."""

import sys
import tracemalloc

import numpy as np
import pytest

from quatgpu import animation
from quatgpu.animation._gltf.draco_sizes import Outline
from tests.support import shared

from .gltf_builder import FACES, QUAD, Gltf, arm, arm_at, changed, with_draco, with_meshopt

DRACO, MESHOPT = "KHR_draco_mesh_compression", "EXT_meshopt_compression"
WAYS = {
    "draco": with_draco,
    "draco with metadata": lambda model: with_draco(model, create_metadata=True),
    "meshopt": with_meshopt,
    "meshopt's later name": lambda model: with_meshopt(model, "KHR_meshopt_compression", "INDICES"),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_compressed_mesh_skins_and_morphs(way, tmp_path):
    rig = animation.load(WAYS[way](arm()).save(tmp_path / "a.glb"))
    np.testing.assert_allclose(rig.vertices(rig.sample(0.5)), arm_at(0.5), atol=1e-6)
    faces = [np.roll(face, -face.argmin()) for face in rig.meshes[0].faces]
    np.testing.assert_array_equal(faces, FACES)


def test_a_real_draco_cube_that_does_not_require_the_extension():
    pytest.importorskip("DracoPy")
    mesh = animation.load(shared("data", "animation_more", "BoxDraco.gltf")).meshes[0]
    np.testing.assert_allclose(abs(mesh.vertices), np.full((24, 3), 0.5), atol=2e-3)
    a, b, c = mesh.vertices[mesh.faces.T]
    np.testing.assert_allclose(np.cross(b - a, c - a), mesh.normals[mesh.faces[:, 0]], atol=2e-2)


@pytest.mark.parametrize(("way", "module"), [("draco", "DracoPy"), ("meshopt", "meshoptimizer")])
def test_the_library_is_needed_only_where_there_is_no_plain_copy(
    way, module, tmp_path, monkeypatch
):
    model, plain = WAYS[way](arm()), arm()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"a.glb: .* needs {module}.*extra 'gltf'"):
        animation.load(model.save(tmp_path / "a.glb"))
    model |= {"accessors": plain["accessors"], "extensionsRequired": []}
    for view in model["bufferViews"]:
        view["buffer"] = 0
    np.testing.assert_array_equal(
        animation.load(model.save(tmp_path / "a.glb")).meshes[0].vertices, QUAD
    )


def _peak_of_refusal(path):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"a\.glb: .*asks for .*far beyond"):
            animation.load(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _holding(content, folder):
    """A file whose one mesh is this Draco stream."""
    model = Gltf({})
    model["accessors"].append({"componentType": 5126, "count": 3, "type": "VEC3"})
    packed = {"bufferView": model.view(np.frombuffer(content, "u1")), "attributes": {"POSITION": 0}}
    model.mesh(0, POSITION=0)["extensions"] = {DRACO: packed}
    return model.save(folder / "a.glb")


BILLION = b"\x80\x94\xeb\xdc\x03"
METADATA = b"\x01\x00" + b"\x01\x01k\x01v\x01\x01s\x00\x00" + b"\x00\x00"


@pytest.mark.parametrize(
    "header",
    [
        b"\x02\x02\x01\x01\x00\x00\x00" + BILLION + b"\x01",
        b"\x02\x02\x01\x01\x00\x00\x00\x03" + BILLION,
        b"\x02\x02\x01\x00\x00\x00\x01" + BILLION,
        b"\x02\x03\x00\x01\x00\x00\xff\xff\xff\x7f",
        b"\x02\x02\x01\x00\x00\x80" + METADATA + b"\x01" + BILLION,
    ],
    ids=["points", "faces", "sequential", "cloud", "after metadata"],
)
def test_draco_that_would_inflate_is_refused_before_the_decoder_sees_it(
    header, tmp_path, monkeypatch
):
    monkeypatch.setitem(sys.modules, "DracoPy", None)
    assert _peak_of_refusal(_holding(b"DRACO" + header + bytes(20), tmp_path)) < 1e6


def _sheet(side, holes=0.0):
    """A square of points, and its triangles but for a share of them."""
    points = np.float32(np.mgrid[:side, :side, :1].reshape(3, -1).T)
    first = np.arange(side * side).reshape(side, side)[:-1, :-1].reshape(-1, 1, 1)
    faces = (first + np.array([[0, 1, side], [1, side + 1, side]])).reshape(-1, 3)
    return points, np.uint32(faces[np.random.default_rng(0).random(len(faces)) >= holes])


@pytest.mark.slow
def test_draco_whose_attributes_would_inflate_is_refused_before_decoding(tmp_path, monkeypatch):
    points, faces = _sheet(150)
    zeros = {i: np.zeros((len(points), 120), "u1") for i in range(7, 15)}
    content = pytest.importorskip("DracoPy").encode(points, faces, generic_attributes=zeros)
    monkeypatch.setitem(sys.modules, "DracoPy", None)
    assert _peak_of_refusal(_holding(content, tmp_path)) < 1e6


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"preserve_order": True}, *({"compression_level": i} for i in (0, 1, 4, 7, 10))]
)
def test_the_width_of_a_draco_point_is_found_behind_any_faces(options):
    draco, rng = pytest.importorskip("DracoPy"), np.random.default_rng(0)
    for side, holes in [(2, 0), (12, 0.2), (30, 0), (30, 0.02), (40, 0.4), (260, 0.01)]:
        points, faces = _sheet(side, holes)
        more = {7: rng.random((len(points), 5), "f4"), 9: np.ones((len(points), 2), "u1")}
        for given in (faces, None):
            content = draco.encode(points, given, generic_attributes=more, **options)
            outline = Outline(content)
            assert (outline.faces, outline.width()) == (0 if given is None else len(faces), 10)


def _tagged(numbers):
    """As plain bits after their widths. Each width below 8 has the frequency 512 of 4,096."""
    state, coded = 4 * 4096, []
    for width in (number.bit_length() for number in reversed(numbers)):
        while state >= 4 * 256 * 512:
            state, low = divmod(state, 256)
            coded.append(low)
        state = state // 512 * 4096 + state % 512 + 512 * width
    coded += (state - 4 * 4096 + (2 << 22)).to_bytes(3, "little")
    bits = [number >> i & 1 for number in numbers for i in range(number.bit_length())]
    return bytes([0, 8, *[1, 8] * 8, len(coded), *coded, *np.packbits(bits, bitorder="little")])


def test_the_width_is_found_behind_indices_of_mixed_lengths():
    """DracoPy cannot be made to write these, but it reads them."""
    draco, (points, faces) = pytest.importorskip("DracoPy"), _sheet(6)
    plain, faces = draco.encode(points, faces, preserve_order=True), faces.astype(int)
    steps = np.diff(faces.ravel(), prepend=0)
    indices = _tagged((2 * abs(steps) + (steps < 0)).tolist())
    content = plain[:13] + b"\0" + indices + plain[14 + faces.size :]
    np.testing.assert_array_equal(draco.decode(content).faces, faces)
    assert Outline(content).width() == 3


def test_draco_from_before_the_extension_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"version 2\.1 of Draco, and glTF needs 2\.2"):
        animation.load(_holding(b"DRACO\x02\x01\x01" + bytes(20), tmp_path))


def test_meshopt_that_would_inflate_is_refused(tmp_path):
    where = ("bufferViews", 1, "extensions", MESHOPT, "count")
    assert (
        _peak_of_refusal(changed(with_meshopt(arm()), where, 5 * 10**7).save(tmp_path / "a.glb"))
        < 1e6
    )


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("byteStride", 6, "byteStride is 6, which does not suit"),
        ("filter", "QUATERNION", "byteStride is 12, which does not suit"),
        ("filter", "COLOR", "filter must be NONE or"),
        ("byteLength", 9, "is damaged"),
    ],
)
def test_meshopt_is_checked_before_the_library_runs(key, value, message, tmp_path):
    model = changed(with_meshopt(arm()), ("bufferViews", 1, "extensions", MESHOPT, key), value)
    with pytest.raises(ValueError, match=message):
        animation.load(model.save(tmp_path / "a.glb"))
