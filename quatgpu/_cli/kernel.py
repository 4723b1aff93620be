"""Print the kernel that a back end generates for packed arrays."""

from __future__ import annotations

import argparse

import numpy as np

from quatgpu_kernels.backends.registry import NAMES


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="a function, such as rotate")
    parser.add_argument("--backend", choices=NAMES, required=True)
    parser.add_argument("--dtype", choices=("float32", "float64"), default="float32")


def run(args: argparse.Namespace) -> None:
    from quatgpu_kernels.backends.listing import kernel_source

    print(kernel_source(args.name, args.backend, np.dtype(args.dtype)))
