"""The part of the self-test that `tools/test-aarch64 --quick` runs."""

import platform
import sys

from quatgpu._selftest.compare import allowed, error_on
from quatgpu._selftest.table import CASES

# Between them: each way to load and store, rare paths, loops, tables and each kind of kernel.
CHOSEN = [
    ("rotate", "float32", "columns"),
    ("from_matrix", "float32", "packed"),
    ("slerp", "float64", "packed"),
    ("cumulative_product-axis=1", "float32", "packed"),
    ("mean", "float32", "packed"),
    ("resample-method=slerp", "float32", "packed"),
    ("forward_kinematics", "float64", "packed"),
]


def main() -> int:
    cases, failed = {case.name: case for case in CASES}, False
    print(f"Errors in eps, on {platform.machine()}")
    for name, dtype, layout in CHOSEN:
        error, limit = error_on("simd", cases[name], dtype, layout), allowed(cases[name], dtype)
        failed |= not error <= limit
        print(f"{name:<28}{dtype} {layout:<8}{error:5.1f} of {limit:g}", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
