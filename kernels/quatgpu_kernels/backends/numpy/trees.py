"""A scan over a tree, by pointer jumping: each round doubles how far up a joint has looked."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...tracing.trees import TreeScan
from ..layout import Shape, blocks, box_shape, cut
from ..protocol import Step
from ..views import Buffers, Layout
from . import interpreter


def bind(tree: TreeScan, batch: Shape, layouts: Sequence[Layout]) -> Step:
    by_operand, joints = dict(zip(tree.program.operands, layouts)), batch[-1]
    (state,) = tree.term.outputs

    def launch(buffers: Buffers, _queue: object) -> None:
        arrays = {operand: layout.on_host(buffers) for operand, layout in by_operand.items()}
        for frames in blocks(batch[:-1], max(interpreter.BLOCK_ROWS // joints, 1)):
            box = (*frames, slice(0, joints))
            shape = box_shape(box)
            rows = [cut(arrays[operand], operand, box) for operand in tree.term.inputs]
            # Each component of a joint lies together for all the frames.
            states = np.empty((state.size, joints, *shape[:-1]), state.dtype)
            as_rows = np.moveaxis(states, (0, 1), (-1, -2))
            interpreter.run(tree.term, shape, [*rows, as_rows])
            above = arrays[tree.parent].astype(np.int64)
            for _ in range(joints.bit_length()):
                if not (below := np.flatnonzero(above >= 0)).size:
                    break
                pair = [np.moveaxis(states.take(i, 1), 0, -1) for i in (above[below], below)]
                for component, column in zip(states, interpreter.evaluate(tree.combine, pair)):
                    component[below] = column
                above[below] = above[above[below]]
            results = [arrays[operand][box] for operand in tree.program.outputs]
            interpreter.run(tree.finish, shape, [*rows, as_rows, *results])

    return Step(launch)
