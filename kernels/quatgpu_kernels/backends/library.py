"""Running a program through another array library's own functions, where we have no kernel.

Nothing here asks for the length of a batch axis, so a library may keep those symbolic.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..ir.graph import DType, Value, branch_parts, loop_parts
from ..ir.passes import Step, invariants, lower, schedule
from ..numerics.precision import split_product_error
from ..tracing.operation import Operand, Program

_OPERATORS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(operator, name)
        for name in ("add", "sub", "mul", "neg", "abs", "lt", "le", "eq")
    },
    "div": operator.truediv,
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "halve": lambda n: n // 2,
}

#: From a loop's variables and the arrays that it only reads, the variables' next values.
LoopStep = Callable[[Sequence[Any], Sequence[Any]], list[Any]]


class Library:
    """What the libraries spell differently. The rest is in `xp`, under NumPy's names."""

    xp: Any

    def asarray(self, x: Any, dtype: DType) -> Any:
        """An array or a number, on its device and in the nearest type that it has."""
        raise NotImplementedError

    def arange(self, length: Any) -> Any:
        raise NotImplementedError

    def broadcast(self, arrays: Sequence[Any]) -> Sequence[Any]:
        raise NotImplementedError

    def same_bits(self, x: Any, dtype: DType) -> Any:
        raise NotImplementedError

    def repeat(self, step: LoopStep, state: Sequence[Any], fixed: Sequence[Any]) -> Sequence[Any]:
        """Apply `step` while any of the state's first array is true."""
        raise NotImplementedError

    def compute(self, op: str, dtype: DType, *args: Any) -> Any:
        """An op that works number by number."""
        if op in ("exponent", "power_of_two"):
            info = np.finfo(self.precision(dtype))
            bits = np.dtype(f"i{info.bits // 8}")
            if op == "power_of_two":
                field = self.asarray(args[0], bits) + (info.maxexp - 1)
                return self.same_bits(field << info.nmant, info.dtype)
            field = self.same_bits(abs(args[0]), bits) >> info.nmant
            return self.asarray(field - (info.maxexp - 1), dtype)
        if op == "cast":
            return self.asarray(args[0], dtype)
        op = {"product": "mul", "rint": "round"}.get(op, op)
        return (_OPERATORS.get(op) or getattr(self.xp, op))(*args)

    def precision(self, wanted: DType) -> DType:
        """The nearest type in which it can compute."""
        return wanted


def batch_grid(library: Library, lengths: Sequence[Any]) -> list[Any]:
    """For each of these axes, the positions along it. They broadcast against each other."""
    return [
        library.arange(length)[(..., *[None] * (len(lengths) - 1 - axis))]
        for axis, length in enumerate(lengths)
    ]


def _take(library: Library, table: Any, row_axes: int, index: Any) -> Any:
    """Each row's own entry of a table. The batch axes broadcast, and nothing is expanded."""
    grid = batch_grid(library, table.shape[: table.ndim - row_axes])
    # One more axis for a moment, since PyTorch would fetch a single index to the host.
    indices = tuple(i[..., None] for i in (*grid, index))
    return table[indices][(..., 0, *[slice(None)] * (row_axes - 1))]


def _column(array: Any, operand: Operand, component: int) -> Any:
    return array[(..., *map(int, np.unravel_index(component, operand.shape)))]


class _Interpreter:
    def __init__(
        self,
        library: Library,
        inputs: Sequence[Operand],
        arrays: Sequence[Any],
        values: dict[Value, Any],
    ) -> None:
        self.library, self.operands, self.arrays, self.values = library, inputs, arrays, values
        self.inputs = {operand.name: (operand, array) for operand, array in zip(inputs, arrays)}
        self.entries: dict[tuple[str, Value], Any] = {}

    def run(self, steps: Sequence[Step]) -> None:
        for value, body in steps:
            if value.op == "branch":
                self.run(body)
                self.values[value] = self._choose(*branch_parts(value))
            elif value.op == "loop":
                self.values[value] = self._loop(value)
            elif value not in self.values:
                self.values[value] = self._compute(value)

    def get(self, values: Sequence[Value]) -> list[Any]:
        return [self.values[value] for value in values]

    def over_batch(self, values: Sequence[Value]) -> list[Any]:
        """With every batch axis, even of an input that they do not depend on."""
        samples = [
            _column(array, operand, 0)[..., :0].sum(-1)
            if operand.table
            else _column(array, operand, 0)
            for operand, array in self.inputs.values()
        ]
        return list(self.library.broadcast([*self.get(values), *samples])[: len(values)])

    def _choose(self, rows: Value, new: Sequence[Value], old: Sequence[Value]) -> list[Any]:
        return [
            self.library.compute("where", a.dtype, *self.get([rows, a, b]))
            for a, b in zip(new, old)
        ]

    def _loop(self, value: Value) -> Sequence[Any]:
        """The step captures no array, since a library may trace it as a function of its own."""
        carried, first, following = loop_parts(value)
        known = invariants(following, value.sources)
        body = schedule(following, [*known, *carried])

        def step(state: Sequence[Any], fixed: Sequence[Any]) -> list[Any]:
            values = dict(zip([*carried, *known], [*state, *fixed]))
            inner = _Interpreter(self.library, self.operands, fixed[len(known) :], values)
            inner.run(body)
            return inner._choose(carried[0], following, carried)

        return self.library.repeat(step, self.over_batch(first), [*self.get(known), *self.arrays])

    def _compute(self, value: Value) -> Any:
        library, args = self.library, self.get(value.args)
        if value.op == "constant":
            return library.asarray(value.data, value.dtype)
        if value.op == "result":
            return args[0][value.data]
        if value.op not in ("input", "length", "gather"):
            return library.compute(value.op, value.dtype, *args)
        operand, array = self.inputs[value.data[0]]
        if value.op == "input":
            return _column(array, operand, value.data[1])
        if value.op == "length":
            return library.asarray(array.shape[-operand.row_axes], value.dtype)
        return _column(self._entry(operand, array, value.args[0]), operand, value.data[1])

    def _entry(self, table: Operand, array: Any, index: Value) -> Any:
        if (table.name, index) not in self.entries:
            length = array.shape[-table.row_axes]
            self.entries[table.name, index] = (
                array.sum(-table.row_axes)  # Only an empty batch has an empty table.
                if isinstance(length, int) and not length
                else _take(self.library, array, table.row_axes, self.values[index])
            )
        return self.entries[table.name, index]


@lru_cache(maxsize=256)
def _prepared(program: Program) -> tuple[list[Value], list[Step]]:
    results = lower(program.values, {"product_error": split_product_error})
    return results, schedule(results)


def run(library: Library, program: Program, arrays: Sequence[Any]) -> list[Any]:
    """The program's outputs, as new arrays."""
    results, steps = _prepared(program)
    own = [library.asarray(array, operand.dtype) for operand, array in zip(program.inputs, arrays)]
    interpreter = _Interpreter(library, program.inputs, own, {})
    interpreter.run(steps)
    parts = zip(program.outputs, program.by_output(interpreter.over_batch(results)))
    return [_shaped(library, columns, output) for output, columns in parts]


def _shaped(library: Library, columns: Sequence[Any], output: Operand) -> Any:
    rows = library.xp.stack(list(columns), -1)
    return rows if len(output.shape) == 1 else rows.reshape((*rows.shape[:-1], *output.shape))
