"""A scan or a reduction on host arrays of any size, a bounded number of rows at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..ir.folds import AT_START, PREVIOUS
from ..tracing import stages
from ..tracing.operation import Operand, Program
from .layout import Shape, blocks, box_shape, cut

#: Arrays by their operands' names.
Named: TypeAlias = Mapping[str, NDArray[Any]]
#: It runs some programs on one chunk, in order. They have their inputs in common.
RunChunk: TypeAlias = Callable[[Sequence[Program], Shape, Named], None]

# With fewer entries of each track than this, a chunk would be mostly carries.
_FEWEST_ENTRIES = 64


def run_in_chunks(
    run: RunChunk, most_rows: int, program: Program, batch: Shape, arrays: Named
) -> None:
    fold = stages.fold_of(program)
    axis, length = len(batch) + fold.axis, batch[fold.axis]
    entries = min(length, max(most_rows // math.prod(batch[axis + 1 :]), _FEWEST_ENTRIES))
    for tracks in blocks(batch[:axis] + batch[axis + 1 :], max(most_rows // entries, 1)):
        box = (*tracks[:axis], slice(0, length), *tracks[axis:])
        parts = {o.name: cut(arrays[o.name], o, box) for o in program.inputs}
        written: Any = (*(box if fold.is_scan else tracks), ...)
        parts |= {o.name: arrays[o.name][written] for o in program.outputs}
        if entries == length:
            run([program], box_shape(box), parts)
        else:
            _LongTracks(run, most_rows, program, box_shape(box), parts).fold(entries)


class _LongTracks:
    """Tracks that take several chunks each."""

    def __init__(
        self, run: RunChunk, most_rows: int, program: Program, batch: Shape, arrays: Named
    ) -> None:
        self.run, self.most_rows, self.batch, self.arrays = run, most_rows, batch, arrays
        self.program, self.parts = program, stages.fold_of(program)
        self.axis = len(batch) + self.parts.axis

    def fold(self, entries: int) -> None:
        explicit, length = stages.without_looking_back(self.program), self.batch[self.axis]
        # The first entry has none before it, so where that matters it is a chunk of its own.
        second = 1 if set(explicit.inputs) - set(self.program.inputs) else entries
        starts = [0, *range(second, length, entries)]
        spans = [slice(*ends) for ends in zip(starts, [*starts[1:], length])]
        (self._scan if self.parts.is_scan else self._reduce)(explicit, spans)

    def _scan(self, explicit: Program, spans: Sequence[slice]) -> None:
        carry: Named = {}
        for span in spans:
            stage = stages.from_carry(explicit) if carry else explicit
            last = self._states(1)
            results = {o.name: self._part(o, span) for o in explicit.outputs}
            given = {**self._inputs(span), **carry, **results, **self._named("last", last, 0)}
            # The state comes first, since the results may take the place of an input.
            self.run([stages.final_state(stage), stage], self._shape(span), given)
            carry = self._named("carry", last, slice(None))

    def _reduce(self, explicit: Program, spans: Sequence[slice]) -> None:
        totals = self._states(len(spans))
        for i, span in enumerate(spans):
            given = {**self._inputs(span), **self._named("out", totals, i)}
            self.run([stages.run_totals(explicit)], self._shape(span), given)
        given = {**self.arrays, **self._inputs(slice(0, 1))}
        given |= self._named("run", totals, slice(None))
        batch = self._shape(slice(0, len(spans)))
        run_in_chunks(self.run, self.most_rows, stages.joined_totals(explicit), batch, given)

    def _shape(self, span: slice) -> Shape:
        return (*self.batch[: self.axis], span.stop - span.start, *self.batch[self.axis + 1 :])

    def _part(self, operand: Operand, span: slice) -> NDArray[Any]:
        box = [span if i == self.axis else slice(0, size) for i, size in enumerate(self.batch)]
        return cut(self.arrays[operand.name], operand, box)

    def _inputs(self, span: slice) -> Named:
        earlier = slice(span.start - 1, span.stop - 1) if span.start else span
        arrays = {stages.given_name(AT_START): np.array(span.start == 0, np.float32)}
        for operand in self.program.inputs:
            arrays[operand.name] = self._part(operand, span)
            arrays[stages.given_name(PREVIOUS + operand.name)] = self._part(operand, earlier)
        return arrays

    def _states(self, count: int) -> list[NDArray[Any]]:
        batch = self._shape(slice(0, count))
        return [np.empty(batch + o.shape, o.dtype) for o in stages.state_operands(self.parts, "")]

    def _named(self, role: str, states: Sequence[NDArray[Any]], entry: int | slice) -> Named:
        operands, index = stages.state_operands(self.parts, role), (slice(None),) * self.axis
        return {o.name: state[(*index, entry)] for o, state in zip(operands, states)}
