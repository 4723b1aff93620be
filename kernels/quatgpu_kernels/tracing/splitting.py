"""Cutting one program into parts that run in different places."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from ..ir.graph import BOOL, FLOAT32, DType, Value, branch_parts, constant, node, where
from ..ir.passes import invariants, substitute, walk
from .operation import Operand, Program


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
    numbers = tuple(number for values in by_type.values() for number in values.values())
    rest = tuple(substitute(program.values, replacements))
    # A table is still needed if an index from elsewhere reads it.
    others = [o for o in program.inputs if o.name not in names or used_inputs([o], rest)]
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
    return rest, known + [a for o, a in pairs if o not in on_host or o in rest.inputs]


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


def used_inputs(inputs: Iterable[Operand], values: Iterable[Value]) -> tuple[Operand, ...]:
    sources = frozenset().union(*(value.sources for value in values))
    return tuple(operand for operand in inputs if operand.name in sources)


@lru_cache(maxsize=256)
def split_off_rare_work(program: Program, least: int) -> tuple[Program, Program] | None:
    """For a library that computes both sides of every branch, if that is `least` ops more.

    Gives the program without its slow sides, and one that says whether a row needs any of them.
    """
    branches = {
        value
        for value in walk(program.values)
        if value.op == "branch" and all(isinstance(source, str) for source in value.sources)
    }
    usual: dict[Value, Value] = {}

    def children(value: Value) -> Sequence[Value]:
        return (value.args[0], *branch_parts(value)[2]) if value in branches else value.args

    conditions, common = [], list(walk(program.values, children))
    if sum(1 for _ in walk(program.values)) - len(common) < least:
        return None
    for value in common:
        if value in branches:
            conditions.append(usual[value.args[0]])
        elif value.op == "result" and value.args[0] in branches:
            usual[value] = usual[branch_parts(value.args[0])[2][value.data]]
        else:
            usual[value] = node(value.op, [usual[x] for x in value.args], value.dtype, value.data)
    flag = Operand("out", (), BOOL)
    return (
        replace(program, values=tuple(usual[value] for value in program.values)),
        replace(program, outputs=(flag,), values=(reduce(operator.or_, conditions),)),
    )
