"""An array of parents: checking it, and running a formula over its tree."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.backends.trees import depths
from quatgpu_kernels.formulas import skeletons
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.tracing.operation import AnyOperation
from quatgpu_kernels.tracing.trees import SHORT_REACH

from .._dispatch import Constant, Operand, Steps, host_values
from .._frameworks import Held

# On a GPU each joint walks to its root by itself. Deeper than this, two shorter walks do less work.
_LONGEST_WALK = 64


def depth_of(parents: NDArray[Any], where: str, what: str = "joint") -> int:
    """The number of joints on the longest path to a root. A cycle or a bad index is an error."""
    count = len(parents)
    if (outside := (parents < -1) | (parents >= count)).any():
        i = outside.argmax()
        raise ValueError(
            f"{where}: parents[{i}] is {parents[i]}, but must be from -1 to {count - 1}"
        )
    if not (levels := depths(parents)).all():
        inside = levels.argmin()
        for _ in range(count):  # It may only hang from the cycle.
            inside = parents[inside]
        raise ValueError(f"{where}: its parents form a cycle, through {what} {inside}")
    return int(levels.max(initial=0))


@lru_cache(maxsize=256)
def _checked(call: str, stored: bytes, dtype: DType) -> tuple[Constant, int]:
    parents = np.frombuffer(stored, dtype)
    return Constant(parents), depth_of(parents, call)


def known_tree(call: str, parents: object, *poses: object) -> tuple[object, int | None]:
    """The parents to pass on, and the tree's depth if they can be looked at.

    Equal parents on the host are checked once, and go up to a GPU once.
    """
    known = host_values(call, "parents", parents)
    if known is None or known.ndim != 1 or known.dtype.kind not in "iu":
        return parents, None
    constant, depth = _checked(call, known.tobytes(), known.dtype)
    for pose in poses:
        if pose is not None and not isinstance(pose, np.ndarray | list | tuple):
            return constant, depth
    return parents, depth  # They may be the one argument that lends its kind to the result.


def check_joints(steps: Steps, parents: Operand, depth: int | None, **poses: Operand) -> None:
    if len(parents.shape) != 1:
        raise ValueError(f"{steps.name}: parents must have shape (J,), got {parents.shape}")
    for name, pose in poses.items():
        if pose is not None and pose.shape[-2:-1] != parents.shape:
            raise ValueError(
                f"{steps.name}: {name} must have shape (..., {parents.size}, {pose.shape[-1]}), "
                f"a row for each of parents, got {pose.shape}"
            )
    if depth is None:
        steps.require(partial(depth_of, where=steps.name), parents)


def with_tables(op: AnyOperation, arrays: Sequence[Operand]) -> list[Operand]:
    """The arrays, and then each again as the table of all the joints of a frame."""
    tables = [
        None if array is None else array[(..., None, *[slice(None)] * (len(kind.shape) + 1))]
        for array, kind in zip(arrays, op.kinds.values())
    ]
    return [*arrays, *tables]


def _reach(steps: Steps, arrays: Sequence[Operand], depth: int) -> int | None:
    """How many joints one round takes in, or None for all of them."""
    present = [array for array in arrays if array is not None]
    if any(isinstance(array, Held) for array in present):
        return max(min(depth, SHORT_REACH), 1)
    if depth <= _LONGEST_WALK or all(map(steps.is_on_host, present)):
        return None
    return math.isqrt(depth - 1) + 1


def from_the_roots(
    steps: Steps,
    last_step: Callable[..., Any],
    ops: tuple[AnyOperation, AnyOperation],
    parents: Operand,
    depth: int | None,
    arrays: Sequence[Operand],
) -> Any:
    """Run a scan over the tree: the first of `ops`, and the second in any later rounds."""
    op, left = ops[0], parents.size if depth is None else depth
    reach = _reach(steps, [parents, *arrays], left)
    while reach is not None and left > reach:
        inputs = [*with_tables(op, arrays), parents, parents]
        steps.verify(op, *inputs, options=(reach, False))
        partial_results = steps.run(op, *inputs, options=(reach, False))
        arrays = partial_results if isinstance(partial_results, tuple) else [partial_results]
        parents = steps.run(skeletons.ancestors, parents, parents, options=(reach,))
        op, left = ops[1], -(-left // reach)
    return last_step(op, *with_tables(op, arrays), parents, parents, options=(reach, True))
