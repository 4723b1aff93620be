"""Show the versions, the kernel cache, and which back ends can run."""

from __future__ import annotations

import argparse
import os
import platform

from quatgpu_kernels.backends import cache, threads

from .. import __version__
from .._functions.settings import backends

EXAMPLES = ("quatgpu info",)


def configure(parser: argparse.ArgumentParser) -> None:
    """It has no options."""


def _cache() -> str:
    if (folder := cache.folder()) is None:
        return "off"
    if os.path.isdir(folder) and not cache.is_private(folder):
        return f"{folder} (not used, since other users can write there)"
    count, size = cache.usage()
    return f"{folder} ({count} kernels, {size / 2**20:.1f} of at most {cache.MOST_BYTES >> 20} MB)"


def run(args: argparse.Namespace) -> None:
    print(f"quatgpu {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(f"CPU threads: {threads.count()}")
    print(f"Kernel cache: {_cache()}")
    for name, status in backends().items():
        print(
            f"{name:<11} {'available' if status.available else 'unavailable':<12} {status.detail}"
        )
