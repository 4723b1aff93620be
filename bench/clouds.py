"""Whole commands on point-cloud files, beside the scripts that people would write instead."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import quatgpu as qg

from .figures import LEAD, Figure, cell, duration, lead
from .timing import check, race

_OURS = """
import sys
from _quatgpu_command import run
sys.argv[1:] = {!r}.split()
assert not run()
"""
_TURN = """
import numpy as np
c, s = np.cos(np.radians(30)), np.sin(np.radians(30))
turn = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])
"""
_PLYFILE = """
import numpy as np, plyfile
from scipy.spatial.transform import Rotation
ply, turn = plyfile.PlyData.read("in.ply"), Rotation.from_euler("z", 30, degrees=True)
vertices = ply["vertex"]
for names in ("x", "y", "z"), ("nx", "ny", "nz"):
    for name, column in zip(names, turn.apply(np.column_stack([vertices[n] for n in names])).T):
        vertices[name] = column
ply.write("out.ply")
"""
_POLARS = """
import polars
table = polars.read_csv("in.{0}", separator="{1}", has_header={2})
names = table.columns[:3]
points = table.select(names).to_numpy() @ turn.T
table = table.with_columns(map(polars.Series, names, points.T))
table.write_csv("out.{0}", separator="{1}", include_header={2})
"""
_LASPY = """
import laspy
las = laspy.read("in.laz")
points = las.xyz @ turn.T
las.header.offsets = las.points.offsets = np.floor(points.min(axis=0))
las.x, las.y, las.z = points.T
las.write("out.laz")
"""
_PEERS = {
    "ply": ("plyfile and SciPy", _PLYFILE),
    "csv": ("polars", _TURN + _POLARS.format("csv", ",", True)),
    "xyz": ("polars", _TURN + _POLARS.format("xyz", " ", False)),
    "laz": ("laspy", _TURN + _LASPY),
}
_PEAK = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


def _write_ply(path, count):
    """One block of random points, repeated."""
    rng, size = np.random.default_rng(0), min(count, 100_000)
    colours = {name: rng.integers(0, 256, size, "uint8") for name in ("red", "green", "blue")}
    qg.cloud.Cloud(*rng.standard_normal((2, size, 3), "float32"), colours).write(path)
    header, _, block = path.read_bytes().partition(b"end_header\n")
    with open(path, "wb") as file:
        file.write(header.replace(b"%d" % size, b"%d" % (count // size * size)) + b"end_header\n")
        file.writelines([block] * (count // size))


def _write_survey(path, count):
    """Rolling ground in map coordinates, to the millimetre."""
    import laspy
    import polars

    rng = np.random.default_rng(0)
    north, east = 0.3 * np.array(np.divmod(np.arange(count), 1000)) + rng.normal(
        0, 0.02, (2, count)
    )
    up = 5 * np.sin(east / 40) * np.cos(north / 60) + rng.normal(0, 0.03, count)
    points = {"x": east + 500_000, "y": north + 5_400_000, "z": up + 200}
    intensity = {"intensity": rng.integers(0, 4096, count)}
    if path.suffix == ".csv":
        polars.DataFrame(points | intensity).write_csv(path, float_precision=3)
    elif path.suffix == ".xyz":
        polars.DataFrame(points).write_csv(
            path, separator=" ", include_header=False, float_precision=3
        )
    else:
        header = laspy.LasHeader(version="1.4", point_format=6)
        header.scales, header.offsets = [0.001] * 3, [500_000, 5_400_000, 0]
        las = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(count, header=header))
        for name, values in (points | intensity | {"gps_time": 1e-5 * np.arange(count)}).items():
            setattr(las, name, values)
        las.write(path)


def _first_points(path):
    """By other people's readers."""
    import laspy
    import plyfile

    if path.suffix == ".ply":
        return plyfile.PlyData.read(path)["vertex"].data[["x", "y", "z"]][:1000].tolist()
    if path.suffix == ".laz":
        with laspy.open(path) as file:
            points = file.read_points(1000)
            return np.transpose([points.x, points.y, points.z])
    options = {"delimiter": ",", "skiprows": 1} if path.suffix == ".csv" else {}
    return np.loadtxt(path, usecols=(0, 1, 2), max_rows=1000, **options)


def _run(folder, code, peaks):
    done = subprocess.run(
        [sys.executable, "-c", code + _PEAK], cwd=folder, check=True, capture_output=True
    )
    peaks.append(int(done.stdout) / 1000)


def _prepared(folder, kind, count, scripts):
    """For each script a call, which has been checked, and its list of peak megabytes."""
    source, target = Path(folder, f"in.{kind}"), Path(folder, f"out.{kind}")
    (_write_ply if kind == "ply" else _write_survey)(source, count)
    want = qg.rotate(qg.from_euler("z", 30, degrees=True), _first_points(source))
    ours = _OURS.format(f"rotate {source.name} -o {target.name} --euler z 30")
    calls, peaks = {}, {}
    for name, code in ({"quatgpu": ours} | scripts).items():
        calls[name] = partial(_run, folder, code, peaks.setdefault(name, []))
        calls[name]()
        check(f"{name} on {kind}", _first_points(target), want, 1e-5 if kind == "ply" else 1e-3)
        target.unlink()
    return calls, peaks


def _count(kind, rows):
    return rows * 5 // 2 if kind == "ply" else rows // 4


def files(rows):
    """Point-cloud files.

    `quatgpu rotate` turns a file about z, beside a short script that does the same. Each is timed
    as a whole process, start-up included. The binary PLY has normals and colours. The others hold
    a survey in map coordinates, to the millimetre. Much of quatgpu's time is starting Python and
    importing. Its text goes through polars and its LAZ through laspy, as the scripts' do.
    """
    for kind, (peer, script) in _PEERS.items():
        with tempfile.TemporaryDirectory() as folder:
            calls, peaks = _prepared(folder, kind, _count(kind, rows), {peer: script})
            clear = partial(Path(folder, f"out.{kind}").unlink, missing_ok=True)
            times = race(calls, 7, budget=4, prepare=clear)
        yield {
            "task": f"{kind.upper()}, {_count(kind, rows):,} points",
            "time": duration(times["quatgpu"]),
            LEAD: lead(times),
            "peak memory": cell(Figure.of(peaks["quatgpu"]), "MB"),
            "the script's memory": cell(Figure.of(peaks[peer]), "MB"),
        }


def memory(rows):
    """Memory for larger point clouds.

    The same command on files with ten times the points, run once.
    """
    for kind in ("ply", "csv", "laz"):
        with tempfile.TemporaryDirectory() as folder:
            _, peaks = _prepared(folder, kind, count := 10 * _count(kind, rows), {})
        yield {
            "task": f"{kind.upper()}, {count:,} points",
            "peak memory": cell(Figure.of(peaks["quatgpu"]), "MB"),
        }


TABLES = [files, memory]
