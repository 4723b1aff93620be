"""Print the kernel that a back end generates for packed arrays."""

from __future__ import annotations

import argparse

import numpy as np

from quatgpu_kernels.backends.registry import NAMES

EXAMPLES = (
    "quatgpu kernel rotate --backend cupy",
    "quatgpu kernel slerp --backend simd --dtype float64",
)

#: Version 0.1.0 accepted these names, of parts of what is now one kernel.
_PARTS = {
    "align": ("pair_moments",),
    "cumulative_product": ("multiply_scaled", "put_scale_back", "take_scale_apart"),
    "forward_kinematics": ("attach",),
    "integrate": ("compose", "turn_between_samples"),
    "latest": ("later", "widened"),
    "make_continuous": ("multiply_signs", "sign_change", "with_sign"),
    "mean": ("add_moments", "best_rotation", "rotation_moments"),
    "order_fault": ("add_faults",),
    "sample_nodes": ("sample_rotations", "sample_vectors"),
    "world_matrices": ("local_matrix",),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="a function, such as rotate")
    parser.add_argument("--backend", choices=NAMES, required=True, help="whose code to print")
    parser.add_argument(
        "--dtype", choices=("float32", "float64"), default="float32", help="the type to compute in"
    )


def run(args: argparse.Namespace) -> None:
    from quatgpu_kernels.backends.listing import kernel_source

    name = next((whole for whole, parts in _PARTS.items() if args.name in parts), args.name)
    print(kernel_source(name, args.backend, np.dtype(args.dtype)))
