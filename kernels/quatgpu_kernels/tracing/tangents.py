"""Forward-mode differentiation of a program, which gives another program."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce

from ..ir.graph import Value, branch_parts, cast, constant, node, rarely, where
from ..ir.passes import walk
from .operation import Program
from .slopes import (
    changes_of,
    require_derivative,
    slopes,
    smooth_arguments,
    varies,
    with_fixed_points_restored,
)


class _Tangents(dict[Value, Value]):
    """A node that is absent is constant."""

    def __init__(self, roots: Sequence[Value], inputs: Mapping[str, str]) -> None:
        self._inputs = inputs
        self._of_branches: dict[Value, dict[int, Value]] = {}
        for value in walk(roots, self._children):
            if value.op == "branch":
                self._of_branches[value] = self._through_branch(value)
            elif varies(value, inputs) and (terms := self._terms(value)):
                self[value] = reduce(operator.add, terms)

    def __missing__(self, value: Value) -> Value:
        return constant(0, value.dtype)

    def _children(self, value: Value) -> Sequence[Value]:
        if value.op == "branch":
            return value.args[1:]
        return smooth_arguments(value) if varies(value, self._inputs) else ()

    def _through_branch(self, branch: Value) -> dict[int, Value]:
        condition, slow, usual = branch_parts(branch)
        live = [i for i, pair in enumerate(zip(slow, usual)) if any(x in self for x in pair)]
        sides = ([self[side[i]] for i in live] for side in (slow, usual))
        return dict(zip(live, rarely(condition, *sides))) if live else {}

    def _terms(self, value: Value) -> list[Value]:
        if value.op == "result":
            found = self._of_branches.get(value.args[0], {})
            return [found[value.data]] if value.data in found else []
        if value.op == "where":
            condition, a, b = value.args
            return [where(condition, self[a], self[b])] if a in self or b in self else []
        terms = [cast(times(self[arg]), value.dtype) for arg, times in slopes(value) if arg in self]
        if value.op in ("input", "gather") and value.data[0] in self._inputs:
            place = (self._inputs[value.data[0]], value.data[1])
            terms.append(node(value.op, value.args, value.dtype, place))
        return terms


@lru_cache(maxsize=512)
def forward(program: Program, moving: tuple[int, ...]) -> Program:
    """From the inputs, and then the tangents of those at these positions, each float output's.

    The program must still have its hints.
    """
    operands = [program.inputs[i] for i in moving]
    given = changes_of(operands, program)
    names = {operand.name: tangent.name for operand, tangent in zip(operands, given)}
    results = [value for value in program.values if value.dtype.kind == "f"]
    require_derivative(results, names)
    tangents = _Tangents(results, names)
    return Program(
        f"{program.name}_tangent",
        program.inputs + given,
        tuple(output for output in program.outputs if output.dtype.kind == "f"),
        with_fixed_points_restored([tangents[value] for value in results], program),
    )
