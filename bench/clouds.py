"""`quatgpu rotate` as a whole command, on a binary PLY with normals and colours."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import quatgpu as qg

from .timing import check, race, versus

_OURS = """
import sys
from _quatgpu_command import run
sys.argv[1:] = "rotate in.ply -o out.ply --euler ZYX 40 10 5".split()
assert not run()
"""
_PLYFILE = """
import numpy as np, plyfile
from scipy.spatial.transform import Rotation
ply, turn = plyfile.PlyData.read("in.ply"), Rotation.from_euler("ZYX", [40, 10, 5], degrees=True)
vertices = ply["vertex"].data = np.array(ply["vertex"].data)
for names in ("x", "y", "z"), ("nx", "ny", "nz"):
    for name, column in zip(names, turn.apply(np.column_stack([vertices[n] for n in names])).T):
        vertices[name] = column
ply.write("out.ply")
"""
_COPY = "import shutil; shutil.copyfile('in.ply', 'out.ply')"


def _write_input(path, count):
    """One block of random points, repeated."""
    rng, size = np.random.default_rng(0), min(count, 100_000)
    colours = {name: rng.integers(0, 256, size, "uint8") for name in ("red", "green", "blue")}
    qg.cloud.Cloud(*rng.standard_normal((2, size, 3), "float32"), colours).write(path)
    header, _, block = path.read_bytes().partition(b"end_header\n")
    with open(path, "wb") as file:
        file.write(header.replace(b"%d" % size, b"%d" % (count // size * size)) + b"end_header\n")
        file.writelines([block] * (count // size))


def _run(folder, peaks, name, code):
    code += "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, check=True, capture_output=True)
    peaks[name] = int(done.stdout) / 1000


def _last_points(path):
    return np.fromfile(path, "(6,)<f4, (3,)u1", offset=path.stat().st_size - 27 * 100)["f0"]


def clouds(rows):
    for count in (rows * 5 // 2, rows * 25):
        with tempfile.TemporaryDirectory() as name:
            folder, peaks = Path(name), {}
            _write_input(folder / "in.ply", count)
            os.sync()
            scripts = {"quatgpu": _OURS} | ({"plyfile": _PLYFILE} if count < 3 * rows else {})
            calls = {
                k: partial(_run, folder, peaks, k, code)
                for k, code in (scripts | {"copy": _COPY}).items()
            }
            turn = qg.from_euler("ZYX", [40, 10, 5], degrees=True)
            want = qg.rotate(turn, _last_points(folder / "in.ply").reshape(-1, 3), backend="numpy")
            clear = partial((folder / "out.ply").unlink, missing_ok=True)
            for script in scripts:
                clear()
                calls[script]()
                check(script, _last_points(folder / "out.ply"), want, 1e-5)
            times = race(calls, 7, budget=8, prepare=clear)
        beside = "not run"
        if "plyfile" in times:
            ratio = versus(times["plyfile"] / times["quatgpu"], 4)
            beside = f"{ratio}, which takes {peaks['plyfile']:,.0f} MB"
        yield {
            "points": f"{count:,}",
            "seconds in all": f"{times['quatgpu']:.2f}",
            "peak MB": f"{peaks['quatgpu']:.0f}" + " (missed)" * (peaks["quatgpu"] > 300),
            "against plyfile and SciPy": beside,
            "seconds to copy the file": f"{times['copy']:.2f}",
        }
