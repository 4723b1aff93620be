"""From one row to many: call overhead, start-up, and throughput against batch size."""

import subprocess
import sys
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

import quatgpu as qg

from .timing import check, race, versus

_FIRST_CALLS = {
    "quatgpu": "import quatgpu as qg; qg.rotate([1, 0, 0, 0], [1, 2, 3])",
    "SciPy": "from scipy.spatial.transform import Rotation as R; R([0, 0, 0, 1]).apply([1, 2, 3])",
}


def sizes(rows):
    rng = np.random.default_rng(0)
    # Threads and huge pages set in between 10,000 and a million rows.
    counts = sorted([10**k for k in range(8)] + [30_000, 300_000])
    for count in [*(count for count in counts if count < rows * 10), rows * 10]:
        q, v = qg.random(count, rng=0), rng.standard_normal((count, 3))
        q, v = (q[0], v[0]) if count == 1 else (q, v)
        one, calls = q.reshape(-1, 4)[0].copy(), {}
        for way, turn in (("a quaternion each", q), ("one quaternion", one)):
            calls[f"quatgpu, {way}"] = partial(qg.rotate, turn, v)
            calls[f"SciPy, {way}"] = partial(Rotation.from_quat(turn, scalar_first=True).apply, v)
            check(way, *(call()[:100] for call in list(calls.values())[-2:]), 1e-12)
        times = race(calls, rounds=9)
        row = {"rows": f"{count:,}", "count": {"rows": count}, "seconds": times}
        for way in ("a quaternion each", "one quaternion"):
            row[f"{way}, µs"] = f"{1e6 * times[f'quatgpu, {way}']:,.0f}"
            row[f"{way}, against SciPy"] = versus(
                times[f"SciPy, {way}"] / times[f"quatgpu, {way}"], 1
            )
        yield row


def startup(_rows):
    run = partial(subprocess.run, check=True)
    times = race(
        {k: partial(run, [sys.executable, "-c", code]) for k, code in _FIRST_CALLS.items()}
    )
    yield {f"{name}, s": f"{seconds:.2f}" for name, seconds in times.items()} | {
        "against SciPy": versus(times["SciPy"] / times["quatgpu"], 1)
    }


def plot(table, path):
    from matplotlib.figure import Figure

    figure = Figure((7, 4), layout="constrained")
    axes, counts = figure.subplots(), np.array([row["count"]["rows"] for row in table])
    for name in table[0]["seconds"]:
        style = ("C0" if "quatgpu" in name else "C1") + ("o--" if "one" in name else "o-")
        axes.loglog(
            counts,
            counts / [row["seconds"][name] for row in table],
            style,
            label=name,
            markersize=3,
        )
    axes.set(
        xlabel="rows", ylabel="rows a second", title="rotate on the CPU, float64, fresh results"
    )
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=100)
