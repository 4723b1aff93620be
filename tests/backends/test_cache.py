"""The kernel cache: what it spares, and what it survives."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from quatgpu_kernels.backends import cache
from tests.support import ROOT, needs_posix, on_gpu, python

# Prints how many kernels it compiled, once its answers are right.
CALLS = """
import numpy as np, quatgpu as qg
from quatgpu_kernels.backends import cache
compiled, write = [], cache._write
cache._write = lambda *entry: (compiled.append(1), write(*entry))
q = qg.to_device(np.array([[0.0, 0, 0, 1]] * 3))
assert qg.to_host(qg.rotate(q, [1, 2, 3])).tolist() == [[-1, -2, 3]] * 3
assert qg.to_host(qg.cumulative_product(q))[:, 0].tolist() == [0, -1, 0]
print(len(compiled))
"""


def compilations(folder, before="", backend="simd"):
    done = python("-c", before + CALLS, QUATGPU_CACHE_DIR=str(folder), QUATGPU_BACKEND=backend)
    assert done.stderr == ""
    return int(done.stdout)


class Counting:
    """A compiler whose output is its input."""

    def __init__(self, target="one processor"):
        self.target, self.count = target, 0

    def identity(self):
        return self.target

    def compile(self, source, name):
        self.count += 1
        return source.encode()

    def load(self, image, name):
        return image.decode()

    def in_a_new_process(self, source="source"):
        return cache.kernel(self, object(), lambda: source, "name")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("QUATGPU_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "loaded", cache.Bounded(4))
    return tmp_path / "kernels"


def test_a_second_process_compiles_nothing(tmp_path):
    assert compilations(tmp_path) > 0
    assert compilations(tmp_path) == 0


@pytest.mark.simulated
@on_gpu
def test_a_second_process_compiles_nothing_for_a_gpu(tmp_path, backend):
    install = "from tests import simulator; simulator.install()"
    assert compilations(tmp_path, install, backend) > 0
    assert compilations(tmp_path, install, backend) == 0


@pytest.mark.slow
def test_many_processes_fill_one_folder_at_once(tmp_path):
    environment = os.environ | {"QUATGPU_CACHE_DIR": str(tmp_path), "QUATGPU_BACKEND": "simd"}
    command = [sys.executable, "-c", CALLS]
    started = [subprocess.Popen(command, cwd=ROOT, env=environment) for _ in range(6)]
    assert [process.wait() for process in started] == [0] * 6
    assert {path.suffix for path in (tmp_path / "kernels").iterdir()} == {".kernel"}
    assert compilations(tmp_path) == 0


@needs_posix
def test_a_killed_writer_leaves_no_entry_and_is_cleaned_up_after(folder):
    dies = "import os; os.replace = lambda *_: os.kill(os.getpid(), 9)"
    assert python("-c", dies + CALLS, check=False).returncode == -signal.SIGKILL
    (left,) = folder.iterdir()
    assert compilations(folder.parent) == cache.usage()[0] > 0
    cache.trim()
    assert left.exists()  # Its writer might still be at work.
    os.utime(left, (time.time() - 7200,) * 2)
    cache.trim()
    assert not left.exists()


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:-1], lambda b: b[:-1] + b"!", lambda b: bytes(len(b))],
    ids=["empty", "cut", "changed", "zeros"],
)
def test_a_damaged_entry_is_compiled_again_and_never_loaded(folder, damage):
    (compiler := Counting()).in_a_new_process()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [compiler.in_a_new_process() for _ in range(2)] == ["source"] * 2
    assert compiler.count == 2


def test_an_entry_under_anothers_name_is_not_loaded(folder):
    compiler = Counting()
    for source in "ab":
        compiler.in_a_new_process(source)
    first, second = folder.iterdir()
    second.write_bytes(first.read_bytes())
    assert [compiler.in_a_new_process(source) for source in "ab"] == ["a", "b"]


def test_another_processor_in_the_same_home_folder_gets_its_own_code(tmp_path):
    older = """
from quatgpu_kernels.backends.simd import jit
host = jit.host_target()
jit.host_target = lambda: host._replace(features=host.features.rpartition(",")[0])
"""
    assert compilations(tmp_path) == compilations(tmp_path, older) > 0
    assert compilations(tmp_path) == 0


@needs_posix
def test_a_full_disk_is_no_error_and_keeps_nothing(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert compilations(tmp_path, "import sys; sys.dont_write_bytecode = True;" + full) > 0
    assert list((tmp_path / "kernels").iterdir()) == []


def test_a_read_only_disk_is_still_read(folder, monkeypatch):
    def refuse(*_, **__):
        raise OSError(30, "Read-only file system")

    (compiler := Counting()).in_a_new_process("old")
    for name in ("open", "utime", "makedirs", "unlink"):  # Permissions do not stop root.
        monkeypatch.setattr(os, name, refuse)
    assert [compiler.in_a_new_process(s) for s in ("old", "new", "new")] == ["old", "new", "new"]
    assert compiler.count == 3


def test_a_file_in_the_folders_place_is_no_error(folder):
    folder.write_text("mine")
    assert (Counting().in_a_new_process(), folder.read_text()) == ("source", "mine")


@needs_posix
def test_a_folder_that_others_can_write_is_not_used(folder):
    (compiler := Counting()).in_a_new_process()
    assert folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)
    compiler.in_a_new_process()
    assert compiler.count == 2


def test_an_empty_variable_turns_it_off(folder, monkeypatch):
    monkeypatch.setenv("QUATGPU_CACHE_DIR", "")
    monkeypatch.chdir(folder.parent)
    for _ in range(2):
        (compiler := Counting()).in_a_new_process()
    assert (compiler.count, cache.folder(), list(Path().iterdir())) == (1, None, [])


def test_both_bounds_hold_and_only_kernels_are_removed(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 10_000)
    (compiler := Counting()).in_a_new_process()
    (folder / "notes.txt").write_bytes(bytes(20_000))
    for i in range(300):
        compiler.in_a_new_process(f"{i:980}")
    assert cache.usage()[0] < 150
    cache.trim()
    assert (cache.usage(), len(cache.loaded)) == ((10, 10_000), 4)
    assert (folder / "notes.txt").exists()


def test_info_shows_where_it_is_and_how_large(folder):
    Counting().in_a_new_process(" " * 2**20)
    shown = python("-m", "quatgpu", "info").stdout
    assert f"Kernel cache: {folder} (1 kernels, 1.0 of at most 256 MB)" in shown
