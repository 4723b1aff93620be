"""How many threads to use, and sharing a batch between them."""

from __future__ import annotations

import ctypes
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from queue import SimpleQueue
from typing import Any

#: Waking a thread costs about as much as moving this many bytes.
BYTES_EACH = 4 << 20
# Several pieces each, so that a thread that starts late or runs slowly holds nobody up.
_PIECES_PER_THREAD = 4

_limit: int | None = None
_is_alone = ContextVar("quatgpu_one_thread", default=False)


def set_limit(count: int | None) -> None:
    global _limit
    _limit = count


@contextmanager
def alone() -> Iterator[None]:
    """No helper threads, for a caller that is itself one of a pool."""
    token = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(token)


def count() -> int:
    """The cores that this process may use, capped by `set_limit` or else the environment."""
    if _is_alone.get():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = min(cores or 1, cgroup_quota() or 1 << 30)
    return min(cores, _limit or _environment_limit() or cores)


def _environment_limit() -> int | None:
    text = os.environ.get("QUATGPU_NUM_THREADS", "").strip()
    if text and not (text.isdecimal() and int(text) > 0):
        raise ValueError(f"QUATGPU_NUM_THREADS must be a whole number from 1 up, got {text!r}")
    return int(text) if text else None


@cache
def cgroup_quota(root: Path = Path("/")) -> int | None:
    """The tightest CPU quota, in whole cores, on this process's control groups or their parents."""
    groups = {Path()}
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {group, *group.parents}
    quotas = []
    for mount, files in (("", ["cpu.max"]), ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"])):
        for group in groups:
            folder = root / "sys/fs/cgroup" / mount / group
            with suppress(OSError, ValueError):  # No such file, or "max".
                quota, period = " ".join((folder / name).read_text() for name in files).split()
                if int(quota) > 0:
                    quotas.append(math.ceil(int(quota) / int(period)))
    return min(quotas, default=None)


@cache
def _maths_library() -> Any:
    """For `fegetenv` and `fesetenv`. It is loaded already, since Python uses it."""
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


class _Job:
    """Pieces of work that any thread may take."""

    def __init__(self, work: Callable[[int, int], None], rows: int, step: int) -> None:
        self._work: Callable[[int, int], None] | None = work
        self._pieces = [(start, min(start + step, rows)) for start in range(0, rows, step)][::-1]
        self._busy: list[threading.Lock] = []
        self.errors: list[Exception] = []
        # Helpers round and flush to zero as the caller does, or equal rows would differ.
        self._float_mode = ctypes.create_string_buffer(256)
        _maths_library().fegetenv(self._float_mode)

    def drain(self) -> None:
        while work := self._work:
            try:
                piece = self._pieces.pop()
            except IndexError:
                return
            work(*piece)

    def help(self) -> None:
        with (busy := threading.Lock()):
            self._busy.append(busy)
            try:
                _maths_library().fesetenv(self._float_mode)
                self.drain()
            except Exception as error:
                self.errors.append(error)

    def close(self) -> None:
        """Wait for the pieces that are under way, and let no more begin."""
        self._work = None
        for busy in self._busy:
            with busy:
                pass


class _Helpers:
    """Not an executor: an interrupt inside its `submit` loses track of work that goes on."""

    def __init__(self) -> None:
        self._jobs, self._count = SimpleQueue[_Job](), 0

    def _serve(self) -> None:
        while True:
            self._jobs.get().help()

    def offer(self, job: _Job, count: int) -> None:
        with suppress(RuntimeError):  # No thread can start, as while the interpreter exits.
            while self._count < count:
                threading.Thread(target=self._serve, name="quatgpu", daemon=True).start()
                self._count += 1
        for _ in range(min(count, self._count)):
            self._jobs.put(job)


_helpers = cache(_Helpers)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)  # A child has none of its threads.


def share(work: Callable[[int, int], None], rows: int, most_threads: int) -> None:
    """Call `work(start, stop)` on pieces of `range(rows)`, on this thread and on helpers.

    However it ends, Ctrl-C included, no helper is still at work.
    """
    threads = min(count(), most_threads)
    if threads < 2:
        return work(0, rows)
    pieces = min(threads * _PIECES_PER_THREAD, most_threads)
    job = _Job(work, rows, -(-rows // (64 * pieces)) * 64)  # Whole vectors and whole cache lines.
    try:
        _helpers().offer(job, threads - 1)
        job.drain()
        job.close()
    except BaseException:
        while True:
            try:
                job.close()
                break
            except BaseException:  # A second interrupt must wait too.
                continue
        raise
    if job.errors:
        raise job.errors[0]
    return None
