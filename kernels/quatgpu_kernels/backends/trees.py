"""What the CPU back ends share to run a scan over a tree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..tracing.operation import Program
from ..tracing.trees import TreeScan, tree_scan_of
from .layout import Shape
from .views import Layout


def tree_scan(program: Program, batch: Shape, layouts: Sequence[Layout]) -> TreeScan | None:
    """The program's parts, if it scans a tree, and each frame of the batch has that whole tree."""
    if (tree := tree_scan_of(program)) is None:
        return None
    pairs = list(zip(program.inputs, layouts))
    lengths = {layout.shape[-operand.row_axes] for operand, layout in pairs if operand.table}
    parents = layouts[program.inputs.index(tree.parent)]
    return tree if parents.shape == batch[-1:] and lengths == {parents.size} else None


def depths(parents: NDArray[Any]) -> NDArray[np.int64]:
    """The joints on each one's path to its root, or 0 if it has none."""
    count = len(parents)
    # Two more entries are their own parents: one for all that are out of range, and one for -1.
    above = np.where((parents >= -1) & (parents < count), parents.astype(np.int64), count)
    above, joints = np.append(above, [count, -1]), np.append(np.ones(count, np.int64), [0, 0])
    for _ in range(count.bit_length()):
        above, joints = above[above], joints + joints[above]
    return np.where(above < 0, joints, 0)[:count]
