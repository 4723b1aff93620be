"""A damaged glTF file is played and saved, or refused with its name. Nothing else happens."""

import json
import warnings

import numpy as np
import pytest

from quatgpu import animation
from tests.support import mutations

from .gltf_builder import arm, changed, paths, with_draco, with_meshopt
from .test_gltf import skinned

ODD = json.loads('[null, -1, 0, 1, 7, 1.5, 1e300, NaN, true, "", "a", [], [0], [[]], {}, {"a": 1}]')


def _with_pointers():
    model = arm()
    for pointer, keys in [("/nodes/1/scale", np.eye(3)[:2]), ("/meshes/0/weights/1", [0, 1])]:
        model.animate(None, pointer, [0, 1], keys)
    model["meshes"][0]["weights"] = [0.5, 0.25]
    model |= {"scene": 0, "scenes": [{"nodes": [0, 1]}]}
    return model


MODELS = {
    "skins": skinned,
    "morphs and pointers": _with_pointers,
    "draco": lambda: with_draco(arm(), create_metadata=True),
    "meshopt": lambda: with_meshopt(arm()),
}


def _damaged(model, path):
    rng, whole = np.random.default_rng(0), model.save(path).read_bytes()
    for where in paths(model):
        for i in rng.integers(0, len(ODD), 2):
            yield changed(model, where, ODD[i]).save(path).read_bytes()
    yield from mutations(whole, 200, 0)
    for data in mutations(model.data[-300:], 150, 1):  # The compressed streams lie last.
        yield whole[:-300] + data[:300].ljust(300, b"\0")
    yield b"[" * 10**5


def _use(path):
    rig = animation.load(path)
    pose = rig.sample([0, 0.7], backend="numpy")
    for i, mesh in enumerate(rig.meshes):
        assert rig.vertices(pose, mesh=i, backend="numpy").shape == (2, *mesh.vertices.shape)
    rig.save(path.with_name("a.glb.glb"), pose, 10)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_fuzzed_files_are_used_or_refused_by_name(name, tmp_path):
    path, outcomes = tmp_path / "a.glb", set()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for content in _damaged(MODELS[name](), path):
            path.write_bytes(content)
            try:
                _use(path)
                outcomes.add("used")
            except ValueError as error:
                is_named = "a.glb" in str(error) or str(error).startswith("save: ")
                outcomes.add("refused" if is_named else repr(error))
    assert outcomes == {"used", "refused"}
