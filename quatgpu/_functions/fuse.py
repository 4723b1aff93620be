"""A user's function of rows, as one kernel."""

from __future__ import annotations

import inspect
import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from quatgpu_kernels.ir.graph import FLOAT64, Value
from quatgpu_kernels.ir.rows import (
    DualQuaternion,
    Matrix,
    Pose,
    Quaternion,
    QuaternionMap,
    Row,
    Vector,
)
from quatgpu_kernels.tracing.operation import AnyOperation, Kind, Operand, Operation

from .._dispatch import Call, one_graph_node
from .._frameworks.symbols import Symbol, Tracing, current_tracing
from .._typing import AnyArray, Precision

__all__ = ["fuse"]

RowShape: TypeAlias = int | Sequence[int]
_KEYWORDS = ("out", "dtype", "scalar_first", "backend", "check")
_READERS: dict[tuple[int, ...], Any] = {(7,): Pose.stored, (8,): DualQuaternion.stored}


def _kind(name: str, given: RowShape) -> Kind:
    try:
        shape = tuple(map(operator.index, given if isinstance(given, Sequence) else [given]))
    except TypeError:
        shape = (0,)
    if len(shape) > 2 or not all(0 < size <= 64 for size in shape):
        raise ValueError(
            f"fuse: {name} must be the shape of a row, such as (), 4 or (3, 3); got {given!r}"
        )
    return Kind(shape, quaternion=shape == (4,))


def _as_row(symbol: Symbol) -> Row | Value:
    values = list(symbol.values.flat)
    if symbol.ndim > 2 or not values:
        raise ValueError(
            f"a fused function gives numbers, vectors or matrices, not shape {symbol.shape}"
        )
    if symbol.ndim == 2:
        is_map = symbol.row_class is QuaternionMap
        return (QuaternionMap if is_map else Matrix)(values, symbol.shape[1])
    if symbol.ndim == 1:
        return (symbol.row_class or (Quaternion if len(values) == 4 else Vector))(values)
    return values[0]  # type: ignore[no-any-return]


def _call(
    function: Callable[..., Any],
    kinds: dict[str, Kind],
    rows: Sequence[Any],
    options: dict[str, Any],
) -> tuple[Any, dict[str, Symbol], Tracing]:
    tracing = Tracing(rows[0].dtype)
    symbols = {}
    for (name, kind), row in zip(kinds.items(), rows):
        values = np.array(list(row), object).reshape(kind.shape) if kind.shape else row
        symbols[name] = Symbol(tracing, values, type(row) if kind.reader else None)
        symbols[name].origins = frozenset([name])
    arguments = inspect.signature(function).bind_partial()
    arguments.arguments.update(symbols | options)
    outer = current_tracing.set(tracing)
    try:
        returned = function(*arguments.args, **arguments.kwargs)
    finally:
        current_tracing.reset(outer)
    results = tuple(
        _as_row(tracing.symbol(x))
        for x in (returned if isinstance(returned, tuple) else [returned])
    )
    return results, symbols, tracing


def _as_used(
    function: Callable[..., Any], kinds: dict[str, Kind], options: dict[str, Any]
) -> dict[str, Kind]:
    """An argument is a pose, and has a say in the result's type, as where it is passed on."""
    inputs = [Operand(name, kind.shape, FLOAT64).components() for name, kind in kinds.items()]
    rows = [
        Vector(values) if kind.shape else values[0] for values, kind in zip(inputs, kinds.values())
    ]
    _, symbols, tracing = _call(function, kinds, rows, options)
    poses = {name for symbol, use in tracing.uses if use.reader for name in symbol.origins}
    kinds = {
        name: replace(kind, reader=_READERS.get(kind.shape)) if name in poses else kind
        for name, kind in kinds.items()
    }
    chosen = {}
    for name, kind in kinds.items():
        says = {use.precision for symbol, use in tracing.uses if symbol is symbols[name]}
        follows = says == {"follows"} or not (says or kind.shape)
        chosen[name] = replace(
            kind, precision="decides" if "decides" in says else "follows" if follows else "widens"
        )
    return chosen if any(kind.precision != "follows" for kind in chosen.values()) else kinds


def fused_operation(
    function: Callable[..., Any], kinds: dict[str, Kind], options: dict[str, Any]
) -> AnyOperation:
    kinds = _as_used(function, kinds, options)

    def fused(*rows: Any) -> Any:
        results = _call(function, kinds, rows, options)[0]
        # For another fused function that calls this one.
        fused.row_classes = [  # type: ignore[attr-defined]
            type(row) if isinstance(row, QuaternionMap | Pose | DualQuaternion) else None
            for row in results
        ]
        return results

    undefined = "a quaternion or an axis is zero, or some other step of it has no answer"
    title = getattr(function, "__name__", "fused")
    return Operation(fused, kinds, undefined, False, title)


class _Fusion:
    """A user's function and the kinds of its rows. It holds no trace, so that it can be pickled."""

    def __init__(self, function: Callable[..., Any], kinds: dict[str, Kind]) -> None:
        self.function, self.kinds = function, kinds

    def operation(self, options: _Options) -> AnyOperation:
        traced = _operations.get(self) or _operations.setdefault(self, {})
        key = options and _exactly(options)
        if key not in traced:
            traced[key] = fused_operation(self.function, self.kinds, dict(options))
        return traced[key]


def _exactly(value: Hashable) -> Hashable:
    """A key that tells 1 from 1.0 and True, and 0.0 from -0.0."""
    if isinstance(value, tuple):
        return type(value), *map(_exactly, value)
    return type(value), repr(value) if isinstance(value, float | np.floating) else value


_Options: TypeAlias = tuple[tuple[str, Hashable], ...]
_operations: WeakKeyDictionary[_Fusion, dict[Hashable, AnyOperation]] = WeakKeyDictionary()


def fuse(**shapes: RowShape) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn a function of rows into one kernel, on any back end and with no temporaries.

    The function sees one row of each argument. It may use quatgpu's row-wise functions, other
    fused functions, `quatgpu.ops`, constants, indexing, and ``+ - * / ** @ abs``. A comparison
    gives 0 or 1. A list makes a vector, and a tuple gives several results.

    The fused function takes whole arrays and the usual keywords. Rows of 4 count as quaternions,
    so `scalar_first=False` reorders them on the way in and out. An argument with no shape is an
    option: the function is traced once for each of its values.

    Parameters
    ----------
    **shapes
        The shape of one row of each array argument: (), 3, 4, (3, 3) and so on.

    Examples
    --------
    >>> @qg.fuse(q0=4, q1=4, t=(), v=3)
    ... def blend_and_turn(q0, q1, t, v):
    ...     return qg.rotate(qg.slerp(q0, q1, t), v) + v
    >>> blend_and_turn([1, 0, 0, 0], [0, 0, 0, 1], [0, 0.5], [1, 0, 0]).round(9)
    array([[2., 0., 0.],
           [1., 1., 0.]])
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        signature = inspect.signature(function)
        names = list(signature.parameters)
        if unknown := shapes.keys() - set(names) if shapes else {"any argument"}:
            raise TypeError(
                f"fuse: give the row shapes of {', '.join(names)}, not of {min(unknown)}"
            )
        if taken := set(names) & set(_KEYWORDS):
            raise TypeError(f"fuse: {min(taken)} is a keyword of every fused function. Rename it")
        kinds = {name: _kind(name, shapes[name]) for name in names if name in shapes}

        fusion = _Fusion(function, kinds)

        @one_graph_node
        @wraps(function)
        def fused(
            *args: Any,
            out: AnyArray | None = None,
            dtype: Precision = None,
            scalar_first: bool = True,
            backend: str | None = None,
            check: bool = False,
            **keywords: Any,
        ) -> Any:
            options = []
            if keywords or not len(args) == len(names) == len(kinds):
                (bound := signature.bind(*args, **keywords)).apply_defaults()
                options = [item for item in bound.arguments.items() if item[0] not in kinds]
                args = tuple(bound.arguments[name] for name in kinds)
                for name, value in options:
                    if not isinstance(value, Hashable):
                        raise TypeError(
                            f"{function.__name__}: give fuse the shape of a row of {name}"
                        )
            call = Call(
                out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check
            )
            return call.run(fusion.operation(tuple(options)), *args)

        vars(fused).update(_row_kinds=kinds, __wrapped__=function)  # Not our inner wrapper.
        return fused

    return decorate
