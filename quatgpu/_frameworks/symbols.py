"""The arguments of a fused function while it is traced: one row, in NumPy's notation."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.ir import graph
from quatgpu_kernels.ir.graph import DType, Value
from quatgpu_kernels.tracing.derived import applied
from quatgpu_kernels.tracing.operation import Kind, record

from . import Holder, Request

_INSTEAD = "Use quatgpu's row-wise functions and + - * / ** @ abs, or do that step outside"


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
        is_map = request.op.gives_quaternion_map
        return [Symbol(self, result, is_map) for result in results]


def _elementwise(function: Callable[[Value, Value], Value], reflected: bool = False) -> Any:
    def method(self: Symbol, other: Any) -> Symbol:
        a, b = self.values, self.tracing.symbol(other).values
        a, b = (b, a) if reflected else (a, b)
        try:
            np.broadcast_shapes(a.shape, b.shape)
        except ValueError:
            raise ValueError(f"rows of shapes {a.shape} and {b.shape} cannot be combined") from None
        return Symbol(self.tracing, np.frompyfunc(function, 2, 1)(a, b))

    return method


def _comparison(test: Callable[[Value, Value], Value]) -> Any:
    return _elementwise(lambda a, b: graph.where(test(a, b), graph.constant(1, a.dtype), 0))


class Symbol:
    def __init__(self, tracing: Tracing, values: Any, is_quaternion_map: bool = False) -> None:
        self.tracing, self.is_quaternion_map = tracing, is_quaternion_map
        self.values = _array(values)
        self.shape, self.ndim, self.dtype = self.values.shape, self.values.ndim, tracing.dtype

    __add__, __radd__ = _elementwise(operator.add), _elementwise(operator.add, True)
    __sub__, __rsub__ = _elementwise(operator.sub), _elementwise(operator.sub, True)
    __mul__, __rmul__ = _elementwise(operator.mul), _elementwise(operator.mul, True)
    __truediv__, __rtruediv__ = _elementwise(operator.truediv), _elementwise(operator.truediv, True)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __eq__, __ne__ = _comparison(graph.equal), _comparison(lambda a, b: ~graph.equal(a, b))

    def _map(self, function: Callable[[Value], Value]) -> Symbol:
        return Symbol(self.tracing, np.frompyfunc(function, 1, 1)(self.values))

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
            "Choose by arithmetic, as in (t < 0) * a + (t >= 0) * b, or with np.where outside"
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
}
