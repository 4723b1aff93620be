"""From one row to many: call overhead, start-up, and throughput against batch size."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

import quatgpu as qg

from .figures import duration, ratio
from .timing import check, race

_FIRST_CALLS = {
    "quatgpu": "import quatgpu as qg; qg.rotate([1, 0, 0, 0], [1, 2, 3])",
    "SciPy": "from scipy.spatial.transform import Rotation as R; R([0, 0, 0, 1]).apply([1, 2, 3])",
}


def sizes(rows):
    """From one row to ten million.

    `rotate` in float64, with fresh results. Just above the mmap threshold a result is too small for
    huge pages. Page faults are then nearly all of both times, and with one quaternion the lead can
    shrink to nothing.
    """
    rng = np.random.default_rng(0)
    # Threads and huge pages set in between 10,000 and a million rows.
    counts = sorted([10**k for k in range(8)] + [30_000, 300_000])
    for count in (count for count in counts if count <= rows * 2.5):
        q, v = qg.random(count, rng=0), rng.standard_normal((count, 3))
        q, v = (q[0], v[0]) if count == 1 else (q, v)
        one, calls = q.reshape(-1, 4)[0].copy(), {}
        for way, turn in (("a quaternion each", q), ("one quaternion", one)):
            calls[f"quatgpu, {way}"] = partial(qg.rotate, turn, v)
            calls[f"SciPy, {way}"] = partial(Rotation.from_quat(turn, scalar_first=True).apply, v)
            check(way, *(call()[:100] for call in list(calls.values())[-2:]), 1e-12)
        times = race(calls)
        row = {"rows": f"{count:,}"}
        for way in ("a quaternion each", "one quaternion"):
            row[way] = duration(times[f"quatgpu, {way}"])
            row[f"{way}, against SciPy"] = ratio(times[f"SciPy, {way}"] / times[f"quatgpu, {way}"])
        yield row


def _process(library, cache):
    environment = os.environ | {"QUATGPU_CACHE_DIR": cache}
    subprocess.run([sys.executable, "-c", _FIRST_CALLS[library]], env=environment, check=True)


def startup(_rows):
    """Starting up.

    A new Python process that imports the library and turns one point.
    """
    with tempfile.TemporaryDirectory() as cache:
        calls = {
            "quatgpu, compiling its kernel": partial(_process, "quatgpu", ""),
            "quatgpu, with the kernel on disk": partial(_process, "quatgpu", cache),
            "SciPy": partial(_process, "SciPy", ""),
        }
        for call in calls.values():
            call()
        yield {name: duration(seconds) for name, seconds in race(calls, 7, budget=2).items()}


TABLES = [sizes, startup]
