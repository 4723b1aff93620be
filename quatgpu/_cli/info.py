"""Show the versions, and which back ends can run."""

from __future__ import annotations

import argparse
import platform

from quatgpu_kernels.backends import threads

from .. import __version__
from .._backends import backends


def configure(parser: argparse.ArgumentParser) -> None:
    """It has no options."""


def run(args: argparse.Namespace) -> None:
    print(f"quatgpu {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(f"CPU threads: {threads.count()}")
    for name, status in backends().items():
        print(
            f"{name:<11} {'available' if status.available else 'unavailable':<12} {status.detail}"
        )
