"""BVH as people save it, damaged, and written again."""

import warnings

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatgpu as qg
from quatgpu import animation
from quatgpu._io.region import Region
from quatgpu.animation._bvh import reader as _bvh
from tests.support import command, mutations, shared

from .test_real_files import PLAIN

TEXT = """HIERARCHY
ROOT Hüfte links
{
  OFFSET 1.0 2.0 3.0
  CHANNELS 5 Zrotation Yposition Xrotation Yrotation Xposition
  JOINT rig:Knee
  {
    OFFSET 0.0 -4.5 0.0
    CHANNELS 1 Xrotation
    End Site
    {
      OFFSET 0.0 -4.0 1.0
    }
  }
}
MOTION
Frames: 2
Frame Time: 0.5
0.0 10.0 0.0 0.0 20.0 350.0
90.0 30.0 0.0 0.0 40.0 10.0
"""
WAYS_TO_SAVE = {
    "plain": TEXT.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "CR": TEXT.replace("\n", "\r").encode(),
    "tabs": TEXT.replace("  ", "\t").replace("0 ", "0\t").encode(),
    "letter case": TEXT.lower().replace("hüfte", "Hüfte").replace("knee", "Knee").encode(),
    "blank lines": ("\n" + TEXT.replace("\n", " \n\n") + "\n\t\n").encode(),
    "braces on the line": TEXT.replace("\n  {", " {").replace("\n{", "{").encode(),
    "decimal commas": TEXT.replace(".", ",").encode(),
    "spaced colons": TEXT.replace(": ", " : ").encode()[:-1],
}


def _load(tmp_path, content):
    (tmp_path / "a.bvh").write_bytes(content if isinstance(content, bytes) else content.encode())
    return animation.load(tmp_path / "a.bvh")


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_as_people_save_it(way, tmp_path):
    rig = _load(tmp_path, WAYS_TO_SAVE[way])
    assert (rig.names, rig.clips[0].duration) == (["Hüfte links", "rig:Knee", "ENDSITE"], 0.5)
    positions = rig.world_matrices(rig.sample(0.25))[:, :3, 3]
    bones = Rotation.from_euler("z", 45, degrees=True).apply(
        [[0, 0, 0], [0, -4.5, 0], [0, -8.5, 1]]
    )
    np.testing.assert_allclose(positions, np.add([30, 20, 3], bones), atol=1e-14)


def test_an_old_code_page_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert _load(tmp_path, TEXT.encode("cp1252")).names[0] == "Hüfte links"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "Frames: 2",
            "Frames: 99999999999",
            "line 20: truncated: Frames is 99,999,999,999, but there are 2",
        ),
        ("Frames: 2", "Frames: 0", "Frames is 0, but there are 2"),
        ("40.0 10.0", "40.0", "line 20: .* has 5 values, but should have 6"),
        ("350.0", "nan", "line 19: a channel is not finite"),
        ("350.0", "-1.#IND", "line 19: a channel is '-1.#IND'"),
        ("Time: 0.5", "Time: 0", "line 18: expected a Frame Time above zero"),
        ("1 Xrotation", "1 Xscale", "line 9: expected a channel.*'Xscale'"),
        ("Yrotation", "Xrotation", "line 5: .*each only once"),
        ("-4.5 0.0", "-4.5", "line 9: expected three numbers after OFFSET, found 'CHANNELS'"),
        ("  }\n}", "  }", "line 15: expected CHANNELS, JOINT, End Site or }, found 'MOTION'"),
        (TEXT[100:], "", "line 5: .*expected a channel"),
        ("JOINT rig:Knee", "JOINT a {\n" * 20_000, "at most 10,000 joints"),
    ],
    ids=range(12),
)
def test_errors_give_the_place_and_the_cause(old, new, message, tmp_path):
    with pytest.raises(ValueError, match=f"a.bvh.*{message}"):
        _load(tmp_path, TEXT.replace(old, new))


def test_fuzzed_files_are_read_or_refused_by_name(tmp_path):
    outcomes = set()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for way in ("plain", "UTF-16"):
            for damaged in mutations(WAYS_TO_SAVE[way], 300, 0):
                try:
                    rig = _load(tmp_path, damaged)
                    outcomes.add(np.isfinite(rig.world_matrices(rig.sample([0, 0.3]))).all())
                except ValueError as error:
                    outcomes.add(None if "a.bvh" in str(error) else repr(error))
    assert outcomes == {True, None}


def _resampled(capsys, source, fps, folder):
    command(capsys, "resample", source, "-o", folder / "out.bvh", "--fps", fps, "--overwrite")
    return _bvh.read(Region.of(folder / "out.bvh"))


@pytest.mark.frameworks
@pytest.mark.parametrize("name", [name for name in PLAIN.split() if name.endswith(".bvh")])
def test_at_its_own_rate_another_library_reads_the_same_poses(name, tmp_path, capsys):
    source = shared("data", "animation", name)
    before, after = (pytest.importorskip("pymotion.io.bvh").BVH() for _ in range(2))
    before.load(source)
    _resampled(capsys, source, round(1 / before.data["frame_time"]), tmp_path)
    after.load(tmp_path / "out.bvh")
    (old_rotations, *old), (rotations, *new) = before.get_data(), after.get_data()
    assert qg.angle_between(old_rotations, rotations, dtype="float64").max() < 1e-6
    for a, b in zip(old, new):
        np.testing.assert_allclose(a, b, atol=1e-7)
    assert before.data["names"].tolist() == after.data["names"].tolist()


@pytest.mark.parametrize("name", ["fair_dab.bvh", "bandai_dash_6ch.bvh"])
def test_at_another_rate_the_poses_are_the_clips(name, tmp_path, capsys):
    source = shared("data", "animation", name)
    written = _resampled(capsys, source, 47.5, tmp_path)
    old, new = animation.load(source), animation.load(tmp_path / "out.bvh")
    times = np.arange(round(old.clips[0].duration * 47.5) + 1) / 47.5
    assert (len(written.frames), written.hierarchy) == (
        len(times),
        _bvh.read(Region.of(source)).hierarchy,
    )
    np.testing.assert_allclose(
        *(rig.world_matrices(rig.sample(times)) for rig in (old, new)), atol=1e-5
    )


@pytest.mark.parametrize("seq", ["ZXY", "XYZ", "YZX"])
@pytest.mark.parametrize("motion", ["spin", "tumble", "locked"])
def test_euler_curves_do_not_jump(motion, seq, tmp_path, capsys):
    ramp, flat = np.arange(0, 721, 15.0), np.zeros(49)
    smooth = {
        "spin": [ramp, flat + 20, -ramp],
        "tumble": [flat + 30, ramp, flat + 50],
        "locked": [ramp, flat + 90, flat + 50],
    }
    angles = np.transpose(smooth[motion])
    if motion != "locked":  # As an exporter would wrap them, with jumps of 180 and 360 degrees.
        regular = abs(angles[:, 1] % 180 - 90) > 1
        angles[regular] = Rotation.from_euler(seq, angles[regular], degrees=True).as_euler(
            seq, True
        )
    channels = " ".join(f"{axis}rotation" for axis in seq)
    rows = "\n".join(" ".join(map(str, row)) for row in angles)
    _load(
        tmp_path,
        f"HIERARCHY\nROOT a\n{{ OFFSET 0 0 0 CHANNELS 3 {channels} }}\n"
        f"MOTION\nFrames: 49\nFrame Time: 0.1\n{rows}",
    )
    frames = _resampled(capsys, tmp_path / "a.bvh", 25, tmp_path).frames
    assert abs(np.diff(frames, axis=0)).max() < 6.5
    np.testing.assert_allclose(frames[::5], np.transpose(smooth[motion])[::2], atol=1e-6)


def _knee_places(tmp_path, places, frames=None):
    """For a knee with position channels, whose OFFSET is 0 -4.5 0."""
    head = TEXT[: TEXT.index("Frames")].replace("1 Xrotation", "2 Zposition Yposition")
    rows = "".join(f"0 0 0 0 0 {z} {y}\n" for y, z in places)
    rig = _load(tmp_path, f"{head}Frames: {frames or len(places)}\nFrame Time: 1\n{rows}")
    assert rig.clips[0].frames == len(places)
    return rig.sample(np.arange(len(places))).translations[:, 1, 1:]


@pytest.mark.parametrize(
    ("places", "are_shifts"),
    [
        ([[1e-4, -1e-4], [0, 0]], True),
        ([[0, 0], [0.5, 0], [-3, 1]], True),
        ([[-4.5, 0], [-9, 1], [-3, 0]], False),
        ([[0, 0], [-4.5, 0], [-4.5, 0]], False),
    ],
)
def test_position_channels_near_zero_add_to_the_offset(places, are_shifts, tmp_path, capsys):
    expected = np.add(places, [-4.5 * are_shifts, 0])
    np.testing.assert_allclose(_knee_places(tmp_path, places), expected)
    _resampled(capsys, tmp_path / "a.bvh", 2, tmp_path)
    again = animation.load(tmp_path / "out.bvh").sample(np.arange(len(places)))
    np.testing.assert_allclose(again.translations[:, 1, 1:], expected)


def test_one_row_more_than_it_says_is_kept_and_two_are_refused(tmp_path):
    places = [[-4, 0], [-5, 0], [-6, 0]]
    assert _knee_places(tmp_path, places, frames=2).tolist() == places
    with pytest.raises(ValueError, match="Frames is 1, but there are 3"):
        _knee_places(tmp_path, places, frames=1)
