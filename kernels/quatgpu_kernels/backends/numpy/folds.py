"""Scans and reductions as trees of maps on strided views, which defines what they mean."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...ir.folds import AT_START, PREVIOUS
from ...tracing import stages
from ...tracing.operation import Operand, Program
from ..chunks import Named, run_in_chunks
from ..layout import Shape
from . import interpreter

# A reduction's terms are larger than its input, so only this many exist at a time.
_MOST_TERMS = 1 << 18

States = list[NDArray[Any]]


def run(program: Program, batch: Shape, arrays: Sequence[NDArray[Any]]) -> None:
    named = {operand.name: array for operand, array in zip(program.operands, arrays)}
    if stages.fold_of(program).is_scan:
        _run_whole([program], batch, named)
    else:
        run_in_chunks(_run_whole, _MOST_TERMS, program, batch, named)


def _run_whole(programs: Sequence[Program], batch: Shape, arrays: Named) -> None:
    (program,) = programs
    fold = stages.fold_of(program)
    axis = len(batch) + fold.axis
    tracks = batch[:axis] + batch[axis + 1 :]
    moved = (batch[axis], *tracks)

    def axis_first(operand: Operand) -> NDArray[Any]:
        array = arrays[operand.name]
        return np.moveaxis(array[(None,) * (len(batch) + operand.row_axes - array.ndim)], axis, 0)

    given = {operand.name: axis_first(operand) for operand in program.inputs}
    states = _terms(program, moved, given)
    if fold.is_scan:
        _scan(stages.combine_map(program), states)
        batch, outputs = moved, [axis_first(operand) for operand in program.outputs]
    else:
        states = _reduce(stages.combine_map(program), states)
        given = {name: array[0, ...] for name, array in given.items()}
        batch, outputs = tracks, [arrays[operand.name] for operand in program.outputs]
    given |= {o.name: state for o, state in zip(stages.state_operands(fold, "total"), states)}
    finish = stages.finish_map(program)
    interpreter.run(finish, batch, [*(given[o.name] for o in finish.inputs), *outputs])


def _terms(program: Program, batch: Shape, inputs: Named) -> States:
    term = stages.term_map(program)
    # Each component lies in one piece, as the interpreter reads and writes it.
    states = [np.moveaxis(np.empty((*o.shape, *batch), o.dtype), 0, -1) for o in term.outputs]
    looks_back = bool(set(term.inputs) - set(program.inputs))
    spans = [(slice(0, 1),) * 2, (slice(1, None), slice(0, -1))]
    for own, earlier in spans if looks_back else [(slice(None),) * 2]:
        given = {stages.given_name(AT_START): np.array(own.start == 0, np.float32)}
        for name, array in inputs.items():
            given[name] = array[own] if len(array) > 1 else array
            given[stages.given_name(PREVIOUS + name)] = array[earlier] if len(array) > 1 else array
        _map(term, [given[o.name] for o in term.inputs], [state[own] for state in states])
    return states


def _map(program: Program, inputs: States, outputs: States) -> None:
    if outputs[0].size:
        interpreter.run(program, outputs[0].shape[:-1], inputs + outputs)


def _scan(combine: Program, states: States) -> None:
    """Brent and Kung's tree, in place: twice the work of a loop, in 2 log₂ n maps."""

    def every_other(first: int) -> None:
        own = [state[first::2] for state in states]
        _map(combine, [state[first - 1 : -1 : 2] for state in states] + own, own)

    if len(states[0]) > 1:
        every_other(1)
        _scan(combine, [state[1::2] for state in states])
        every_other(2)


def _reduce(combine: Program, states: States) -> States:
    while (count := len(states[0])) > 1:
        half = (count + 1) // 2
        own = [state[: count - half] for state in states]
        _map(combine, own + [state[half:] for state in states], own)
        states = [state[:half] for state in states]
    return [state[0] for state in states]
