"""Trajectories in each layout, `deskew`'s frames and clocks, and `merge`."""

import os
import sys
from pathlib import Path

import numpy as np
import polars
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from quatgpu.cloud import _stream
from quatgpu.cloud._formats import records
from quatgpu.cloud._trajectory import read_trajectory
from tests.support import needs_linux, python, shared

from .cloud_readers import table
from .cloud_samples import NORMALS, POINTS, SURVEY, TURN, fuzz, named, words, write_ply

EPOCH, TIMES, SWEEP = 1_700_000_000, np.arange(17) / 16, np.linspace(0, 0.125, 6)


def _pose(t):
    t = np.reshape(t, (-1, 1))
    return TURN * Rotation.from_rotvec(t * [0.2, 0.1, -0.8]), t * [9, -3, 1]


def _seen(t):
    turns, places = _pose(t)
    return np.c_[turns.inv().apply(POINTS - places), turns.inv().apply(NORMALS)]


def _write_sweep(name, start, stamps=None, returned=1):
    stamps = EPOCH + start + SWEEP if stamps is None else stamps
    write_ply(name, named("x y z nx ny nz time", np.c_[_seen(start + SWEEP) * returned, stamps]))


def _lines(row):
    turns, places = _pose(TIMES)
    poses = zip(TIMES.tolist(), turns.as_quat(), turns.as_matrix(), places)
    return "".join(
        row.format(
            s=EPOCH + t,
            ns=EPOCH * 10**9 + int(t * 1e9),
            sec=f"{EPOCH + int(t)} {int(t % 1 * 1e9)}",
            p=words(p),
            xyzw=words(q),
            wxyz=words(np.roll(q, 1)),
            matrix=words(np.c_[m, p]),
        )
        + "\n"
        for t, q, m, p in poses
    )


def _csv(header, row):
    return f"{header}\n{_lines(row)}".replace(" ", ",")


ROS = " ".join([*(f"{{0}}position.{a}" for a in "xyz"), *(f"{{0}}orientation.{a}" for a in "xyzw")])
W_FIRST = _lines("{s} {p} {wxyz}")
TRAJECTORIES = {
    "TUM": _lines("{s} {p} {xyzw}"),
    "a comment that names w first": "# format: timestamp x y z qw qx qy qz\n" + W_FIRST,
    "a comment in prose": "# time, position, quaternion (w, x, y, z)\n" + W_FIRST,
    "a comment above another": "# t px py pz qw qx qy qz\n# run 3\n" + W_FIRST,
    "Argoverse": _csv("timestamp_ns qw qx qy qz tx_m ty_m tz_m", "{ns} {wxyz} {p}"),
    "rostopic": _csv(
        f"%time field.header.stamp field.header.frame_id {ROS.format('field.pose.pose.')}",
        "5 {ns} map {p} {xyzw}",
    ),
    "ROS 2": _csv(
        f"header.stamp.sec header.stamp.nanosec {ROS.format('pose.')}", "{sec} {p} {xyzw}"
    ),
}
KITTI = _lines("{matrix}")


@pytest.fixture
def sweeps(run):
    Path("poses.txt").write_text(TRAJECTORIES["TUM"])
    _write_sweep("a.ply", 0.25), _write_sweep("b.ply", 0.75)


def _assert_poses(trajectory):
    turns, places = _pose(TIMES)
    assert_array_equal(trajectory.times, EPOCH * 10**9 + (TIMES * 1e9).astype(int))
    assert_allclose(trajectory.poses[:, :3], places, atol=1e-14)
    got = Rotation.from_quat(trajectory.poses[:, 3:], scalar_first=True)
    assert_allclose(got.as_matrix(), turns.as_matrix(), atol=1e-14)


@pytest.mark.parametrize("layout", TRAJECTORIES)
def test_each_layout_gives_the_same_poses(layout, tmp_path):
    (path := tmp_path / "poses.txt").write_text(TRAJECTORIES[layout])
    _assert_poses(read_trajectory(path))


def test_argoverse_in_feather(tmp_path):
    polars.read_csv(TRAJECTORIES["Argoverse"].encode()).write_ipc(path := tmp_path / "a.feather")
    _assert_poses(read_trajectory(path))


def test_a_feather_file_that_inflates_without_bound_is_refused(tmp_path):
    zeros = polars.DataFrame({"qw": np.zeros(3_000_000)})
    zeros.write_ipc(path := tmp_path / "a.feather", compression="zstd")
    with pytest.raises(ValueError, match="claim to hold 24,000,000"):
        read_trajectory(path)


@pytest.mark.slow
@pytest.mark.parametrize("compression", ["uncompressed", "lz4"])
def test_fuzzed_feather_files(compression, tmp_path):
    poses = polars.read_csv(TRAJECTORIES["Argoverse"].encode()).head(3)
    content = poses.write_ipc(None, compression=compression).getvalue()
    fuzz(read_trajectory, tmp_path / "a.feather", content, 150)


@pytest.mark.parametrize("as_dates", [False, True])
def test_kitti_takes_its_times_from_another_file(as_dates, run):
    dates = np.datetime64(EPOCH, "s") + (TIMES * 1e9).astype("m8[ns]")
    Path("poses.txt").write_text(KITTI)
    Path("times.txt").write_text("\n".join(map(str, dates)) if as_dates else _lines("{s}"))
    _assert_poses(read_trajectory("poses.txt", "times.txt"))


def test_the_real_kitti_trajectory():
    poses, times = (shared("data", "trajectories", f"kitti_00_{x}.txt") for x in ("poses", "times"))
    got, matrices = read_trajectory(poses, times), np.loadtxt(poses).reshape(-1, 3, 4)
    assert_allclose(got.times / 1e9, np.loadtxt(times), atol=1e-9)
    assert_array_equal(got.poses[:, :3], matrices[:, :, 3])
    turns = Rotation.from_quat(got.poses[:, 3:], scalar_first=True)
    assert_allclose(turns.as_matrix(), matrices[:, :, :3], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["TUM", "a comment in prose", "rostopic", "ROS 2", "KITTI"])
def test_fuzzed_trajectories(layout, tmp_path):
    lines = TRAJECTORIES.get(layout, KITTI).splitlines(keepends=True)[:4]
    fuzz(read_trajectory, tmp_path / "poses.txt", "".join(lines).encode(), 80)


@pytest.mark.parametrize(
    ("trajectory", "options", "message"),
    [
        (KITTI, "", "--pose-times"),
        (KITTI, "--pose-times two.txt", "17 poses, but two.txt has 2 times"),
        (KITTI, "--pose-times dates.txt", "0001-01-01 00:00:00 is not between the years"),
        (TRAJECTORIES["TUM"], "--pose-times two.txt", "times of its own"),
        ("# t x y z q0 q1 q2 q3\n" + W_FIRST, "", "order of its columns unclear"),
        ("# time, quaternion (w x y z), position\n" + W_FIRST, "", "order of its columns unclear"),
        (_lines("{s} {p} {xyzw} 1 2 3 4"), "", "no pose as KITTI has it"),
    ],
    ids=range(7),
)
def test_a_trajectory_that_is_unclear_is_refused(trajectory, options, message, sweeps, run):
    Path("dates.txt").write_text("0001-01-01 00:00:00\n2011-09-26 13:02:25.96\n")
    Path("poses.txt").write_text(trajectory), Path("two.txt").write_text("0\n1\n")
    assert message in run(f"deskew a.ply -o o.ply --trajectory poses.txt {options}", status=1)


@pytest.mark.parametrize("frame", ["sensor", "world"])
def test_frames_and_points_that_had_no_return(frame, sweeps, run, monkeypatch):
    monkeypatch.setattr(_stream, "CHUNK_BYTES", 112)  # One chunk has no return at all.
    returned = np.c_[[1, 1, 0, 0, 0, 1]]
    _write_sweep("a.ply", 0.25, (EPOCH + 0.25 + SWEEP) * returned[:, 0], returned)
    assert not run(f"deskew a.ply -o o.ply --trajectory poses.txt --frame {frame}")
    want = np.c_[POINTS, NORMALS] if frame == "world" else _seen(0.375)
    assert_allclose(table("o.ply", "x y z nx ny nz"), want * returned, atol=1e-5)


def test_times_from_0_to_1_need_the_sweeps_duration(sweeps, run):
    _write_sweep("a.ply", 0.25, SWEEP * 8)
    deskew = f"deskew a.ply -o o.ply --trajectory poses.txt --sweep-start {EPOCH}.25"
    assert "fraction of a sweep" in run(deskew, status=1)
    assert not run(f"{deskew} --sweep-duration 0.125")
    assert_allclose(table("o.ply"), _seen(0.375)[:, :3], atol=1e-12)


def test_relative_times_on_a_clock_that_starts_at_zero_are_questioned(sweeps, run):
    _write_sweep("a.ply", 0.25, SWEEP)
    Path("poses.txt").write_text(KITTI), np.savetxt("times.txt", TIMES)
    deskew = "deskew a.ply -o o.ply --overwrite --trajectory poses.txt --pose-times times.txt"
    assert "--sweep-start" in run(deskew)
    assert not run(f"{deskew} --sweep-start 0.25")
    assert_allclose(table("o.ply"), _seen(0.375)[:, :3], atol=1e-12)


@pytest.mark.parametrize("target", ["map.ply", "map.laz", "map.npy"])
def test_merge_puts_sweeps_into_the_world(target, sweeps, run):
    _write_sweep("b.ply", 0.75, returned=np.c_[[1, 1, 1, 1, 1, 0]])
    run(f"merge a.ply b.ply -o {target} --trajectory poses.txt")
    want = np.c_[np.tile(np.c_[POINTS, NORMALS], (2, 1)), EPOCH + np.r_[0.25 + SWEEP, 0.75 + SWEEP]]
    assert_allclose(table(target, "x y z nx ny nz time"), want[:-1], rtol=0, atol=1e-5)


def test_merge_takes_a_start_for_each_sweep(sweeps, run):
    _write_sweep("a.ply", 0.25, SWEEP), _write_sweep("b.ply", 0.75, SWEEP)
    merge = f"merge a.ply b.ply -o map.ply --trajectory poses.txt --sweep-start {EPOCH}.25"
    assert "one time for each" in run(merge, status=1)
    assert not run(f"{merge} {EPOCH}.75")
    assert_allclose(table("map.ply"), np.tile(POINTS, (2, 1)), atol=1e-12)


def test_sweeps_with_no_times_take_a_pose_each_and_lose_nothing_on_a_map(run):
    mount, lever = Rotation.from_euler("x", 90, degrees=True), np.array([0.5, 0, 1])
    turns, places = _pose([0.1, 0.5, 0.9])
    places += SURVEY[0] - POINTS[0]
    np.savetxt("poses.txt", np.dstack([turns.as_matrix(), places]).reshape(3, 12))
    for i, name in enumerate(names := ["9.bin", "10.bin", "1.bin"]):
        points = mount.inv().apply(turns[i].inv().apply(SURVEY - places[i]) - lever)
        np.c_[points, [i] * 6].astype("<f4").tofile(name)
    extrinsic = words([*lever, *mount.as_quat()])
    assert not run(
        f"merge {' '.join(names)} -o m.ply --trajectory poses.txt --extrinsic {extrinsic}"
    )
    want = np.c_[np.tile(SURVEY, (3, 1)), np.repeat(range(3), 6)]
    assert_allclose(table("m.ply", "x y z intensity"), want, rtol=0, atol=1e-5)


def test_an_empty_sweep_has_no_say_in_the_fields(run):
    Path("a.csv").write_text("x,y,z,name\n"), Path("b.csv").write_text("x,y,z,name\n1,0,0,oak\n")
    Path("poses.txt").write_text("0 0 0 0 0 0 0 1\n1 10 0 0 0 0 0 1\n")
    assert not run("merge a.csv b.csv -o map.csv --trajectory poses.txt")
    assert Path("map.csv").read_text() == "x,y,z,name\n11.0,0.0,0.0,oak\n"


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_colours_on_unlike_scales_are_named(dtype, run):
    for name, own in (("a.ply", "u1"), ("b.ply", dtype)):
        write_ply(name, named("x y z", POINTS) | named("red green blue", np.ones((6, 3)), own))
    Path("poses.txt").write_text("0 0 0 0 0 0 0 1\n1 10 0 0 0 0 0 1\n")
    said = run("merge a.ply b.ply -o map.csv --trajectory poses.txt")
    assert ("scales may differ" in said) == (dtype != "u1")


def test_a_field_that_only_some_sweeps_have(sweeps, run):
    write_ply("b.ply", named("x y z time ring", np.c_[POINTS, EPOCH + SWEEP, range(6)]))
    assert "a.ply: it lacks ring" in run("merge a.ply b.ply -o map.ply --trajectory poses.txt")
    assert table("map.ply", "ring").ravel().tolist() == [0] * 6 + list(range(6))


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ("a.ply cut.ply", "cut.ply: truncated"),
        ("a.ply late.ply", "late.ply: its points run from"),
        ("a.ply still.ply", "still.ply has none"),
        ("still.ply still.ply", "2 sweeps, and poses.txt has 17 poses"),
        ("a.ply map.ply", "OUT is among the sweeps"),
        ("a.ply b.ply", "No space left"),
    ],
)
def test_a_failed_merge_leaves_no_partial_file(inputs, message, sweeps, run, monkeypatch):
    def fill_the_disk(stream, file):
        file.write(next(stream.records()).tobytes())
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(records, "write_binary", fill_the_disk)
    Path("cut.ply").write_bytes(Path("b.ply").read_bytes()[:-9])
    _write_sweep("late.ply", 5), write_ply("still.ply", named("x y z", POINTS))
    Path("map.ply").write_text("the old map")
    before = set(os.listdir())
    assert message in run(f"merge {inputs} -o map.ply --overwrite --trajectory poses.txt", status=1)
    assert (set(os.listdir()), Path("map.ply").read_text()) == (before, "the old map")


def test_merge_shows_its_progress(sweeps, run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "merging [" in run("merge a.ply b.ply -o map.ply --trajectory poses.txt")


@pytest.mark.slow
@needs_linux
def test_merge_streams(run):
    np.ones((250_000, 4), "<f4").tofile("a.bin")
    Path("poses.txt").write_text(KITTI * 4)
    code = (
        "from quatgpu._cli import main; assert not main(); print(open('/proc/self/status').read())"
    )
    merge = ["merge", *["a.bin"] * 68, "-o", "map.ply", "--trajectory", "poses.txt"]
    status = python("-c", code, *merge, cwd=Path.cwd()).stdout
    assert int(status.split("VmHWM:")[1].split()[0]) < 200_000 < os.path.getsize("map.ply") / 1000
    os.unlink("map.ply")
