"""New rotations."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.formulas import algebra
from quatgpu_kernels.tracing.operation import NUMBER, Kind, optional

from .._dispatch import (
    Call,
    Operand,
    Recipe,
    Steps,
    as_model,
    one_graph_node,
)
from .._frameworks.generators import normal_numbers
from .._typing import AnyArray, Array, Host, Precision

__all__ = ["identity", "random"]


def _batch(call: str, shape: Any) -> Shape:
    try:
        batch = tuple(map(operator.index, shape if np.iterable(shape) else [shape]))
    except TypeError:
        raise TypeError(f"{call}: shape must be an integer or several, got {shape!r}") from None
    if batch and min(batch) < 0:
        raise ValueError(f"{call}: shape must not be negative, got {shape!r}")
    return batch


def _normalized(steps: Steps, _like: Operand, rows: Operand) -> Any:
    return steps.finish(algebra.normalize, rows)


_KINDS = {"like": optional(NUMBER), "rows": Kind((4,), precision="follows")}
_IDENTITY, _RANDOM = (Recipe(name, _KINDS, _normalized) for name in ("identity", "random"))
_ONE, _ONE_LAST = np.eye(4)[0].tobytes(), np.eye(4)[3].tobytes()


@one_graph_node
def identity(
    shape: int | Sequence[int] = (),
    *,
    like: Array | Host | None = None,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
) -> Array:
    """Return rotations that change nothing.

    Parameters
    ----------
    shape
        The batch axes.
    like
        An array whose kind, device and precision the result takes.

    Returns
    -------
    shape + (4,)

    Examples
    --------
    >>> qg.identity(2, scalar_first=False)
    array([[0., 0., 0., 1.],
           [0., 0., 0., 1.]])
    """
    batch, one = _batch("identity", shape), _ONE if scalar_first else _ONE_LAST
    # As np.broadcast_to, which would take longer than all the rest.
    rows = np.ndarray((*batch, 4), np.float64, one, 0, (0,) * len(batch) + (8,))
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend)
    return call.run(_IDENTITY, as_model(out if like is None else like), rows)


def random(
    shape: int | Sequence[int] = (),
    *,
    rng: np.random.Generator | int | AnyArray | None = None,
    like: Array | Host | None = None,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
) -> Array:
    """Return rotations drawn uniformly.

    Parameters
    ----------
    shape
        The batch axes.
    rng
        A NumPy generator or a seed for one, which gives the same rotations on every back end. Or a
        `torch.Generator` or a JAX key, which gives that library's array in its default type.
    like
        An array whose kind, device and precision the result takes.

    Returns
    -------
    shape + (4,)
        Of unit length.

    Examples
    --------
    >>> qg.norm(qg.random(3, rng=0))
    array([1., 1., 1.])
    """
    model = as_model(out if like is None else like)
    rows = normal_numbers(rng, (*_batch("random", shape), 4), dtype, model)
    if model is None and not isinstance(rows, np.ndarray):
        model = rows
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend)
    return call.run(_RANDOM, model, rows if scalar_first else rows[..., [1, 2, 3, 0]])
