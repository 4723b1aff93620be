"""Parameters and small helpers that many test files use."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from quatgpu._cli import main
from quatgpu._selftest.compare import row_errors

ROOT = Path(__file__).parent.parent
CPU = ["simd", "numpy"]
GPU = ["cupy", "numba-cuda", "nvrtc"]

on_cpu = pytest.mark.parametrize("backend", CPU)
on_gpu = pytest.mark.parametrize("backend", [pytest.param(b, marks=pytest.mark.gpu) for b in GPU])
on_all = pytest.mark.parametrize("backend", CPU + on_gpu.args[1])
both_dtypes = pytest.mark.parametrize("dtype", ["float32", "float64"])

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /proc or limits")
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX's files or processes")
needs_long_double = pytest.mark.skipif(
    np.finfo(np.longdouble).nmant < 63, reason="needs a long double that is wider than float64"
)


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)


def shared(*parts):
    """A file under QUATGPU_TEST_DATA, the folder that holds data/ and cases/."""
    if not os.environ.get("QUATGPU_TEST_DATA"):
        pytest.skip("QUATGPU_TEST_DATA is not set")
    root = Path(os.environ["QUATGPU_TEST_DATA"]).resolve()
    return (root if (root / "cases").is_dir() else root.parent).joinpath(*parts)


def assert_within(limit, got, exact, **options):
    """Each row along the last axis is within `limit` eps of its own length."""
    got, exact = np.asarray(got), np.asarray(exact)
    assert got.shape == exact.shape
    width = got.shape[-1] if got.ndim else 1
    assert row_errors(got.reshape(-1, width), exact.reshape(-1, width), **options).max() <= limit


def python(*arguments, check=True, cwd=ROOT, **environment):
    """Run a fresh interpreter, which has no simulated GPU."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=cwd, env=os.environ | environment, timeout=900
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def command(capsys, *arguments, status=0):
    """Run the command line in this process, and return what it wrote to standard error."""
    capsys.readouterr()
    assert main(list(map(str, arguments))) == status, capsys.readouterr().err
    return capsys.readouterr().err


def mutations(content, count, seed):
    """Damaged copies of a file: cut, overwritten, with parts lost or repeated, or odd numbers."""
    rng = np.random.default_rng(seed)
    odd = [
        b"-1",
        b"0",
        b"99999999999",
        b"1e999",
        b"nan",
        b"",
        b"x",
        b"1.5",
        b"[]",
        b"null",
        b"9" * 5000,
    ]
    numbers = list(re.finditer(rb"\d+", content[:3000]))
    for _ in range(count * int(os.environ.get("QUATGPU_FUZZ_ROUNDS", "1"))):
        at = int(rng.integers(min(len(content), rng.choice([300, 10**9]))))
        size = int(rng.integers(1, 30))
        match rng.integers(4 + bool(numbers)):
            case 0:
                yield content[:at]
            case 1:
                yield content[:at] + rng.bytes(size % 4 + 1) + content[at + size % 4 + 1 :]
            case 2:
                yield content[:at] + content[at + size :]
            case 3:
                yield content[: at + size] + content[at:]
            case 4:
                start, end = numbers[rng.integers(len(numbers))].span()
                yield content[:start] + odd[rng.integers(len(odd))] + content[end:]


def _unaligned(rows):
    records = np.zeros(len(rows), [("flag", np.uint8), ("row", rows.dtype, rows.shape[1:])])
    records["row"] = rows
    return records["row"]


#: Those that no GPU array can have.
HOST_LAYOUTS = {
    "unaligned": _unaligned,
    "big-endian": lambda a: a.astype(a.dtype.newbyteorder()),
    "read-only": lambda a: np.frombuffer(a.tobytes(), a.dtype).reshape(a.shape),
}
