"""Rotate a few million points and interpolate a batch of frames."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

import quatgpu as qg
from quatgpu_kernels.backends.registry import GPU_NAMES, named, status

from .measuring import add_rows_option, seconds

EXAMPLES = ("quatgpu demo", "quatgpu demo --rows 1e5 --backend numpy")
configure = add_rows_option
_JOINTS = 60


def _show(title: str, unit: str, function: Callable[..., Any], *inputs: Any) -> None:
    from .._selftest.compare import row_errors

    arrays = [qg.to_device(array, copy=False) for array in inputs]
    result = function(*arrays)
    elapsed = seconds(lambda: function(*arrays, out=result))
    got = qg.to_host(result, copy=False).reshape(-1, result.shape[-1])
    exact = function(*inputs, dtype=np.float64, backend="numpy").reshape(got.shape)
    error = max(
        row_errors(got[i:][:65536], exact[i:][:65536]).max() for i in range(0, len(got), 65536)
    )
    rate = len(got) / elapsed / 1e6
    print(f"{title}\n  {elapsed * 1e3:.2f} ms, {rate:,.0f} million {unit} a second")
    print(f"  largest error against the float64 reference: {error:.1f} eps of float32")


def run(args: argparse.Namespace) -> None:
    rng = np.random.default_rng(0)
    usable = [name for name in (*GPU_NAMES, "simd") if status(name).available]
    name = named(None) or (*usable, "numpy")[0]
    print(f"back end: {name} ({status(name).detail})")
    if name == "numpy" and "simd" not in usable:
        print(f"  simd cannot run: {status('simd').detail}")

    turn = np.array([0.9, 0.1, -0.3, 0.2], np.float32)
    cloud = rng.standard_normal((args.rows, 3), np.float32)
    _show(f"rotate: {args.rows:,} points by one quaternion", "points", qg.rotate, turn, cloud)

    frames = max(1, args.rows // _JOINTS)
    start, end = rng.standard_normal((2, _JOINTS, 4), np.float32)
    t = np.linspace(0, 1, frames, dtype=np.float32)[:, None]
    _show(f"slerp: {frames:,} frames of {_JOINTS} joints", "rotations", qg.slerp, start, end, t)
