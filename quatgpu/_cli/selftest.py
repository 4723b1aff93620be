"""Check every available back end against the reference, and print a table for a bug report."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from quatgpu_kernels.backends.registry import GPU_NAMES

from .._functions.settings import backends
from .._functions.transfer import to_device
from . import info
from .measuring import add_rows_option, seconds

if TYPE_CHECKING:
    from .._selftest.case import Case

EXAMPLES = ("quatgpu selftest", "quatgpu selftest --backend nvrtc --rows 1e5")

_MOST_BYTES = 256 << 20

configure = add_rows_option


def _bandwidth(backend: str, case: Case, dtype: str, rows: int) -> str:
    inputs = case.ordinary_inputs(min(rows, 5000), dtype)
    rows = min(rows, _MOST_BYTES // sum(array[0].nbytes for array in inputs))
    inputs = [np.resize(array, (rows, *array.shape[1:])) for array in inputs]
    arrays = [to_device(array, copy=False, backend=backend) for array in inputs]
    results = case(*arrays, backend=backend)
    out, repeats = results if results[1:] else results[0], 20 if rows > 10_000 else 1
    elapsed = seconds(lambda: case(*arrays, out=out, backend=backend)[0], repeats)
    return f"{sum(array.nbytes for array in (*arrays, *results)) / elapsed / 1e9:.1f}"


def _report(
    backend: str,
    name: str,
    limit: float,
    error: Callable[[], float],
    speed: Callable[[], str] = str,
) -> bool:
    try:
        worst = error()
        passed, columns = worst <= limit, f"{worst:9.1f} {limit:6g} {speed():>7}"
    except Exception as failure:  # One broken kernel must not hide the others.
        passed, columns = False, f"{type(failure).__name__}: {' '.join(str(failure).split())}"
    print(f"{backend:<11}{name:<52}{columns}  {'ok' if passed else 'FAILED'}", flush=True)
    return passed


def run(args: argparse.Namespace) -> int:
    from .._selftest import exchange
    from .._selftest.compare import allowed, error_on
    from .._selftest.layouts import LAYOUTS
    from .._selftest.table import CASES, CORE

    def worst(backend: str, case: Case, dtype: str) -> float:
        layouts = LAYOUTS if case in CORE else ["packed"]
        return max(error_on(backend, case, dtype, layout) for layout in layouts)

    info.run(args)
    print("\nErrors are in eps, against the numpy back end in float64.")
    print("On a GPU, conjugate runs at the speed of a copy, and the others should come close.")
    print(f"{'back end':<11}{'check':<52}{'error':>9} {'limit':>6} {'GB/s':>7}")
    available = [name for name, status in backends().items() if status.available]
    outcomes = []
    for backend in [args.backend] if args.backend else available:
        for case in CASES:
            is_timed = case in CORE or (backend in GPU_NAMES and not case.whole)
            for dtype in ("float32", "float64"):
                speed = partial(_bandwidth, backend, case, dtype, args.rows) if is_timed else str
                error = partial(worst, backend, case, dtype)
                name = f"{case.name} {dtype}"
                outcomes.append(_report(backend, name, allowed(case, dtype), error, speed))
        for check in exchange.checks(backend, args.rows, CASES) if backend in GPU_NAMES else ():
            outcomes.append(_report(backend, check.name, check.limit, check.measure))
        for name, ratio in exchange.host_times(backend) if backend in GPU_NAMES else ():
            print(f"{backend:<11}{name}: rotate keeps the host {ratio:.1f} times as long as v + v")
    print(f"\n{sum(outcomes)} checks hold, {outcomes.count(False)} do not")
    return 0 if all(outcomes) else 1
