"""Running a program through another array library's own functions, where we have no kernel."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from ..ir.graph import DType, Value, branch_parts, loop_parts
from ..ir.passes import Step, lower, schedule
from ..numerics.precision import split_product_error
from ..tracing.operation import Program
from .layout import Shape

_OPERATORS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(operator, name)
        for name in ("add", "sub", "mul", "neg", "abs", "lt", "le", "eq")
    },
    "div": operator.truediv,
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "halve": lambda n: n >> 1,
}


class Library(Protocol):
    """What the libraries spell differently. The rest is in `xp`, under NumPy's names."""

    xp: Any

    def asarray(self, x: Any, dtype: DType) -> Any:
        """On its device, in the nearest type that it has."""

    def same_bits(self, x: Any, dtype: DType) -> Any: ...

    def rounded(self, x: Any) -> Any:
        """x, hidden from a compiler that would fuse it into a sum."""

    def repeat(self, step: Callable[[list[Any]], list[Any]], state: list[Any]) -> list[Any]:
        """Apply `step` while any of the state's first array is true."""


def take(library: Library, table: Any, row_axes: int, index: Any) -> Any:
    """Each row's own entry of a table. The batch axes broadcast, and nothing is expanded."""
    grid = np.indices(table.shape[: table.ndim - row_axes], sparse=True)
    if isinstance(table, np.ndarray) and isinstance(index, np.ndarray):
        return np.asarray(table[(*grid, index)])
    # One more axis for a moment, since PyTorch would fetch a single index to the host.
    indices = tuple(library.asarray(i, np.dtype(np.int64))[..., None] for i in (*grid, index))
    return table[indices][(..., 0, *[slice(None)] * (row_axes - 1))]


class _Interpreter:
    def __init__(
        self, library: Library, program: Program, batch: Shape, arrays: Sequence[Any]
    ) -> None:
        self.library, self.batch, self.values = library, batch, dict[Value, Any]()
        self.inputs = {
            o.name: (o, library.asarray(a, o.dtype)) for o, a in zip(program.inputs, arrays)
        }

    def run(self, steps: Sequence[Step]) -> None:
        for value, body in steps:
            if value.op == "branch":
                condition, slow, usual = branch_parts(value)
                self.values[value] = self._update(
                    self.values[condition], body, slow, self.get(usual)
                )
            elif value.op == "loop":
                self.values[value] = self._loop(value, body)
            else:
                self.values[value] = self._compute(value, *self.get(value.args))

    def get(self, values: Sequence[Value]) -> list[Any]:
        return [self.values[value] for value in values]

    def _update(
        self, rows: Any, body: Sequence[Step], new: Sequence[Value], old: list[Any]
    ) -> list[Any]:
        self.run(body)
        return [self.library.xp.where(rows, a, b) for a, b in zip(self.get(new), old)]

    def _loop(self, value: Value, body: Sequence[Step]) -> list[Any]:
        carried, first, following = loop_parts(value)

        def step(state: list[Any]) -> list[Any]:
            self.values.update(zip(carried, state))
            return self._update(state[0], body, following, state)

        return self.library.repeat(
            step, [self.library.xp.broadcast_to(x, self.batch) for x in self.get(first)]
        )

    def _compute(self, value: Value, *args: Any) -> Any:
        library, dtype = self.library, value.dtype
        match value.op:
            case "constant":
                return library.asarray(value.data, dtype)
            case "cast":
                return library.asarray(args[0], dtype)
            case "result":
                return args[0][value.data]
            case "product":
                return library.rounded(args[0] * args[1])
            case "rint":
                return library.xp.round(args[0])
            case "exponent" | "power_of_two":
                info, bits = np.finfo(dtype), np.dtype(f"i{dtype.itemsize}")
                if value.op == "power_of_two":
                    field = library.asarray(args[0], bits) + (info.maxexp - 1)
                    return library.same_bits(field << info.nmant, dtype)
                field = library.same_bits(abs(args[0]), bits) >> info.nmant
                return library.asarray(field - (info.maxexp - 1), dtype)
            case "input" | "gather" | "length":
                operand, array = self.inputs[value.data[0]]
                if value.op == "length":
                    return library.asarray(array.shape[-operand.row_axes], dtype)
                column = array[(..., *map(int, np.unravel_index(value.data[1], operand.shape)))]
                return take(library, column, 1, args[0]) if args else column
        return (_OPERATORS.get(value.op) or getattr(library.xp, value.op))(*args)


def run(library: Library, program: Program, batch: Shape, arrays: Sequence[Any]) -> list[Any]:
    """The program's outputs, as new arrays."""
    results = lower(program.values, {"product_error": split_product_error})
    interpreter, xp = _Interpreter(library, program, batch, arrays), library.xp
    interpreter.run(schedule(results))
    columns = [xp.broadcast_to(column, batch) for column in interpreter.get(results)]
    parts = zip(program.outputs, program.by_output(columns))
    return [xp.stack(list(part), -1).reshape(batch + output.shape) for output, part in parts]
