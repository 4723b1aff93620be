"""`quatgpu bake` and `quatgpu resample`, between formats and on many files."""

import numpy as np
import pytest

from quatgpu import animation
from tests.support import command, needs_linux, python

from .glb_rules import Glb, in_assimp
from .gltf_builder import Gltf, arm, arm_at, slider
from .test_bvh import TEXT

pytestmark = pytest.mark.usefixtures("on_numpy")


@pytest.fixture(autouse=True)
def _two_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arm().save(tmp_path / "arm.vrm")
    (tmp_path / "leg.bvh").write_text(TEXT, "utf-8")


def _assert_both_are_baked(folder):
    with np.load(folder / "arm.npz") as sleeve, np.load(folder / "leg.npz") as leg:
        times = [0, 0.5, 1]
        np.testing.assert_allclose(sleeve["vertices_0_0"], list(map(arm_at, times)), atol=1e-6)
        np.testing.assert_allclose(sleeve["morph_weights"], np.outer(times, [1, 0.5]))
        assert leg["positions"][:, 0].tolist() == [[20, 10, 3], [40, 30, 3]]


def test_bake_several_files(tmp_path, capsys):
    command(capsys, "bake", "arm.vrm", "--fps", 2, "leg.bvh", "-o", "new/folder")
    _assert_both_are_baked(tmp_path / "new" / "folder")


@pytest.mark.frameworks
def test_bake_on_a_cluster(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "bad.bvh").write_text("HIERARCHY")
    options = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        host="127.0.0.1", n_workers=1, scheduler_kwargs={"dashboard": False}, **options
    ) as cluster:
        arguments = ["bad.bvh", "arm.vrm", "leg.bvh", "--scheduler", cluster.scheduler_address]
        said = command(capsys, "bake", *arguments, "--fps", 2, "-o", "out", status=1)
    assert all(part in said for part in ("bad.bvh, line 1", "1 of 3 files"))
    _assert_both_are_baked(tmp_path / "out")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("arm.vrm --fps 1e9 -o a.npz", "over the limit"),
        ("arm.vrm --fps 5 --clip Run -o a.npz", "arm.vrm: clip: there is no clip 'Run'"),
        ("arm.vrm leg.bvh --fps 5 -o a.npz", "OUT must be a folder"),
        ("arm.vrm arm.bvh --fps 5 -o out", "arm.npz: two outputs would have this name"),
        ("arm.vrm lost.bvh --fps 5 -o out", "lost.bvh: No such file"),
        ("arm.vrm a.fbx --fps 5 -o out", "a.fbx: its name must end in"),
    ],
)
def test_a_failed_bake_leaves_nothing(arguments, message, tmp_path, capsys):
    assert message in command(capsys, "bake", *arguments.split(), status=1)
    assert len(list(tmp_path.iterdir())) == 2


def test_bake_stops_at_a_bad_file_and_says_what_is_done(tmp_path, capsys):
    (tmp_path / "bad.bvh").write_text("HIERARCHY\nROOT")
    sources = "arm.vrm", "leg.bvh", "bad.bvh"
    said = command(capsys, "bake", *sources, "--fps", 2, "-o", "out", status=1)
    assert all(part in said for part in ("bad.bvh, line 2", "the 2 files before this one"))
    assert len(list((tmp_path / "out").iterdir())) == 2
    _assert_both_are_baked(tmp_path / "out")


def test_keys_before_zero_are_baked_in_place_and_resampled_from_zero(tmp_path, capsys):
    source, places = slider([-1, 0, 1], [-5, 0, 5]).save(tmp_path / "a.gltf"), [-5, -2.5, 0, 2.5, 5]
    command(capsys, "bake", source, "--fps", 2, "-o", "a.npz")
    with np.load("a.npz") as baked:
        assert baked["times"].tolist() == [-1, -0.5, 0, 0.5, 1]
        assert baked["positions"][:, 0, 0].tolist() == places
    assert "1 s before zero" in command(capsys, "resample", source, "--fps", 2, "-o", "a.glb")
    assert Glb(tmp_path / "a.glb").channels[0, "translation"][:, 0].tolist() == places


@pytest.mark.slow
@needs_linux
def test_a_long_bake_streams(tmp_path):
    model = Gltf({})
    model.mesh(0, POSITION=model.accessor(np.ones((20_000, 3))))
    model.animate(0, "translation", [0, 20], [[0, 0, 0], [1, 0, 0]])
    code = "from quatgpu._cli import main; main(); print(open('/proc/self/status').read())"
    status = python(
        "-c", code, "bake", model.save(tmp_path / "a.glb"), "--fps", 100, "-o", tmp_path / "a.npz"
    )
    assert int(status.stdout.split("VmHWM:")[1].split()[0]) < 250_000
    assert (tmp_path / "a.npz").stat().st_size > 480e6
    (tmp_path / "a.npz").unlink()


def test_resample_from_bvh_to_glb(tmp_path, capsys):
    command(capsys, "resample", "leg.bvh", "-o", "leg.glb", "--fps", 8)
    old, new = animation.load("leg.bvh"), animation.load("leg.glb")
    assert (new.names, new.clips[0].fps, new.clips[0].frames) == (old.names, 8, 5)
    times = np.arange(9) / 16
    np.testing.assert_allclose(*(x.world_matrices(x.sample(times)) for x in (old, new)), atol=1e-5)
    assert Glb(tmp_path / "leg.glb")["skins"] == [{"joints": [0, 1, 2], "skeleton": 0}]


@pytest.mark.slow
def test_a_resampled_model_opens_in_assimp_with_its_clips_name(tmp_path, capsys):
    model = arm()
    model["animations"][0]["name"] = "wave"
    command(capsys, "resample", model.save(tmp_path / "a.gltf"), "-o", "a.glb", "--fps", 4)
    assert [x.get("name") for x in in_assimp(tmp_path / "a.glb").iter("Animation")] == ["wave"]


@pytest.mark.parametrize("name", ["out.bvh", "out.glb"])
@pytest.mark.parametrize("clip", ["1", "slide"])
def test_resample_one_clip_of_several(name, clip, tmp_path, capsys):
    model = slider([0, 9], [0, 1])
    model.animate(0, "translation", [0, 1], [[0, 0, 0], [0, 4, 0]], clip=1)
    model["animations"][1]["name"] = "slide"
    arguments = ["resample", model.save(tmp_path / "a.gltf"), "-o", name, "--fps", 4]
    assert "only the first of 2 clips" in command(capsys, *arguments)
    assert command(capsys, *arguments, "--clip", clip, "--overwrite") == ""
    places = animation.load(name).sample(np.arange(5) / 4).translations[:, 0]
    np.testing.assert_allclose(places, np.outer(range(5), [0, 1, 0]))
