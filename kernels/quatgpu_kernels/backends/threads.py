"""How many threads to use, and sharing a batch between them."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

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
def _pool() -> ThreadPoolExecutor:
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="quatgpu")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # A child has none of its threads.


def share(work: Callable[[int, int], None], rows: int, most_threads: int) -> None:
    """Call `work(start, stop)` on pieces of `range(rows)`, on this thread and on helpers."""
    threads = min(count(), most_threads)
    pieces = min(threads * _PIECES_PER_THREAD, most_threads) if threads > 1 else 1
    step = -(-rows // (64 * pieces)) * 64  # Whole vectors and whole cache lines.
    starts = list(reversed(range(0, rows, step)))

    def drain() -> None:
        with suppress(IndexError):
            while True:
                start = starts.pop()
                work(start, min(start + step, rows))

    helpers: list[Future[None]] = []
    try:
        with suppress(RuntimeError):  # No thread can start, as while the interpreter exits.
            for _ in range(threads - 1):
                helpers.append(_pool().submit(drain))
        drain()
    finally:
        starts.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
