"""A fair stopwatch, and a memory copy to compare with."""

import ctypes
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from quatgpu_kernels.backends import threads

DTYPES = ("float32", "float64")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_pool = ThreadPoolExecutor(threads.count())


def fix_allocator():
    """Left alone, glibc raises its mmap threshold and hands on pages that others have touched."""
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL("libc.so.6").mallopt
        mallopt(_M_MMAP_THRESHOLD, 128 << 10)
        # That also stops the heap from keeping its size, which would tax all small arrays.
        mallopt(_M_TRIM_THRESHOLD, 16 << 20)


def _wait_for_idle_threads():
    """BLAS's and OpenMP's threads spin after a call, and would take a core from the next one."""
    for _ in range(100):
        before = time.process_time()
        time.sleep(0.002)
        if time.process_time() - before < 0.0005:
            return


def race(calls, rounds=7, budget=1.0, prepare=_wait_for_idle_threads):
    """Each call's best seconds. They take turns, so that a noisy moment favours nobody.

    One that has used its `budget` of seconds sits out. `prepare` runs before each turn, untimed.
    """
    times = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            if sum(times[name]) < budget:
                repeats = max(1, min(2000, int(0.01 / min(times[name], default=1))))
                prepare()
                start = time.perf_counter()
                for _ in range(repeats):
                    result = call()
                times[name].append((time.perf_counter() - start) / repeats)
                del result
    return {name: min(seconds) for name, seconds in times.items()}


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


def versus(ratio, target, form="{:.1f}×"):
    """A ratio, and whether it misses the least that is wanted."""
    return form.format(ratio) + ("" if ratio >= target else " (missed)")


def ms(seconds):
    return f"{1e3 * seconds:,.{0 if seconds > 0.1 else 1}f}"
