"""The arguments of a fused function while it is traced: one row, in NumPy's notation."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from functools import reduce
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.ir import graph
from quatgpu_kernels.ir.graph import DType, Value
from quatgpu_kernels.ir.rows import DualQuaternion, Pose, QuaternionMap, Row
from quatgpu_kernels.tracing.derived import applied
from quatgpu_kernels.tracing.operation import Kind, record

from . import Holder, Request

_INSTEAD = "Use quatgpu's row-wise functions, quatgpu.ops and + - * / ** @, or do that step outside"
_REORDERED = {row.__name__: row for row in (QuaternionMap, Pose, DualQuaternion)}

current_tracing: ContextVar[Tracing | None] = ContextVar("current_tracing", default=None)


def _array(values: Any) -> NDArray[Any]:
    array = np.empty(np.shape(values), object)
    array[...] = values
    return array


class Tracing(Holder):
    description = "a row of a fused function"
    rows_only = True

    def __init__(self, dtype: DType) -> None:
        self.dtype = dtype
        #: The kinds of argument that each symbol has been passed as.
        self.uses: list[tuple[Symbol, Kind]] = []

    def precision(self, wanted: DType) -> DType:
        return self.dtype

    def symbol(self, given: Any) -> Symbol:
        """From a symbol, a constant, or a list of either."""
        if isinstance(given, Symbol):
            return given
        if isinstance(given, list | tuple):
            return Symbol(self, np.stack([self.symbol(item).values for item in given]))
        numbers = (
            np.asarray(given) if isinstance(given, np.ndarray | np.generic | int | float) else None
        )
        if numbers is None or numbers.dtype.kind not in "biuf":
            raise TypeError(f"a fused function cannot compute with a {type(given).__name__}")
        if numbers.size > 64:
            raise TypeError(
                f"an array of shape {numbers.shape} cannot be a constant of a fused function, "
                "which sees one row at a time. Make it an argument"
            )
        return Symbol(self, np.frompyfunc(lambda x: graph.constant(x, self.dtype), 1, 1)(numbers))

    def apply(self, request: Request, arrays: Sequence[Any]) -> list[Any]:
        if request.check:
            raise TypeError(f"{request.call}: pass check= to the fused function itself")
        symbols = list(map(self.symbol, arrays))
        stored = tuple(None if dtype is None else self.dtype for dtype in request.stored)
        program = record(request.op, stored, self.dtype, request.options, request.scalar_first)
        kinds = [
            kind for kind, dtype in zip(request.op.kinds.values(), stored) if dtype is not None
        ]
        self.uses += zip(symbols, kinds)

        # A few rows at once, such as the three of a matrix, are unrolled.
        batch = request.batch
        rows = [np.broadcast_to(s.values, batch + o.shape) for s, o in zip(symbols, program.inputs)]
        results = [np.empty(batch + output.shape, object) for output in program.outputs]
        for index in np.ndindex(batch):
            values = applied(program, [x for row in rows for x in row[(*index, ...)].flat])
            for result, part in zip(results, program.by_output(values)):
                result[(*index, ...)].flat[:] = _array(part)
        row_class = _REORDERED.get(request.op.formula.__annotations__.get("return", ""))
        classes = getattr(request.op.formula, "row_classes", [row_class] * len(results))
        return [Symbol(self, *pair) for pair in zip(results, classes)]


def as_symbols(call: str, *rows: RowLike) -> list[Symbol]:
    """For a function that means something only while a fused function is traced."""
    if (tracing := current_tracing.get()) is None:
        raise TypeError(f"{call} works only inside a function that quatgpu.fuse has decorated")
    return list(map(tracing.symbol, rows))


def number_by_number(function: Callable[..., Value], *symbols: Symbol) -> Symbol:
    try:
        shape = np.broadcast_shapes(*(symbol.shape for symbol in symbols))
    except ValueError:
        listed = " and ".join(str(symbol.shape) for symbol in symbols)
        raise ValueError(f"rows of shapes {listed} cannot be combined") from None
    values = np.frompyfunc(function, len(symbols), 1)(*(symbol.values for symbol in symbols))
    # A blend of poses, or a choice between them, is a pose.
    alike = [symbol for symbol in symbols if symbol.shape == shape and symbol.ndim == 1]
    result = Symbol(
        symbols[0].tracing, values, next((s.row_class for s in alike if s.row_class), None)
    )
    result.origins = frozenset().union(*(symbol.origins for symbol in alike))
    return result


def truth(x: Value) -> Value:
    """Whether a number is not zero."""
    if x.op == "where" and x is _one_or_zero(x.args[0], x.dtype):
        return x.args[0]
    return ~graph.equal(x, 0)


def _one_or_zero(condition: Value, dtype: DType) -> Value:
    return graph.where(condition, graph.constant(1, dtype), 0)


def _elementwise(function: Callable[[Value, Value], Value], reflected: bool = False) -> Any:
    def method(self: Symbol, other: RowLike) -> Symbol:
        pair = (self, self.tracing.symbol(other))
        return number_by_number(function, *(pair[::-1] if reflected else pair))

    return method


def _comparison(test: Callable[[Value, Value], Value]) -> Any:
    return _elementwise(lambda a, b: _one_or_zero(test(a, b), a.dtype))


class Symbol:
    """One row of an array, while a fused function is traced."""

    def __init__(self, tracing: Tracing, values: Any, row_class: type[Row] | None = None) -> None:
        self.tracing, self.values = tracing, _array(values)
        self.shape, self.ndim, self.dtype = self.values.shape, self.values.ndim, tracing.dtype
        #: For a row that `scalar_first=False` reorders although it is no quaternion.
        self.row_class = row_class
        #: The arguments that it was made from number by number.
        self.origins: frozenset[str] = frozenset()

    __add__, __radd__ = _elementwise(operator.add), _elementwise(operator.add, True)
    __sub__, __rsub__ = _elementwise(operator.sub), _elementwise(operator.sub, True)
    __mul__, __rmul__ = _elementwise(operator.mul), _elementwise(operator.mul, True)
    __truediv__, __rtruediv__ = _elementwise(operator.truediv), _elementwise(operator.truediv, True)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __eq__, __ne__ = _comparison(graph.equal), _comparison(lambda a, b: ~graph.equal(a, b))
    __and__ = __rand__ = _comparison(lambda a, b: truth(a) & truth(b))
    __or__ = __ror__ = _comparison(lambda a, b: truth(a) | truth(b))

    def _map(self, function: Callable[[Value], Value]) -> Symbol:
        return number_by_number(function, self)

    def __invert__(self) -> Symbol:
        return self._map(lambda x: _one_or_zero(~truth(x), x.dtype))

    def __pos__(self) -> Symbol:
        return self

    def __neg__(self) -> Symbol:
        return self._map(operator.neg)

    def __abs__(self) -> Symbol:
        return self._map(abs)

    def __pow__(self, power: Any) -> Any:
        if not isinstance(power, int | float) or 2 * power not in range(-32, 33):
            raise TypeError(f"a fused function takes powers in halves from -16 to 16. {_INSTEAD}")
        factors = [self] * int(abs(power)) + [self._map(graph.sqrt)] * bool(power % 1)
        result = reduce(operator.mul, factors) if factors else self * 0 + 1
        return 1 / result if power < 0 else result

    def __matmul__(self, other: Any) -> Symbol:
        return Symbol(self.tracing, self.values @ self.tracing.symbol(other).values)

    def __rmatmul__(self, other: Any) -> Symbol:
        return self.tracing.symbol(other) @ self

    def __getitem__(self, index: Any) -> Symbol:
        return Symbol(self.tracing, self.values[index])

    def __iter__(self) -> Iterator[Symbol]:
        return (Symbol(self.tracing, item) for item in self.values)

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "a fused function runs once for all rows, so `if` cannot depend on a row's value. "
            "Choose by arithmetic, or with quatgpu.ops.where(t < 0, a, b)"
        )

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError(f"a row of a fused function has no numbers for NumPy or math. {_INSTEAD}")

    __float__ = __index__ = __array__ = _refuse

    def __array_function__(self, function: Any, *_: Any) -> NoReturn:
        raise TypeError(f"np.{function.__name__} cannot be traced in a fused function. {_INSTEAD}")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **keywords: Any) -> Any:
        """`array * row` arrives here."""
        if ufunc not in _UFUNCS or method != "__call__" or keywords:
            self.__array_function__(ufunc)
        return _UFUNCS[ufunc](*map(self.tracing.symbol, args))

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a row of a fused function has no .{name}. {_INSTEAD}")


_UFUNCS: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.matmul: operator.matmul,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
}

RowLike: TypeAlias = Symbol | float | NDArray[Any] | np.generic | Sequence[Any]
