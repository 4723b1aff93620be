"""The programs that a scan or a reduction is cut into, so that its parts can run side by side.

A track is cut into runs. `run_totals` folds each run. For a reduction, `joined_totals` folds those
in turn. For a scan, `carries` finds the state before each run, and `from_carry` goes on from there.
A back end with no loop of its own uses three plain maps instead.

Each program takes only the inputs that it reads, so arrays are matched to them by name.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from ..ir.folds import AT_START, PREVIOUS, Fold, Values, at_start, previous
from ..ir.graph import FLOAT32, Value, constant, where
from ..ir.passes import rewrite
from .operation import Operand, Program

_kept = lru_cache(maxsize=256)


def fold_of(program: Program) -> Fold:
    if program.fold is None:
        raise TypeError(f"{program.name} is neither a scan nor a reduction")
    return program.fold


def state_operands(fold: Fold, role: str) -> tuple[Operand, ...]:
    """The arrays that hold `fold.state(role)`: one for each type."""
    sizes = Counter((x.data[0], x.dtype) for x in fold.state(role))
    return tuple(Operand(name, (size,), dtype) for (name, dtype), size in sizes.items())


def read_by(values: Sequence[Value], operands: Sequence[Operand]) -> tuple[Operand, ...]:
    """Those of the operands that these values read, at their own entry or the one before."""
    names = frozenset().union(*(value.sources for value in values))
    return tuple(o for o in operands if o.name in names or PREVIOUS + o.name in names)


def looked_back_at(program: Program) -> tuple[Operand, ...]:
    """The inputs that the term also reads one entry earlier."""
    names = frozenset().union(*(value.sources for value in fold_of(program).term))
    return tuple(o for o in program.inputs if PREVIOUS + o.name in names)


def _stage(
    name: str,
    inputs: Sequence[Operand],
    outputs: tuple[Operand, ...],
    values: Values,
    fold: Fold | None = None,
) -> Program:
    everything = (*values, *fold.start, *fold.term) if fold else values
    return Program(name, read_by(everything, inputs), outputs, values, fold)


@_kept
def run_totals(program: Program) -> Program:
    """A reduction that leaves the terms of a run combined, and not finished."""
    fold = fold_of(program)
    own = fold._replace(is_scan=False, start=fold.identity)
    outputs = state_operands(fold, "out")
    return _stage(f"{_stem(program)}_totals", program.inputs, outputs, fold.state("total"), own)


@_kept
def joined_totals(program: Program) -> Program:
    """A reduction with the same results, whose entries are the `run_totals`."""
    fold = fold_of(program)
    own = fold._replace(term=fold.state("run"))
    inputs = dict.fromkeys(state_operands(fold, "run") + program.inputs)
    return _stage(f"{_stem(program)}_joined", list(inputs), program.outputs, program.values, own)


@_kept
def carries(program: Program) -> Program:
    """A scan whose entries are the `run_totals`, and which gives the state before each."""
    fold = fold_of(program)
    before = zip(fold.identity, previous(fold.state("run")))
    own = fold._replace(term=tuple(where(at_start(), *pair) for pair in before))
    inputs = list(dict.fromkeys(state_operands(fold, "run") + program.inputs))
    outputs = state_operands(fold, "out")
    return _stage(f"{_stem(program)}_carries", inputs, outputs, fold.state("total"), own)


@_kept
def from_carry(program: Program) -> Program:
    """The same fold, but each track starts from a state that is passed in."""
    fold = fold_of(program)
    own = fold._replace(start=fold.state("carry"))
    inputs = list(dict.fromkeys(state_operands(fold, "carry") + program.inputs))
    return _stage(program.name, inputs, program.outputs, program.values, own)


@_kept
def without_terms(program: Program) -> Program:
    """What is left of a scan for a back end that has kept its terms."""
    fold = fold_of(program)
    own = fold._replace(term=fold.identity)
    return _stage(program.name, program.inputs, program.outputs, program.values, own)


@_kept
def final_state(program: Program) -> Program:
    """A reduction that gives the state in which a scan ends."""
    fold = fold_of(program)
    own, outputs = fold._replace(is_scan=False), state_operands(fold, "last")
    return _stage(f"{program.name}_last", program.inputs, outputs, fold.state("total"), own)


def _stem(program: Program) -> str:
    return program.name.removesuffix("_carries").removesuffix("_joined")


@_kept
def without_looking_back(program: Program) -> Program:
    """The same fold, with `previous` and `at_start` as inputs that the caller must supply."""

    def renamed(value: Value) -> Value:
        return value.reading(given_name(value.data[0])) if value.op == "input" else value

    fold = fold_of(program)
    own = fold._replace(term=tuple(rewrite(fold.term, renamed)))
    extra = [o._replace(name=given_name(PREVIOUS + o.name)) for o in program.inputs]
    extra.append(Operand(given_name(AT_START), (), FLOAT32))
    return _stage(program.name, [*program.inputs, *extra], program.outputs, program.values, own)


def given_name(name: str) -> str:
    """What `without_looking_back` calls an input."""
    return f"given_{name}" if name == AT_START or name.startswith(PREVIOUS) else name


@_kept
def term_map(program: Program) -> Program:
    """From the inputs of `without_looking_back`, each entry's term."""
    explicit = without_looking_back(program)
    fold = fold_of(explicit)
    return _stage(f"{program.name}_term", explicit.inputs, state_operands(fold, "out"), fold.term)


@_kept
def combine_map(program: Program) -> Program:
    """It takes the earlier state's arrays, and then the later one's."""
    fold = fold_of(program)
    inputs = state_operands(fold, "earlier") + state_operands(fold, "later")
    return Program(f"{program.name}_combine", inputs, state_operands(fold, "out"), fold.combine)


@_kept
def finish_map(program: Program) -> Program:
    """From the combined terms, as `state("total")`, the results."""
    fold, values = fold_of(program), program.values
    if fold.is_scan or fold.start != fold.identity:
        values = fold.finished(values, fold.combined(fold.start, fold.state("total")))
    inputs = state_operands(fold, "total") + program.inputs
    return _stage(f"{program.name}_finish", inputs, program.outputs, values)


@_kept
def of_nothing(program: Program) -> Program:
    """A map with no inputs, which gives a reduction's results for tracks with no entries."""

    def as_zero(value: Value) -> Value:
        return constant(0, value.dtype) if value.op == "input" else value

    fold = fold_of(program)
    values = tuple(rewrite(fold.finished(program.values, fold.start), as_zero))
    return Program(f"{program.name}_of_nothing", (), program.outputs, values)
