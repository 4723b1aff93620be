"""Draco and meshopt."""

import sys
import tracemalloc

import numpy as np
import pytest

from quatgpu import animation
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


BILLION = b"\x80\x94\xeb\xdc\x03"
METADATA = b"\x01\x00" + b"\x01\x01k\x01v\x01\x01s\x00\x00" + b"\x00\x00"


@pytest.mark.parametrize(
    "header",
    [
        b"\x02\x02\x01\x01\x00\x00\x00" + BILLION + b"\x01",
        b"\x02\x02\x01\x01\x00\x00\x00\x03" + BILLION,
        b"\x02\x02\x01\x00\x00\x00\x01" + BILLION,
        b"\x02\x01\x01\x00\x00\x00\xff\xff\xff\x7f\x03\x00\x00\x00",
        b"\x02\x03\x00\x01\x00\x00\xff\xff\xff\x7f",
        b"\x02\x02\x01\x00\x00\x80" + METADATA + b"\x01" + BILLION,
    ],
    ids=["points", "faces", "sequential", "older", "cloud", "after metadata"],
)
def test_draco_that_would_inflate_is_refused_before_the_decoder_sees_it(
    header, tmp_path, monkeypatch
):
    monkeypatch.setitem(sys.modules, "DracoPy", None)
    model = Gltf({})
    model["accessors"].append({"componentType": 5126, "count": 3, "type": "VEC3"})
    view = model.view(np.frombuffer(b"DRACO" + header + bytes(20), "u1"))
    packed = {"bufferView": view, "attributes": {"POSITION": 0}}
    model.mesh(0, POSITION=0)["extensions"] = {DRACO: packed}
    assert _peak_of_refusal(model.save(tmp_path / "a.glb")) < 1e6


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
