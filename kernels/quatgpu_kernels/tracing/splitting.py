"""Cutting one program into parts that run in different places."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..ir.graph import BOOL, FLOAT32, DType, Value, constant, where
from ..ir.passes import invariants, substitute, walk
from .operation import Operand, Program, without_hints


@lru_cache(maxsize=256)
def split_off_host_work(program: Program, names: frozenset[str]) -> tuple[Program, Program]:
    """The work that needs only these inputs, and the rest, which takes its results instead."""
    by_type: dict[DType, dict[Value, Value]] = {}
    for value in invariants(program.values, names):
        number = where(value, constant(1, FLOAT32), 0) if value.dtype == BOOL else value
        by_type.setdefault(number.dtype, {})[value] = number

    known, replacements = [], {}
    for dtype, values in by_type.items():
        known.append(Operand(f"known_{dtype.char}", (len(values),), dtype))
        for value, argument in zip(values, known[-1].components()):
            replacements[value] = argument > 0 if value.dtype == BOOL else argument
    on_host = tuple(operand for operand in program.inputs if operand.name in names)
    others = [operand for operand in program.inputs if operand.name not in names]
    numbers = tuple(number for values in by_type.values() for number in values.values())
    rest = tuple(substitute(program.values, replacements))
    return (
        Program(program.name, on_host, tuple(known), numbers),
        Program(program.name, (*known, *others), program.outputs, rest),
    )


def with_host_work_done(
    program: Program,
    arrays: Sequence[Any],
    on_host: Collection[Operand],
    compute: Callable[[Program, list[Any]], list[Any]],
) -> tuple[Program, list[Any]]:
    """The rest of the program and its arrays, once `compute` has done the work on these inputs."""
    work, rest = split_off_host_work(program, frozenset(operand.name for operand in on_host))
    pairs = list(zip(program.operands, arrays))
    known = compute(work, [a for o, a in pairs if o in on_host]) if work.outputs else []
    return rest, known + [a for o, a in pairs if o not in on_host]


def with_single_rows_done(
    program: Program,
    arrays: Sequence[Any],
    single: Collection[Operand],
    run: Callable[[Program, tuple[int, ...], list[Any]], None],
) -> tuple[Program, list[Any]]:
    """The same, for NumPy arrays of one row each, and a host back end's `run`."""

    def compute(work: Program, rows: list[Any]) -> list[Any]:
        known = [np.empty(operand.shape, operand.dtype) for operand in work.outputs]
        run(work, (), [*(row.reshape(o.shape) for o, row in zip(work.inputs, rows)), *known])
        return known

    return with_host_work_done(program, arrays, single, compute)


class Lookup(NamedTuple):
    """`entry` is the row of `table` at the index that `finder` computes."""

    table: Operand
    finder: Program
    entry: Operand


def _used(inputs: tuple[Operand, ...], values: list[Value]) -> tuple[Operand, ...]:
    sources = frozenset().union(*(value.sources for value in values))
    return tuple(operand for operand in inputs if operand.name in sources)


@lru_cache(maxsize=256)
def split_off_lookups(
    program: Program, lengths: tuple[int, ...]
) -> tuple[list[Lookup], Program] | None:
    """The reads from tables of these lengths, in order, and a program of plain rows.

    A library can differentiate its own indexing. None if a loop does the reading.
    """
    tables = {operand.name: operand for operand in program.inputs if operand.table}
    sizes = dict(zip(tables, lengths))
    inputs = tuple(operand for operand in program.inputs if not operand.table)
    lookups: dict[tuple[str, Value], Lookup] = {}
    replacements: dict[Value, Value] = {}
    for value in walk(program.values):
        if value.op == "length":
            replacements[value] = constant(sizes[value.data[0]], value.dtype)
        elif value.op == "gather":
            if not all(isinstance(source, str) for source in value.sources):
                return None
            table, key = tables[value.data[0]], (value.data[0], value.args[0])
            if key not in lookups:
                index = without_hints(substitute(value.args, replacements))
                output = Operand("out", (), index[0].dtype)
                finder = Program("index", _used(inputs, index), (output,), tuple(index))
                inputs += (Operand(f"entry{len(lookups)}", table.shape, table.dtype),)
                lookups[key] = Lookup(table, finder, inputs[-1])
            replacements[value] = lookups[key].entry.components()[value.data[1]]
    values = tuple(substitute(program.values, replacements))
    return list(lookups.values()), Program(program.name, inputs, program.outputs, values)
