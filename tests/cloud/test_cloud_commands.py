"""`rotate` and `deskew`: options, safe outputs, and sweeps along real trajectories."""

import errno
import io
import itertools
import os
import re
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

import quatgpu as qg
from quatgpu._io import atomic
from quatgpu.cloud import Cloud, _stream, read
from quatgpu.cloud._formats import records
from tests.support import command, needs_linux, needs_posix, on_all, on_gpu, python, shared

POINTS = np.random.default_rng(0).normal(size=(500, 3))
CYCLED = np.roll(POINTS, 1, 1)
CYCLE = ["--quat-wxyz", 1, 1, 1, 1]


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Cloud(POINTS).write("in.ply")
    return tmp_path / "in.ply"


@pytest.mark.parametrize(
    "arguments",
    [
        "in.ply --quat-xyzw -5e-1 -.5 -0.5E0 -5.e-01",
        "--axis-angle 2 2 2 120 in.ply",
        "--euler ZYX 90 0 90 in.ply",
        "--euler xz 90 90 in.ply --backend numpy",
        "--matrix 0 0 1 1 0 0 0 1 0 in.ply",
        "--inverse in.ply --quat-wxyz -1 1 1 1 --center 5 5 5",
    ],
)
def test_every_way_to_give_a_rotation(arguments, scan, capsys):
    command(capsys, "rotate", "-o", "out.npy", *arguments.split())
    np.testing.assert_allclose(np.load("out.npy"), CYCLED, atol=1e-14)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("in.ply -o in.ply", "in.ply: exists. Pass --overwrite"),
        ("in.ply -o o.ply --quat-wxyz 0 0 0 0", "zero"),
        ("in.ply -o o.ply --axis-angle 0 0 0 9", "axis is zero"),
        ("in.ply -o o.ply --matrix 1 0 0 0 1 0 0 0 -1", "mirror"),
        ("in.ply -o o.ply --matrix 2 0 0 0 2 0 0 0 2", "scaled"),
        ("in.ply -o o.ply --euler ZZ 1 2", "must differ"),
        ("in.ply -o o.ply --scale -1", "never mirrored"),
        ("in.ply -o o.obj", ".obj is not a cloud format"),
        ("in.ply -o no/o.ply", "no/o.ply: No such file"),
        ("no.ply -o o.ply", "no.ply: No such file"),
        ("in.ply ./in.ply -o folder", "two outputs would have this name"),
        ("in.ply -o o.ply --preview no/p.png", "no/p.png: No such file"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(arguments, message, scan, capsys):
    said = command(capsys, "rotate", *arguments.split(), status=1)
    assert (message in said, said.count("\n"), os.listdir()) == (True, 1, ["in.ply"])


@pytest.mark.parametrize(
    "arguments", ["--euler ZYX 1 2", "--euler Z 1 2", "--scale nan", "--trans 1 2 3"]
)
def test_bad_usage(arguments, scan, capsys):
    with pytest.raises(SystemExit, match="2"):
        command(capsys, "rotate", "in.ply", "-o", "o.ply", *arguments.split())


def test_several_inputs_go_to_a_folder(scan, capsys):
    Cloud(POINTS).write("b.npy")
    command(capsys, "rotate", "in.ply", *CYCLE, "b.npy", "-o", "new/folder")
    assert all(
        np.array_equal(read(f"new/folder/{name}").points, CYCLED) for name in ("in.ply", "b.npy")
    )


@needs_posix
def test_in_may_be_out_through_a_link_and_keeps_its_permissions(scan, capsys):
    scan.chmod(0o640)
    os.symlink("in.ply", "link.ply")
    command(capsys, "rotate", "link.ply", "-o", "link.ply", "--overwrite", *CYCLE)
    assert np.array_equal(read(scan).points, CYCLED)
    assert (scan.stat().st_mode & 0o777, os.path.islink("link.ply")) == (0o640, True)


@pytest.mark.parametrize("unnamed", [True, False])
@pytest.mark.parametrize(
    ("error", "status"), [(KeyboardInterrupt, 130), (OSError(errno.ENOSPC, "full"), 1)]
)
def test_a_failure_midway_damages_nothing(error, status, unnamed, scan, capsys, monkeypatch):
    def fail(stream, file):
        file.write(b"half")
        raise error

    before = scan.read_bytes()
    monkeypatch.setattr(records, "write_binary", fail)
    if not unnamed:
        monkeypatch.setattr(atomic, "_open_unnamed", lambda folder: None)
    command(capsys, "rotate", scan, "-o", scan, "--overwrite", "--preview", "p.png", status=status)
    assert (os.listdir(), scan.read_bytes()) == (["in.ply"], before)


@needs_posix
@pytest.mark.parametrize("suffix", [".ply", ".laz"])
def test_a_real_write_error_leaves_nothing(suffix, scan):
    limit = "import resource, runpy; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    code = f"{limit}; runpy.run_module('quatgpu', run_name='__main__')"
    done = python(
        "-B", "-c", code, "rotate", scan, "-o", f"o{suffix}", check=False, cwd=scan.parent
    )
    assert (done.returncode, done.stderr.count("\n"), os.listdir()) == (1, 1, ["in.ply"])


@needs_posix
def test_preview_and_progress(scan, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    named = scan.rename(r"$\bad$.ply")
    assert "%" in command(capsys, "rotate", named, "-o", "o.ply", "--preview", "p.png", *CYCLE)
    assert scan.with_name("p.png").read_bytes().startswith(b"\x89PNG")


def test_a_far_translation_warns_unless_the_type_can_hold_it(scan, capsys):
    Cloud(POINTS.astype("float32")).write("in.ply")
    move = ["rotate", "in.ply", "--translate", 5e5, 5.4e6, 0, "-o"]
    assert "--dtype float64" in command(capsys, *move, "coarse.ply")
    for target in (["a.las"], ["a.xyz"], ["a.ply", "--dtype", "float64"]):
        assert not command(capsys, *move, *target)
        np.testing.assert_allclose(read(target[0]).points - [5e5, 5.4e6, 0], POINTS, atol=1e-6)


@needs_linux
@pytest.mark.slow
def test_a_large_file_streams(tmp_path):
    header = b"ply\nformat binary_little_endian 1.0\nelement vertex 40000000\n"
    with open(tmp_path / "in.ply", "wb") as file:
        file.write(header + b"property float x\nproperty float y\nproperty float z\nend_header\n")
        file.truncate(file.tell() + 12 * 40_000_000)
    code = "from quatgpu._cli import main; main(); print(open('/proc/self/status').read())"
    status = python(
        "-c", code, "rotate", "in.ply", "-o", "in.ply", "--overwrite", *CYCLE, cwd=tmp_path
    )
    assert int(status.stdout.split("VmHWM:")[1].split()[0]) < 200_000
    (tmp_path / "in.ply").unlink()


MOUNT, LEVER = Rotation.from_euler("xyz", [5, -80, 30], degrees=True), np.array([0.3, -0.1, 0.8])


def _sweep(name, first_pose, mounted):
    """A room, as the moving sensor sees it over 0.1 s and as it would at the end."""
    path = shared("data", "trajectories", name)
    is_tum = name.startswith("tum")
    cells = np.array(
        [line.replace(",", " ").split() for line in path.read_text().split("\n")[first_pose:][:40]]
    )
    stamps = np.array([int(s.replace(".", "")) * 10**5 if is_tum else int(s) for s in cells[:, 0]])
    poses, rng = cells[:, 1:8].astype(float), np.random.default_rng(0)
    turns = Slerp(stamps - stamps[0], Rotation.from_quat(poses[:, 3:], scalar_first=not is_tum))
    offsets = rng.permutation(np.linspace(0, 1e8, 2001).astype(int))
    scene, normals = rng.uniform(-10, 10, (2001, 3)), Rotation.random(2001, rng=1).apply([0, 0, 1])

    def seen(at):
        body, origin = (
            turns(at),
            np.transpose([np.interp(at, stamps - stamps[0], x) for x in poses.T[:3]]),
        )
        sensor, origin = (body * MOUNT, origin + body.apply(LEVER)) if mounted else (body, origin)
        return sensor.inv().apply(scene - origin), sensor.inv().apply(normals)

    return path, int(stamps[0]), offsets, seen(offsets), seen(1e8)


@pytest.mark.parametrize("mounted", [False, True])
@pytest.mark.parametrize(
    "clock", ["absolute s", "absolute ns", "relative s", "relative ms", "relative ns"]
)
@pytest.mark.parametrize("name", ["tum_fr1_xyz_groundtruth.txt", "euroc_v1_02_groundtruth.csv"])
def test_a_simulated_sweep_deskews_onto_the_scene(name, clock, mounted, scan, capsys, monkeypatch):
    monkeypatch.setattr(_stream, "CHUNK_BYTES", 20_000)
    path, start, offsets, (points, normals), (want, want_normals) = _sweep(name, 2000, mounted)
    times = {
        "absolute s": (start + offsets) / 1e9,
        "absolute ns": (start + offsets).astype("uint64"),
        "relative s": (offsets / 1e9 - 0.1).astype("float32"),
        "relative ms": offsets / 1e6,
        "relative ns": offsets.astype("uint32"),
    }[clock]
    options = ["--extrinsic", *LEVER, *MOUNT.as_quat()] * mounted
    if "relative" in clock:
        options += ["--sweep-start", f"{start + 10**8 * (clock == 'relative s')}e-9"]
    spare = np.flatnonzero(offsets == 50_000_000)
    points[spare] = want[spare] = np.nan
    want_normals[spare] = normals[spare]
    Cloud(points, normals, {"timestamp": times}).write("sweep.npy")
    assert not command(
        capsys, "deskew", "sweep.npy", "-o", "out.npy", "--trajectory", path, *options
    )
    out = read("out.npy")
    assert np.nanmax(abs(points - want)) > 0.1
    np.testing.assert_allclose(out.points, want, atol=1e-5 if " s" in clock else 1e-10)
    np.testing.assert_allclose(out.normals, want_normals, atol=1e-6)
    assert out.fields["timestamp"].tobytes() == times.tobytes()


TRAJECTORY = "".join(f"{100 + t} {t} 0 0 0 0 0 1\n" for t in (0, 0.05, 0.1, 0.15, 0.2, 1.0))


@pytest.mark.parametrize(
    ("times", "options", "trajectory", "message"),
    [
        ([99.95, 100.05], "", TRAJECTORY, "from 99.95 to 100.05 s, outside .* from 100 to 101 s"),
        ([0, 0.1], "", TRAJECTORY, "from 0 to 0.1 s, outside .*--sweep-start"),
        ([100.15, 100.25], "", TRAJECTORY, "from 100.15 to 100.25 s.*gap from 100.2 to 101 s"),
        ([100.01, 100.1], "--max-gap 0.01", TRAJECTORY, "gap from"),
        ([5, 5], "--sweep-start 100", TRAJECTORY, "--time-unit"),
        ([100, np.nan], "", TRAJECTORY, "not finite"),
        ([100, 100.1], "--time-field when", TRAJECTORY, "its fields are x, y, z, t"),
        ([100, 100.1], "", TRAJECTORY + "100 0 0 0 0 0 0 1\n", "line 7: its time is before"),
        ([100, 100.1], "", TRAJECTORY + "102 0 0 0 0 0 0 0\n", "line 7: .*length near 1"),
        ([100, 100.1], "", "1 0 0 0 0 1 0 0 0 0 1\n" * 2, "neither TUM .* nor EuRoC"),
    ],
)
def test_deskew_refusals(times, options, trajectory, message, scan, capsys):
    Cloud(POINTS[:2], fields={"t": times}).write("in.ply")
    scan.with_name("path.txt").write_text(trajectory)
    said = command(
        capsys,
        "deskew",
        scan,
        "-o",
        "o.ply",
        "--trajectory",
        "path.txt",
        *options.split(),
        status=1,
    )
    assert re.search(message, said)
    assert not os.path.exists("o.ply")


def test_a_header_gives_the_trajectorys_order(scan, capsys):
    Cloud(POINTS[:2], fields={"t": [100, 100.1]}).write("in.ply")
    text = (
        "Lauf 3\r\nQW;QX;QY;QZ;Time [ms];X;Y;Z\r\n"
        "1;0;0;0;100000;0;0;0\r\n\r\n1;0;0;0;100200;1,5;0;0\r\n"
    )
    scan.with_name("path.csv").write_bytes(text.encode("utf-16"))
    command(capsys, "deskew", scan, "-o", "o.ply", "--trajectory", "path.csv")
    np.testing.assert_allclose(read("o.ply").points, POINTS[:2] - [[0.75, 0, 0], [0, 0, 0]])


@on_all
def test_deskew_loses_nothing_to_map_coordinates(backend):
    times, still = np.datetime64("2026-01-01") + np.array([0, 1], "m8[s]"), [[1, 0, 0, 0]] * 2
    places = [[5e5, 5.4e6, 0], [5e5 + 0.001, 5.4e6, 0]]
    at = times[0] + np.array([0, 500], "m8[ms]")
    got = qg.cloud.deskew(
        np.zeros((2, 3), "f4"), at, times, still, places, reference_time=times[1], backend=backend
    )
    np.testing.assert_allclose(
        got, np.float32([[-0.001, 0, 0], [-0.0005, 0, 0]]), 1e-6, strict=True
    )


@on_gpu
def test_deskew_outside_the_trajectory(backend):
    arguments = (
        np.ones((3, 3)),
        np.array([-1.0, 0.5, 1]),
        [0.0, 1],
        [[1, 0, 0, 0]] * 2,
        np.eye(3)[:2],
    )
    with pytest.raises(ValueError, match=r"from -1\.0 to 1\.0, outside .* from 0\.0 to 1\.0"):
        qg.cloud.deskew(*arguments)
    got = qg.cloud.deskew(*(qg.to_device(x, backend=backend) for x in arguments))
    np.testing.assert_array_equal(qg.to_host(got), [[np.nan] * 3, [1.5, 0.5, 1], [1, 1, 1]])


@pytest.mark.parametrize("failing", range(5))
def test_a_write_that_fails_is_reported_whichever_chunk_it_is(failing, monkeypatch):
    class Disk(io.BytesIO):
        def write(self, data):
            if next(writes) == failing:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    writes = itertools.count()
    monkeypatch.setattr(_stream, "CHUNK_BYTES", POINTS.nbytes // 5)
    with pytest.raises(OSError, match="No space"):
        records.write_binary(Cloud(POINTS)._stream(), Disk())


def test_a_command_loads_no_other_command_and_no_other_format(scan):
    script = "import sys, quatgpu._cli as c; assert not c.main(); print(*sys.modules)"
    done = python("-c", script, "rotate", scan, "-o", "out.ply", *CYCLE, cwd=scan.parent)
    loaded = {name.rpartition(".")[2] for name in done.stdout.split() if "quatgpu." in name}
    assert {"rotate", "ply"} <= loaded
    assert not {"bake", "selftest", "las", "pcd", "text"} & loaded
