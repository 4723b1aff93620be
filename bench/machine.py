"""What the figures were measured on."""

import platform
import re
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import quatgpu as qg
from quatgpu_kernels.backends import threads

_PACKAGES = (
    "numpy llvmlite scipy numpy-quaternion quaternionic roma torch jaxlie jax warp-lang "
    "upc-pymotion plyfile polars laspy cupy-cuda13x cupy-cuda12x"
)


def describe():
    processor = platform.processor()
    with suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    versions = [f"Python {platform.python_version()}", f"quatgpu {qg.__version__}"]
    for package in _PACKAGES.split():
        with suppress(PackageNotFoundError):
            versions.append(f"{package} {version(package)}")
    return {
        "machine": f"{processor}, {threads.count()} threads, {qg.backends()['simd'].detail}",
        "versions": ", ".join(versions),
    }
