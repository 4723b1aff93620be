"""Checks that only mean something on a GPU: streams, chunks, and other libraries' arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import quatgpu as qg

from .compare import row_errors
from .samples import Rows

# Each takes the back end and some points, and turns them by _TURN in its own way.
Check = Callable[[str, Rows], Rows]
_TURN = [0.5, 0.5, 0.5, 0.5]


def _turned(backend: str, cloud: Any) -> Any:
    """Four turns by a third are one, and a result that is read too early is wrong."""
    result = cloud
    for _ in range(4):
        result = qg.rotate(_TURN, result, backend=backend)
    if type(result) is not type(cloud):
        raise TypeError(f"{type(cloud).__name__} came back as {type(result).__name__}")
    return result


def _cupy(backend: str, points: Rows) -> Rows:
    import cupy

    with cupy.cuda.Stream(non_blocking=True):
        return np.asarray(_turned(backend, cupy.asarray(points)).get())


def _numba(backend: str, points: Rows) -> Rows:
    from quatgpu_kernels.backends.cuda.numba_rows import cuda

    stream = cuda.stream()
    result: Rows = _turned(backend, cuda.to_device(points, stream)).copy_to_host(stream=stream)
    stream.synchronize()
    return result


def _torch(backend: str, points: Rows) -> Rows:
    import torch

    with torch.cuda.stream(torch.cuda.Stream()):
        return np.asarray(_turned(backend, torch.from_numpy(points).cuda()).cpu().numpy())


def _jax(backend: str, points: Rows) -> Rows:
    import jax

    return np.asarray(_turned(backend, jax.device_put(points)))


def _torch_has_gpu() -> bool:
    import torch

    return bool(torch.cuda.is_available())


def _jax_has_gpu() -> bool:
    import jax

    return bool(jax.default_backend() == "gpu")


def _error(check: Check, backend: str, count: int) -> float:
    points = np.random.default_rng(0).normal(size=(count, 3)).astype(np.float32)
    return float(row_errors(check(backend, points), np.roll(points, 1, axis=1)).max())


def checks(backend: str, count: int) -> Iterator[tuple[str, Callable[[], float]]]:
    """The checks that the installed libraries allow. Each gives its error in eps."""
    found: dict[str, Check] = {"host arrays, streamed in chunks": _turned}
    if qg.backends()["cupy"].available:
        found["CuPy arrays on a new stream"] = _cupy
    if qg.backends()["numba-cuda"].available:
        found["Numba arrays on a new stream"] = _numba
    if find_spec("torch") and _torch_has_gpu():
        found["PyTorch tensors on a new stream"] = _torch
    if find_spec("jax") and _jax_has_gpu():
        found["JAX arrays"] = _jax
    for name, check in found.items():
        yield name, partial(_error, check, backend, count)
