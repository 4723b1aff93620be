"""A whole call as one node of the graph that `torch.compile` captures.

The compiler does not look inside the node until it runs it on fake tensors. That call takes the
usual way, and leaves `quatgpu::run` operators for the forward and the backward graph.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch.utils._pytree import tree_map

from quatgpu_kernels.tracing.operation import Kind

#: The arguments that a graph cannot hold, by the names that stand for them there.
_objects: dict[str, Any] = {}
_OBJECT = "quatgpu object "


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def _name_of(thing: object) -> str:
    name = f"{_OBJECT}{id(thing)}"
    _objects[name] = thing
    return name


def _packed(given: Any) -> Any:
    if isinstance(given, np.ndarray):
        return torch.from_numpy(given)
    if isinstance(given, list | tuple):
        items = [_packed(item) for item in given]
        return items if isinstance(given, list) else tuple(items)
    is_plain = given is None or isinstance(given, torch.Tensor | torch.dtype | int | float | str)
    return given if is_plain else _name_of(given)


def _unpacked(given: Any) -> Any:
    if isinstance(given, list | tuple):
        return (list if isinstance(given, list) else tuple)(map(_unpacked, given))
    if isinstance(given, torch.SymInt | torch.SymFloat):
        return int(given) if isinstance(given, torch.SymInt) else float(given)
    return _objects[given] if isinstance(given, str) and given.startswith(_OBJECT) else given


@torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def _node(function: str, args: Sequence[Any], names: Sequence[str], values: Sequence[Any]) -> Any:
    results = _objects[function](*_unpacked(args), **dict(zip(names, _unpacked(values))))
    return tree_map(lambda x: torch.from_numpy(x) if isinstance(x, np.ndarray) else x, results)


@torch.compiler.disable(  # type: ignore[untyped-decorator]
    reason="quatgpu runs a call with out= or check=True outside the graph"
)
def _outside(function: Callable[..., Any], args: Sequence[Any], keywords: dict[str, Any]) -> Any:
    return function(*args, **keywords)


def as_one_node(function: Callable[..., Any], args: Sequence[Any], keywords: dict[str, Any]) -> Any:
    """`function(*args, **keywords)`. The compiler traces this code."""
    if keywords.get("out") is not None or keywords.get("check"):
        return _outside(function, args, keywords)
    values = list(keywords.values())
    results = _node(_name_of(function), _packed(args), list(keywords), _packed(values))
    if any(isinstance(given, torch.Tensor) for given in (*args, *values)):
        return results
    return tuple(x.numpy() for x in results) if isinstance(results, tuple) else results.numpy()


def as_tensors(values: Sequence[Any], kinds: Iterable[Kind]) -> tuple[Any, ...]:
    """A float that has no say in the result's type becomes a tensor, so one graph serves all."""
    if not any(isinstance(value, torch.Tensor) for value in values):
        return tuple(values)
    return tuple(
        torch.ones((), dtype=torch.float64) * value
        if isinstance(value, float) and kind.precision in ("follows", "keeps")
        else value
        for value, kind in zip(values, kinds)
    )
