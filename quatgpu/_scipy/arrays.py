"""The little that the classes do to whole arrays, in the arrays' own library."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import adapter_of, is_on_numpys_side
from . import kernels


def own(given: Any) -> Any:
    """As in SciPy, anything on NumPy's side becomes float64."""
    if not is_on_numpys_side(adapter_of(given)):
        return given
    if (array := np.asarray(given)).dtype.kind == "c":
        raise ValueError("rotations are made of real numbers, not complex ones")
    return array.astype(np.float64, copy=False)


def with_rows(name: str, given: Any, *row: int) -> Any:
    array = own(given)
    if tuple(array.shape[-len(row) :]) != row:
        raise ValueError(
            f"{name} must have shape (..., {', '.join(map(str, row))}), got {tuple(array.shape)}"
        )
    return array


def _library(array: Any) -> Any:
    name = type(array).__module__.partition(".")[0]
    if name.startswith("numba"):
        raise TypeError(
            "this needs array functions that Numba lacks. Use cupy.asarray() of the array"
        )
    return sys.modules[
        {"jax": "jax.numpy", "jaxlib": "jax.numpy", "dask": "dask.array"}.get(name, name)
    ]


def copied(rows: Any) -> Any:
    if isinstance(rows, np.ndarray):
        return rows.copy()
    return (kernels.same_pose if rows.shape[-1] == 7 else kernels.same_quat)(rows)


def refuse_nan(rows: Any, problem: str) -> Any:
    """On the host a row with no answer is an error. `problem` has a gap for its index."""
    if isinstance(rows, np.ndarray) and np.isnan(rows[..., -1].sum()):
        place = np.argwhere(np.isnan(rows[..., -1]))[0].tolist()
        raise ValueError(problem.format(place or ""))
    return rows


def beside(model: Any, host: np.ndarray[Any, Any]) -> Any:
    """Numbers from the host, in the library of `model`, on its device and of its type."""
    xp = _library(model)
    device = {"device": model.device} if xp.__name__ == "torch" else {}
    return xp.asarray(host, dtype=model.dtype, **device)


def points_and_precision(given: Any, rows: Any) -> tuple[Any, type[np.float64] | None]:
    """Points to move, and the result's type: on NumPy's side float64, without a wider copy."""
    if type(given) is not np.ndarray or given.dtype.kind != "f":
        given = own(given)
    return given, np.float64 if type(given) is type(rows) is np.ndarray else None


def concatenate(arrays: Sequence[Any]) -> Any:
    return _library(arrays[0]).concatenate(list(arrays))


def merge_axes(array: Any, axes: Sequence[int], shape: tuple[int, ...], row: int) -> Any:
    """Broadcast to `shape` and rows of so many axes, with these axes made into one first axis."""
    xp, rest = _library(array), [size for axis, size in enumerate(shape) if axis not in axes]
    rows = tuple(array.shape[len(array.shape) - row :])
    moved = xp.moveaxis(xp.broadcast_to(array, shape + rows), tuple(axes), tuple(range(len(axes))))
    return moved.reshape(int(np.prod([shape[axis] for axis in axes])), *rest, *rows)
