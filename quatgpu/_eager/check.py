"""`check=True`: find the first row with no answer, and say why. Nothing has been written yet."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.backends.layout import Shape, blocks, box_shape, cut
from quatgpu_kernels.backends.protocol import Backend, Step, bind_any
from quatgpu_kernels.backends.views import Buffers, Layout
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.numerics.storage import as_floats
from quatgpu_kernels.tracing.derived import fault_finder
from quatgpu_kernels.tracing.operation import AnyOperation, Program

from .moves import fetch

_BLOCK_ROWS = 1 << 22


def fault_check(
    call: str,
    op: AnyOperation,
    program: Program,
    batch: Shape,
    inputs: Sequence[Layout],
    backend: Backend,
    empty: Callable[[Shape, DType], Layout],
) -> Step:
    finder, searches = fault_finder(program), []
    # A scan or a reduction needs its tracks whole, and a reduction's row has no one entry to blame.
    boxes = list(blocks(batch, math.prod(batch) if program.fold else _BLOCK_ROWS))
    has_rows = program.result_batch(batch) == batch
    scratch = empty(program.result_batch(box_shape(boxes[0])), finder.outputs[0].dtype)
    for box in boxes:
        faults = scratch.reinterpreted(program.result_batch(box_shape(box)), scratch.dtype)
        parts = [cut(array, operand, box) for array, operand in zip(inputs, program.inputs)]
        searches.append(
            (box, faults, bind_any(backend, finder, box_shape(box), parts, [faults]).run)
        )

    def run(buffers: Buffers, queue: Any) -> None:
        for box, faults, search in searches:
            search(buffers, queue)
            found = fetch(faults, buffers, queue)
            if 1 in found.tobytes():  # Quicker than `any`, for one row and for many.
                first = np.unravel_index(found.argmax(), found.shape)
                index = tuple(int(part.start + i) for part, i in zip(box, first))
                one = [slice(i, i + 1) for i in index]
                rows = [
                    fetch(cut(array, operand, one), buffers, queue)
                    if has_rows and not operand.table
                    else None
                    for array, operand in zip(inputs, program.inputs)
                ]
                row = "the row" if not index else f"row {index if len(index) > 1 else index[0]}"
                raise ValueError(f"{call}: {row} has no answer: {_cause(op, program, rows)}")

    return Step(run)


def _cause(op: AnyOperation, program: Program, rows: Sequence[NDArray[Any] | None]) -> str:
    names = op.kinds if op.alias else [operand.name for operand in program.inputs]
    for name, stored in zip(names, rows):
        if stored is None:
            continue
        row = as_floats(stored)
        if np.isnan(row).any():
            return f"{name} holds NaN"
        if np.isinf(row).any():
            return f"{name} is infinite"
        if op.kinds[name].scale_free and not row.any():
            return f"{name} is zero"
    return op.undefined
