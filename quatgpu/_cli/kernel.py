"""Print the kernel that a back end generates for packed arrays."""

from __future__ import annotations

import argparse

import numpy as np

from quatgpu_kernels.backends.registry import NAMES

EXAMPLES = (
    "quatgpu kernel rotate --backend cupy",
    "quatgpu kernel slerp --backend simd --dtype float64",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="a function, such as rotate")
    parser.add_argument("--backend", choices=NAMES, required=True, help="whose code to print")
    parser.add_argument(
        "--dtype", choices=("float32", "float64"), default="float32", help="the type to compute in"
    )


def run(args: argparse.Namespace) -> None:
    from quatgpu_kernels.backends.listing import kernel_source

    print(kernel_source(args.name, args.backend, np.dtype(args.dtype)))
