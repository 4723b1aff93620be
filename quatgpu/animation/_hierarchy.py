"""Checking an array of parents."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray


def depth_of(parents: NDArray[Any], where: str, what: str = "joint") -> int:
    """The number of joints on the longest path to a root. A cycle or a bad index is an error."""
    count = len(parents)
    if (outside := (parents < -1) | (parents >= count)).any():
        i = outside.argmax()
        raise ValueError(
            f"{where}: parents[{i}] is {parents[i]}, but must be from -1 to {count - 1}"
        )
    # One more entry stands for -1, which is its own parent.
    above, depths = np.append(parents.astype(np.int64), -1), np.append(np.ones(count, np.int64), 0)
    for _ in range(count.bit_length()):
        above, depths = above[above], depths + depths[above]
    if (above >= 0).any():
        raise ValueError(f"{where}: its parents form a cycle, through {what} {above.max()}")
    return int(depths.max())
