"""A fair stopwatch, and a memory copy to compare with."""

import ctypes
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from quatgpu_kernels.backends import threads

from .figures import LEAD, Figure, duration, lead

DTYPES = ("float32", "float64")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_FEWEST_TURNS, _MOST_RUNS = 3, 5
_SHORTEST_RUN, _LONGEST_TURN = 0.005, 0.25
_CLAIMED_BYTES = 512 << 20
_pool = ThreadPoolExecutor(threads.count())


def fix_allocator():
    """Left alone, glibc raises its mmap threshold and hands on pages that others have touched."""
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL("libc.so.6").mallopt
        mallopt(_M_MMAP_THRESHOLD, 1 << 20)
        # That also stops the heap from keeping its size, which would tax all small arrays.
        mallopt(_M_TRIM_THRESHOLD, 16 << 20)


def _wait_for_idle_threads():
    """BLAS's and OpenMP's threads spin after a call, and would take a core from the next one."""
    for _ in range(100):
        before = time.process_time()
        time.sleep(0.002)
        if time.process_time() - before < 0.0005:
            return


def _timed(call, repeats):
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - start) / repeats


def _claim_free_memory():
    """A virtual machine's host takes back pages that stay free, and their next use is very slow."""
    np.ones(_CLAIMED_BYTES, np.uint8)


def _turn(call, prepare):
    """The seconds of each of several runs, or of one if that is long. A short call is repeated."""
    _claim_free_memory()
    prepare()
    runs, repeats = [_timed(call, 1)], 1
    if runs[0] < _SHORTEST_RUN / 2:
        runs, repeats = [], int(_SHORTEST_RUN / _timed(call, 3)) or 1
    while len(runs) < _MOST_RUNS and sum(runs) < _LONGEST_TURN:
        prepare()
        runs.append(_timed(call, repeats))
    return runs


def race(calls, rounds=5, budget=1.0, prepare=_wait_for_idle_threads):
    """Each call's seconds, as a `Figure`. They take turns, so that a noisy moment favours nobody.

    Each should have run once before, when its answer was checked. One that has had three turns and
    its `budget` of seconds sits out. `prepare` comes before each run, untimed.
    """
    runs = {name: [] for name in calls}
    for turns in range(rounds):
        for name, call in calls.items():
            if turns < _FEWEST_TURNS or sum(runs[name]) < budget:
                runs[name] += _turn(call, prepare)
    return {name: Figure.of(seconds) for name, seconds in runs.items()}


def copier(moved_bytes):
    """A copy that reads and writes this many bytes in all, on as many threads as quatgpu has."""
    parts = [np.array_split(np.ones(moved_bytes // 2, np.uint8), threads.count()) for _ in range(2)]
    return lambda: list(_pool.map(np.copyto, *parts))


def check(name, got, want, tolerance, either_sign=False):
    """No contender is timed before its answer has been checked."""
    got, want = np.asarray(got, float).reshape(np.shape(want)), np.asarray(want, float)
    errors = abs(got - want).max(-1)
    if either_sign:
        errors = np.minimum(errors, abs(got + want).max(-1))
    if not errors.max() <= tolerance:
        raise AssertionError(f"{name} is wrong by {errors.max():.3g}")


def contest(task, ours, peers, read=np.asarray, tolerance=1e-9, either_sign=False):
    """A table's row for one checked race.

    `peers` maps a name to a call, and to a way to read its result as `read` reads ours.
    """
    want = read(ours())[:1000]
    for peer, (call, as_ours) in peers.items():
        check(f"{peer} {task}", as_ours(call())[:1000], want, tolerance, either_sign)
    times = race({"quatgpu": ours} | {peer: call for peer, (call, _) in peers.items()})
    return {"task": task, "time": duration(times["quatgpu"]), LEAD: lead(times)}
