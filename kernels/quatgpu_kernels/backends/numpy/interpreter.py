"""The `numpy` back end: a block-by-block interpreter, which defines what each op means."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...ir.graph import INDEX, DType, Value, branch_parts, loop_parts, node
from ...ir.passes import Step, lower, schedule, walk
from ...ir.search import whole_table_search
from ...numerics.precision import split_product_error
from ...tracing.operation import Program
from ...tracing.splitting import with_single_rows_done
from ..layout import Shape, blocks, cut
from . import blas

Array: TypeAlias = NDArray[Any]

# A block's temporaries should stay in the cache, and under the 128 KiB at which malloc maps pages.
BLOCK_ROWS = 16000
_IN_PLACE = ("add", "sub", "mul", "div", "product")


def _exponent(x: Array) -> Array:
    info = np.finfo(x.dtype)
    field = (x.view(f"i{x.itemsize}") >> info.nmant) & (2 * info.maxexp - 1)
    return np.asarray(field - (info.maxexp - 1), x.dtype)


def _mask(condition: Array, dtype: DType) -> Array:
    """All bits set where the condition holds."""
    return np.negative(condition, dtype=f"i{dtype.itemsize}")


def _select(mask: Array, a: Array, b: Array) -> Array:
    """By bits, since `np.where` branches on each row and so is slow on a mixed condition."""
    y = b.view(mask.dtype)
    bits = a.view(mask.dtype) ^ y
    bits = np.bitwise_and(bits, mask, bits if bits.shape == mask.shape != () else None)
    bits ^= y
    return np.asarray(bits).view(a.dtype)


def _where_by_mask(condition: Value, a: Value, b: Value) -> Value:
    """One mask serves all the choices that a condition makes."""
    return node("select", (node("mask", (condition,), a.dtype), a, b), a.dtype)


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
    "select": _select,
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
    #: One of those, whose array can take the result while it is still in the cache.
    spare: Value | None


def _planned(steps: Sequence[Step], kept: Sequence[Value], shared: set[Value]) -> list[_Step]:
    def used_by(step: Step) -> list[Value]:
        return [*step.value.args, *(value for inner in step.body for value in used_by(inner))]

    defined, last_user = set[Value](), dict[Value, Value]()
    for step in steps:
        last_user.update({value: step.value for value in used_by(step) if value in defined})
        defined.add(step.value)
    dead: dict[Value, list[Value]] = {step.value: [] for step in steps}
    for value in last_user.keys() - set(kept):
        dead[last_user[value]].append(value)

    def spare(value: Value) -> Value | None:
        own = (x for x in value.args if x.op in _IN_PLACE and x in dead[value] and x not in shared)
        return next(own, None) if value.op in _IN_PLACE else None

    return [_Step(v, _planned(body, v.args, shared), dead[v], spare(v)) for v, body in steps]


class _Block:
    """The values of one block of rows, each an array that broadcasts over the block."""

    def __init__(self, program: Program, arrays: Sequence[Array]) -> None:
        self.values: dict[Value, Any] = {}
        self.arrays = {o.name: (o, array) for o, array in zip(program.inputs, arrays)}

    def run(self, steps: Sequence[_Step]) -> None:
        values = self.values
        for value, body, dead, spare in steps:
            if function := _OPS.get(value.op):
                args = [values[arg] for arg in value.args]
                if spare is not None and args[0].shape == args[1].shape != ():
                    args.append(values[spare])
                values[value] = function(*args)
            else:
                values[value] = self._special(value, body)
            for each in dead:
                del values[each]

    def _special(self, value: Value, body: Sequence[_Step]) -> Any:
        match value.op:
            case "constant":
                return np.array(value.data, value.dtype)
            case "cast":
                return self.values[value.args[0]].astype(value.dtype)
            case "mask":
                return _mask(self.values[value.args[0]], value.dtype)
            case "result":
                return self.values[value.args[0]][value.data]
            case "branch":
                condition, slow, usual = branch_parts(value)
                chosen = [self.values[x] for x in usual]
                if self.values[condition].any():
                    chosen = self._update(self.values[condition], body, slow, chosen)
                return chosen
            case "loop":
                if (found := self._searched(value)) is not None:
                    return [found] * 3
                carried, first, following = loop_parts(value)
                state = [self.values[x] for x in first]
                while state[0].any():
                    self.values.update(zip(carried, state))
                    state = self._update(state[0], body, following, state)
                return state
        return self._read(value)

    def _searched(self, loop: Value) -> Array | None:
        """A search's result by NumPy's own, if all rows compare one table just as it is stored."""
        if (search := whole_table_search(loop)) is None:
            return None
        table, (passed,) = self.arrays[search[0]][1], search[1].args  # It has become a mask.
        if passed.op != "le" or passed.args[0].op != "gather":
            return None
        if table.ndim > 1 or not (table.dtype.isnative and table.flags.aligned):
            return None
        at = self.values[passed.args[1]]
        return np.asarray(np.maximum(table.searchsorted(at, "right") - 1, 0) * (at == at), INDEX)

    def _update(
        self, rows: Array, body: Sequence[_Step], new: Sequence[Value], old: Sequence[Array]
    ) -> list[Array]:
        self.run(body)
        updated = [_select(_mask(rows, a.dtype), self.values[a], b) for a, b in zip(new, old)]
        for step in body:
            self.values.pop(step.value, None)
        return updated

    def _read(self, value: Value) -> Array:
        operand, array = self.arrays[value.data[0]]
        if value.op == "length":
            return np.array(array.shape[-operand.row_axes], value.dtype)
        width = operand.shape[-1] if operand.shape else 1
        column = array[(..., *divmod(value.data[1], width)[2 - len(operand.shape) :])]
        if value.op == "input":
            return np.array(column, operand.dtype).view(value.dtype)
        grid = np.indices(column.shape[:-1], sparse=True)
        entries = column[(*grid, self.values[value.args[0]])]
        return np.asarray(entries, operand.dtype).view(value.dtype)


@lru_cache(maxsize=1024)
def _prepare(program: Program) -> tuple[list[Value], list[_Step]]:
    results = lower(program.values, {"product_error": split_product_error, "where": _where_by_mask})
    # A branch or a loop may hand its arguments on under another name.
    shared = {x for value in walk(results) if value.op in ("branch", "loop") for x in value.args}
    return results, _planned(schedule(results), results, shared)


def evaluate(program: Program, inputs: Sequence[Array]) -> list[Array]:
    """Each of the program's values for a few rows, as arrays that broadcast over them."""
    results, steps = _prepare(program)
    block = _Block(program, inputs)
    with np.errstate(all="ignore"):
        block.run(steps)
    return [block.values[result] for result in results]


def run(program: Program, batch: Shape, arrays: Sequence[Array]) -> None:
    """Read the program's inputs from the first arrays, and write its outputs to the rest."""
    rows = [(o, array) for o, array in zip(program.inputs, arrays) if not o.table]
    single = unbatched = [o for o, array in rows if array.shape == o.shape]
    if math.prod(batch) > BLOCK_ROWS:
        single = [o for o, array in rows if array.size == o.size]
    if single and batch:
        program, arrays = with_single_rows_done(program, arrays, single, run)
        # BLAS rounds in its own way, so whether it runs must not depend on the number of rows.
        if single == unbatched and (entries := blas.matrix_entries(program)) is not None:
            return blas.multiply_rows(arrays[1], arrays[0][entries], arrays[2])
    count = len(program.inputs)
    for box in blocks(batch, BLOCK_ROWS):
        inputs = [cut(array, operand, box) for array, operand in zip(arrays, program.inputs)]
        results = program.by_output(evaluate(program, inputs))
        for array, operand, columns in zip(arrays[count:], program.outputs, results):
            for position, column in zip(np.ndindex(operand.shape), columns):
                array.view(column.dtype if operand.dtype.itemsize == 2 else array.dtype)[
                    (*box, *position)
                ] = column
    return None
