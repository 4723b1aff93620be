"""The kernels that numba-cuda compiles. They take only numbers, so the driver launches them."""

from __future__ import annotations

import sys
from functools import cache
from importlib.metadata import version
from typing import Any

from . import driver
from .dialects import NUMBA, header
from .driver_queue import DriverQueue, Kernel


@cache
def _versions() -> str:
    from numba.cuda.cudadrv.nvvm import NVVM

    packages = [version(name) for name in ("numba-cuda", "numba", "llvmlite")]
    return f"numba-cuda {packages} {NVVM().get_version()} {sys.version}"


class NumbaQueue(DriverQueue):
    dialect = NUMBA

    @classmethod
    def describe(cls) -> str:
        name = driver.name_of(driver.current_device())
        _versions()  # The compiler is a separate package, and may be missing.
        return f"numba-cuda {version('numba-cuda')} on {name}"

    def identity(self) -> str:
        target = driver.capability(self.device)
        return f"{_versions()} {driver.version()} {target} {header('numba_rows.py')}"

    def compile(self, source: str, name: str) -> bytes:
        """The name that Numba gives the kernel, and then its machine code."""
        namespace: dict[str, Any] = {"__name__": "quatgpu_generated"}
        exec(compile(source, f"<{name}>", "exec"), namespace)
        (kernel,) = namespace[name].overloads.values()
        return b"\0".join([kernel.entry_name.encode(), kernel.library.get_cubin().code])

    def _load(self, image: bytes, name: str) -> Kernel:
        entry, _, code = image.partition(b"\0")
        return super()._load(code, entry.decode())
