"""Signals, the caller's floating-point mode and tight memory, each in a process of its own."""

import os
import platform

import pytest

from quatgpu_kernels.backends import threads
from tests.support import needs_linux, python

pytestmark = needs_linux

START = """
import signal, time, numpy as np, quatgpu as qg
from quatgpu_kernels.backends import threads
threads.count = lambda: 3
"""


def alone(script):
    return python("-W", "error", "-c", START + script, QUATGPU_CACHE_DIR="").stdout.split()


@pytest.mark.slow
@pytest.mark.parametrize("call", ["conjugate(q, out=out)", "cumulative_product(q, out=out)"])
def test_nothing_is_written_once_ctrl_c_has_ended_a_call(call):
    ended, late = alone(f"""
q, out = qg.random(1_500_000, rng=0), np.empty((1_500_000, 4))
def tick(*_):
    global left
    if (left := left - 1) == 0:
        raise KeyboardInterrupt
qg.{call}
signal.signal(signal.SIGALRM, tick)
ended = late = 0
for left in list(range(1, 9)) * 5:
    try:
        signal.setitimer(signal.ITIMER_REAL, 1e-4, 1e-4)
        qg.{call}
        left = 0
    except KeyboardInterrupt:
        out[::1024] = 7
        time.sleep(0.01)
        ended, late = ended + 1, late + (out[::1024] != 7).any()
    signal.setitimer(signal.ITIMER_REAL, 0)
print(ended, late)
""")
    assert (int(ended) > 0, late) == (True, "0")


def test_an_error_on_a_helper_thread_reaches_the_caller(monkeypatch):
    def work(start, stop):
        if start:
            raise ArithmeticError(start)

    monkeypatch.setattr(threads, "count", lambda: 2)
    for _ in range(20):
        with pytest.raises(ArithmeticError):
            threads.share(work, 1 << 20, 8)


@pytest.mark.parametrize("backend", ["simd", "numpy"])
def test_helper_threads_round_as_the_caller_does(backend):
    """Flushing to zero is part of the same state, but C has no portable way to turn it on."""
    upward = {"x86_64": 0x800, "aarch64": 0x400000}[platform.machine()]
    nearest, directed = alone(f"""
import ctypes
v = np.full((2_000_000, 3), 0.1) * [1, 3, 7]
for mode in (0, {upward}):
    ctypes.CDLL(None).fesetround(mode)
    runs = [qg.rotate([1, 2, 3, 4], v, backend="{backend}") for _ in range(4)]
    rows = np.concatenate([run[::999] for run in runs])
    assert (rows == rows[0]).all()
    print(rows[0].tobytes().hex())
""")
    assert nearest != directed


def test_a_signal_during_a_compile_reaches_the_caller_and_spoils_nothing():
    assert alone("""
from quatgpu_kernels.backends.simd import jit
import threading
def time_is_up(*_):
    raise TimeoutError
signal.signal(signal.SIGALRM, time_is_up)
compile = jit.Compiler.compile
def slowly(*arguments):
    jit.Compiler.compile = compile
    signal.pthread_kill(threading.main_thread().ident, signal.SIGALRM)
    time.sleep(0.05)
    return compile(*arguments)
for backend in (None, "simd"):  # The second is interrupted while it finds out whether simd runs.
    jit.Compiler.compile = slowly
    try:
        qg.norm([0, 3, 0, 4], backend=backend)
    except TimeoutError:
        print("raised")
print(qg.norm([0, 3, 0, 4], backend="simd"), qg.backends()["simd"].available)
""") == ["raised", "raised", "5.0", "True"]


def test_a_compile_with_no_memory_to_spare_is_a_memory_error():
    assert alone(f"""
import resource
qg.conjugate([1, 0, 0, 0])
used = int(open("/proc/self/statm").read().split()[0]) * {os.sysconf("SC_PAGE_SIZE")}
resource.setrlimit(resource.RLIMIT_AS, (used + 2**21, resource.RLIM_INFINITY))
try:
    qg.norm([0, 3, 0, 4])
except MemoryError:
    print("raised")
resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
print(qg.norm([0, 3, 0, 4], backend="simd"))
""") == ["raised", "5.0"]
