"""The `numpy` back end: a block-by-block interpreter, which defines what each op means."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .formulas.precision import split_product_error
from .graph import Value, branch_parts, loop_parts
from .layout import Shape, blocks, cut
from .operation import Program
from .passes import Step, lower, schedule
from .splitting import split_off_host_work

Array: TypeAlias = NDArray[Any]

# A block's temporaries should stay in the cache, and under the 128 KiB at which malloc maps pages.
_BLOCK_ROWS = 16000
_IN_PLACE = ("add", "sub", "mul", "div", "product")


def _exponent(x: Array) -> Array:
    info = np.finfo(x.dtype)
    field = (x.view(f"i{x.itemsize}") >> info.nmant) & (2 * info.maxexp - 1)
    return np.asarray(field - (info.maxexp - 1), x.dtype)


def _where(condition: Array, a: Array, b: Array) -> Array:
    """By bits, since `np.where` branches on each row and so is slow on a mixed condition."""
    if condition.size < _BLOCK_ROWS // 8 or a.dtype.kind != "f":
        return np.where(condition, a, b)
    x, y = a.view(f"i{a.itemsize}"), b.view(f"i{a.itemsize}")
    bits = np.multiply(x ^ y, condition, dtype=x.dtype)
    bits ^= y
    return np.asarray(bits.view(a.dtype))


_OPS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "rint": np.rint,
    "copysign": np.copysign,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "where": _where,
    "halve": lambda n: n >> 1,
    "product": np.multiply,
    "exponent": _exponent,
    "power_of_two": lambda n: np.ldexp(n.dtype.type(1), n.astype(np.int32)),
    "sin": np.sin,
    "cos": np.cos,
    "atan2": np.arctan2,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
}


class _Step(NamedTuple):
    value: Value
    body: Sequence[_Step]
    #: The values that this step is the last to use.
    dead: Sequence[Value]


def _with_deaths(steps: Sequence[Step], kept: Sequence[Value]) -> list[_Step]:
    def used_by(step: Step) -> list[Value]:
        return [*step.value.args, *(value for inner in step.body for value in used_by(inner))]

    defined, last_user = set[Value](), dict[Value, Value]()
    for step in steps:
        last_user.update({value: step.value for value in used_by(step) if value in defined})
        defined.add(step.value)
    dead: dict[Value, list[Value]] = {}
    for value in last_user.keys() - set(kept):
        dead.setdefault(last_user[value], []).append(value)
    return [
        _Step(value, _with_deaths(body, value.args), dead.get(value, ())) for value, body in steps
    ]


class _Block:
    """The values of one block of rows, each an array that broadcasts over the block."""

    def __init__(self, program: Program, arrays: Sequence[Array]) -> None:
        self.values: dict[Value, Any] = {}
        #: A branch or a loop may have handed these on under another name.
        self.passed_on: set[Value] = set()
        self.arrays = {o.name: (o, array) for o, array in zip(program.inputs, arrays)}

    def run(self, steps: Sequence[_Step]) -> None:
        values = self.values
        for value, body, dead in steps:
            if function := _OPS.get(value.op):
                args = [values[arg] for arg in value.args]
                spare = self._spare(value, args, dead)
                values[value] = function(*args) if spare is None else function(*args, spare)
            else:
                values[value] = self._special(value, body)
            for each in dead:
                del values[each]

    def _spare(self, value: Value, args: Sequence[Any], dead: Sequence[Value]) -> Any:
        """An argument that is not needed again can take the result, while it is in the cache."""
        if value.op in _IN_PLACE and args[0].shape == args[1].shape != ():
            for arg, array in zip(value.args, args):
                if arg.op in _IN_PLACE and arg in dead and arg not in self.passed_on:
                    return array
        return None

    def _special(self, value: Value, body: Sequence[_Step]) -> Any:
        match value.op:
            case "constant":
                return np.array(value.data, value.dtype)
            case "cast":
                return self.values[value.args[0]].astype(value.dtype)
            case "result":
                return self.values[value.args[0]][value.data]
            case "branch":
                condition, slow, usual = branch_parts(value)
                self.passed_on.update(usual)
                chosen = [self.values[x] for x in usual]
                if self.values[condition].any():
                    chosen = self._update(self.values[condition], body, slow, chosen)
                return chosen
            case "loop":
                carried, first, following = loop_parts(value)
                self.passed_on.update(first)
                state = [self.values[x] for x in first]
                while state[0].any():
                    self.values.update(zip(carried, state))
                    state = self._update(state[0], body, following, state)
                return state
        return self._read(value)

    def _update(
        self, rows: Array, body: Sequence[_Step], new: Sequence[Value], old: Sequence[Array]
    ) -> list[Array]:
        self.run(body)
        updated = [_where(rows, self.values[a], b) for a, b in zip(new, old)]
        for step in body:
            self.values.pop(step.value, None)
        return updated

    def _read(self, value: Value) -> Array:
        operand, array = self.arrays[value.data[0]]
        if value.op == "length":
            return np.array(array.shape[-operand.row_axes], value.dtype)
        width = operand.shape[-1] if operand.shape else 1
        column = array[(..., *divmod(value.data[1], width)[2 - len(operand.shape) :])]
        args, grid = (
            [self.values[x] for x in value.args],
            np.indices(column.shape[:-1] if value.args else (), sparse=True),
        )
        if value.op == "blend":
            pairs = zip(args, args[len(args) // 2 :])
            return np.asarray(sum(column[(*grid, index)] * weight for index, weight in pairs))
        column = column[(*grid, *args)] if value.op == "gather" else column
        return np.array(column, operand.dtype).view(value.dtype)


@lru_cache(maxsize=1024)
def _prepare(program: Program) -> tuple[list[Value], list[_Step]]:
    results = lower(program.values, {"product_error": split_product_error})
    return results, _with_deaths(schedule(results), results)


def evaluate(program: Program, inputs: Sequence[Array]) -> list[Array]:
    """Each of the program's values for a few rows, as arrays that broadcast over them."""
    results, steps = _prepare(program)
    block = _Block(program, inputs)
    with np.errstate(all="ignore"):
        block.run(steps)
    return [block.values[result] for result in results]


def run(program: Program, batch: Shape, arrays: Sequence[Array]) -> None:
    """Read the program's inputs from the first arrays, and write its outputs to the rest."""
    single = {o.name: a for o, a in zip(program.inputs, arrays) if not o.table and a.size == o.size}
    if single and math.prod(batch) > _BLOCK_ROWS:
        # Work on single rows is done once, not for each block.
        once, rest = split_off_host_work(program, frozenset(single))
        known = [np.empty(operand.shape, operand.dtype) for operand in once.outputs]
        run(once, (), [*(a.reshape(o.shape) for o, a in zip(once.inputs, single.values())), *known])
        arrays = known + [a for o, a in zip(program.operands, arrays) if o not in once.inputs]
        program = rest
    count = len(program.inputs)
    for box in blocks(batch, _BLOCK_ROWS):
        inputs = [cut(array, operand, box) for array, operand in zip(arrays, program.inputs)]
        results = program.by_output(evaluate(program, inputs))
        for array, operand, columns in zip(arrays[count:], program.outputs, results):
            for position, column in zip(np.ndindex(operand.shape), columns):
                array[(*box, *position)] = column
