"""An operation is a formula and the kinds of its arguments. Tracing one gives a `Program`."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, reduce
from typing import Any, Generic, Literal, NamedTuple, ParamSpec, TypeVar

from ..ir import graph
from ..ir.folds import Fold, split_off_fold
from ..ir.graph import FLOAT64, INDEX, DType, Value
from ..ir.passes import lower
from ..ir.rows import Matrix, Quaternion, Row, Vector
from ..numerics.precision import scaled_as, well_scaled
from ..numerics.storage import decode
from ..numerics.sums import is_widened


@dataclass(frozen=True)
class Kind:
    """What one row of an argument is."""

    shape: tuple[int, ...]
    quaternion: bool = False
    #: Only its direction matters, so it arrives scaled to a safe size, and zero has no answer.
    scale_free: bool = False
    #: Its say in the result's type. One that "keeps" its own arrives as float64 or int64, and
    #: one that "counts" must hold integers. A "raw" one arrives exactly as it is stored.
    precision: Literal["decides", "widens", "follows", "keeps", "counts", "raw"] = "widens"
    #: It has one more axis, of any length, before `shape`, and arrives as a `Table`.
    table: bool = False
    #: The caller may pass None, and so the formula gets None.
    optional: bool = False
    #: For a row that holds quaternions among other numbers: from its decoded components, the
    #: type to compute in and `scalar_first`, the row as the formula gets it.
    reader: Callable[[list[Value], DType, bool], Row] | None = None
    #: It arrives as float64 whatever the result's type, to which the formula's results are rounded.
    wide: bool = False


QUATERNION = Kind((4,), quaternion=True)
ROTATION = Kind((4,), quaternion=True, scale_free=True)
VECTOR = Kind((3,))
DIRECTION = Kind((3,), scale_free=True)
POINT = Kind((3,), precision="decides")
NUMBER = Kind(())
FACTOR = Kind((), precision="follows")
EXACT = Kind((), precision="keeps")
POSITION = Kind((), precision="counts")
WEIGHT = Kind((), precision="follows", wide=True)


def table_of(kind: Kind) -> Kind:
    return replace(kind, table=True)


def wide(kind: Kind) -> Kind:
    return replace(kind, wide=True)


def optional(kind: Kind) -> Kind:
    return replace(kind, optional=True)


Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Operation(Generic[Arguments, Result]):
    """A formula whose rows come first, in the order of `kinds`, and whose options follow."""

    formula: Callable[Arguments, Result]
    kinds: dict[str, Kind]
    #: Why a row of finite, non-zero arguments may have no answer.
    undefined: str
    #: The arithmetic carries any NaN argument into every result, so no guard is needed.
    spreads_nan: bool
    #: For a user's function, its name. The names that users choose never enter generated code.
    alias: str | None = None

    @property
    def name(self) -> str:
        return self.formula.__name__

    @property
    def title(self) -> str:
        """The name that users know."""
        return self.alias or re.sub("^(generalized|rigid)_", r"\1.", self.name)

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        """Use the formula inside another. Scale-free arguments must be well scaled already."""
        return self.formula(*args, **kwargs)


AnyOperation = Operation[..., Any]


@cache
def reshaped(op: AnyOperation, name: str, shape: tuple[int, ...]) -> AnyOperation:
    """The same formula, for another shape of one argument's rows."""
    kinds = op.kinds | {name: replace(op.kinds[name], shape=shape)}
    return op if kinds == op.kinds else replace(op, kinds=kinds)


def operation(
    *, undefined: str = "the result overflows", spreads_nan: bool = False, **kinds: Kind
) -> Callable[[Callable[Arguments, Result]], Operation[Arguments, Result]]:
    """Declare a formula's row arguments."""
    return lambda formula: Operation(formula, kinds, undefined, spreads_nan)


class Operand(NamedTuple):
    """An array that a kernel reads or writes."""

    name: str
    shape: tuple[int, ...]
    dtype: DType
    table: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def row_axes(self) -> int:
        """How many trailing axes are not batch axes."""
        return len(self.shape) + self.table

    def components(self) -> list[Value]:
        return [graph.node("input", (), self.dtype, (self.name, i)) for i in range(self.size)]


@dataclass(frozen=True, eq=False)
class Program:
    """All that a back end needs: `values` holds the components of each output in turn.

    It is a map, unless it has a `fold`. Then it is a scan or a reduction, and `values` its finish.
    """

    name: str
    inputs: tuple[Operand, ...]
    outputs: tuple[Operand, ...]
    values: tuple[Value, ...]
    fold: Fold | None = None

    def result_batch(self, batch: tuple[int, ...]) -> tuple[int, ...]:
        """The outputs' batch axes, given the inputs'."""
        if self.fold is None or self.fold.is_scan:
            return batch
        return batch[: self.fold.axis] + batch[self.fold.axis :][1:]

    @cached_property
    def operands(self) -> tuple[Operand, ...]:
        return self.inputs + self.outputs

    def by_output(self, items: Sequence[Result]) -> list[Sequence[Result]]:
        """Split a sequence that runs parallel to `values`."""
        rest = iter(items)
        return [[next(rest) for _ in range(output.size)] for output in self.outputs]


class Table:
    """Rows that a formula reads by index. It is never empty, and no index reads outside it."""

    def __init__(self, operand: Operand, as_row: Callable[[list[Value]], Any]) -> None:
        self._operand, self._as_row = operand, as_row
        self.length = graph.node("length", (), INDEX, (operand.name,))

    def __getitem__(self, index: Value | int) -> Any:
        name, _, dtype, _ = self._operand
        inside = graph.clamp(graph.constant(index, INDEX), 0, self.length - 1)
        return self._as_row(
            [graph.node("gather", (inside,), dtype, (name, i)) for i in range(self._operand.size)]
        )


@lru_cache(maxsize=1024)
def trace(
    op: AnyOperation,
    stored: tuple[DType | None, ...],
    dtype: DType,
    options: tuple[Hashable, ...] = (),
    scalar_first: bool = True,
) -> Program:
    """Run `op` on symbols. `stored` has each argument's type in memory, or None if it is absent."""
    return plain(record(op, stored, dtype, options, scalar_first))


@lru_cache(maxsize=256)
def plain(program: Program) -> Program:
    fold = program.fold and program.fold.changed(without_hints)
    return replace(program, values=tuple(without_hints(program.values)), fold=fold)


def without_hints(values: Sequence[Value]) -> list[Value]:
    """Drop the ops that matter only to differentiation. No back end knows them."""
    return lower(values, {"frozen": lambda x: x, "surrogate": lambda x, _: x})


def record(
    op: AnyOperation,
    stored: tuple[DType | None, ...],
    dtype: DType,
    options: tuple[Hashable, ...],
    scalar_first: bool,
    widest: DType = FLOAT64,
) -> Program:
    """As `trace`, but with the hints for differentiation left in.

    Wide arguments arrive as `widest`, for the sake of libraries that have no float64.
    """
    inputs: list[Operand] = []
    rows: list[Any] = []
    for (name, kind), stored_as in zip(op.kinds.items(), stored, strict=True):
        if stored_as is None:
            rows.append(None)
            continue
        inputs.append(
            Operand(f"in{len(inputs)}" if op.alias else name, kind.shape, stored_as, kind.table)
        )
        as_row = _row_reader(kind, widest if kind.wide else dtype, scalar_first)
        rows.append(Table(inputs[-1], as_row) if kind.table else as_row(inputs[-1].components()))

    returned = op.formula(*rows, *options)
    results = returned if isinstance(returned, tuple) else (returned,)
    if any(kind.wide for kind in op.kinds.values()):
        results = tuple(_rounded(row, dtype) for row in results)
    outputs = tuple(
        Operand(f"out{i}" if len(results) > 1 else "out", getattr(row, "shape", ()), row.dtype)
        for i, row in enumerate(results)
    )
    values = [x for row in results for x in _in_memory_order(row, scalar_first)]
    fold, values = split_off_fold(values)
    if not op.spreads_nan and (flags := [graph.is_nan(x) for x in float_inputs(inputs)]):
        any_nan = reduce(operator.or_, flags)
        values = [graph.where(any_nan, math.nan, x) if x.dtype.kind == "f" else x for x in values]
    return Program(op.name, tuple(inputs), outputs, tuple(values), fold)


def _rounded(result: Row | Value, dtype: DType) -> Row | Value:
    if result.dtype.kind != "f":
        return result
    if isinstance(result, Row):
        return result.map(lambda x: graph.cast(x, dtype))
    return graph.cast(result, dtype)


def _scaled_unless_widened(row: Row) -> Row:
    return row if is_widened(row) else well_scaled(row)


def _row_reader(kind: Kind, dtype: DType, scalar_first: bool) -> Callable[[list[Value]], Any]:
    def as_row(stored: list[Value]) -> Row | Value:
        if kind.precision == "raw":
            return Vector(stored)
        values = [decode(x) for x in stored]
        if kind.reader:
            return kind.reader(values, dtype, scalar_first)
        if kind.precision in ("keeps", "counts"):
            own = [graph.cast(x, FLOAT64 if x.dtype.kind == "f" else INDEX) for x in values]
            return Vector(own) if kind.shape else own[0]
        if not kind.shape:
            return graph.cast(values[0], dtype)
        row: Row = Matrix(values, kind.shape[1]) if len(kind.shape) == 2 else Vector(values)
        if kind.quaternion:
            row = Quaternion(values if scalar_first else (values[3], *values[:3]))
        if kind.scale_free:
            return scaled_as(row, dtype, _scaled_unless_widened if kind.wide else well_scaled)
        return row.map(lambda x: graph.cast(x, dtype))

    return as_row


def _in_memory_order(row: Row | Value, scalar_first: bool) -> Sequence[Value]:
    if not isinstance(row, Row):
        return (row,)
    return row.components if scalar_first else row.scalar_last


def float_inputs(inputs: Sequence[Operand]) -> list[Value]:
    values = [decode(x) for operand in inputs if not operand.table for x in operand.components()]
    return [x for x in values if x.dtype.kind == "f"]
