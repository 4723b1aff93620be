"""`check=True`: find the first row with no answer, and say why. Nothing has been written yet."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from quatgpu_kernels.backends.layout import Shape, blocks, box_shape, cut
from quatgpu_kernels.numerics.storage import as_floats
from quatgpu_kernels.tracing.derived import fault_finder
from quatgpu_kernels.tracing.operation import AnyOperation, Program

from ._sites import Site

_BLOCK_ROWS = 1 << 22


def raise_for_first_fault(
    call: str, site: Site, op: AnyOperation, program: Program, batch: Shape, inputs: Sequence[Any]
) -> None:
    finder = fault_finder(program)
    for box in blocks(batch, _BLOCK_ROWS):
        shape = box_shape(box)
        faults = site.empty(shape, finder.outputs[0].dtype)
        parts = [cut(array, operand, box) for array, operand in zip(inputs, program.inputs)]
        site.run(finder, shape, [*parts, faults])
        faults = site.on_host(faults)
        if faults.any():
            first = np.unravel_index(faults.argmax(), shape)
            index = tuple(int(part.start + i) for part, i in zip(box, first))
            row = "the row" if not index else f"row {index if len(index) > 1 else index[0]}"
            raise ValueError(
                f"{call}: {row} has no answer: {_cause(site, op, program, index, inputs)}"
            )


def _cause(
    site: Site, op: AnyOperation, program: Program, index: Shape, inputs: Sequence[Any]
) -> str:
    box = [slice(i, i + 1) for i in index]
    names = op.kinds if op.alias else [operand.name for operand in program.inputs]
    for name, operand, array in zip(names, program.inputs, inputs):
        if operand.table:
            continue
        row = as_floats(site.on_host(cut(array, operand, box)))
        if np.isnan(row).any():
            return f"{name} holds NaN"
        if np.isinf(row).any():
            return f"{name} is infinite"
        if op.kinds[name].scale_free and not row.any():
            return f"{name} is zero"
    return op.undefined
