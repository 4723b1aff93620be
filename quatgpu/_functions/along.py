"""The arguments of calls that work along an axis."""

from __future__ import annotations

import operator
from typing import Any

from quatgpu_kernels.backends.layout import Shape

from .._dispatch import broadcast


def axis_option(call: str, axis: int) -> int:
    try:
        return operator.index(axis)
    except TypeError:
        raise TypeError(f"{call}: axis must be an integer, got {axis!r}") from None


def from_end(call: str, index: int, axes: int, name: str = "q") -> int:
    """An `axis` argument as a scan or a reduction takes it: from -1 down, over batch axes only."""
    if not -axes <= index < axes:
        raise ValueError(f"{call}: axis is {index}, but {name} has {axes} axes before its last")
    return index % axes - axes


def moved(view: Any, source: int, destination: int) -> Any:
    order = list(range(len(view.shape)))
    order.insert(destination, order.pop(source))
    return view.transpose(order)


def padded(view: Any, axes: int) -> Any:
    """With axes of length 1 added at the end, so that it broadcasts along the leading ones."""
    return view[(..., *[None] * (axes - len(view.shape)))]


def weights_along(call: str, weights: Any, batch: Shape, axis: int, name: str = "q") -> Any:
    """Weights that broadcast against the batch. A flat array lies along the axis, from the end."""
    if weights is None:
        return None
    aligned = padded(weights, -axis) if len(weights.shape) == 1 else weights
    whole = broadcast(call, {name: batch, "weights": aligned.shape})
    if len(whole) > len(batch) or whole[axis] != batch[axis]:
        raise ValueError(
            f"{call}: weights must fit the batch axes of {name}, {batch}, got {weights.shape}"
        )
    return aligned


def check_pairs(call: str, source: Any, target: Any, weights: Any) -> None:
    """For (..., n, 3) vectors that are to be fitted to each other, and their (..., n) weights."""
    count, batches = source.shape[-2], {"source": source.shape[:-1], "target": target.shape[:-1]}
    if weights is not None:
        batches["weights"] = weights.shape or (1,)
    if target.shape[-2] != count or batches.get("weights", (1,))[-1] not in (1, count):
        counts = " and ".join(f"{name} has {shape[-1]}" for name, shape in batches.items())
        raise ValueError(f"{call}: each vector needs its partner and its weight, but {counts}")
    broadcast(call, batches)
