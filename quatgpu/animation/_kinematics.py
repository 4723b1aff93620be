"""Between the local and the world poses of a hierarchy."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from quatgpu_kernels.formulas import skeletons
from quatgpu_kernels.tracing.operation import POSITION, ROTATION, VECTOR

from .._dispatch import (
    Call,
    Operand,
    Steps,
    host_values,
    recipe,
)
from .._typing import Array, Host, Precision
from ._hierarchy import depth_of


def _rounds(
    steps: Steps, parents: Any, depth: int | None, **poses: Any
) -> Iterator[tuple[Any, bool]]:
    """Check the hierarchy now. Then yield each round's ancestors, and whether it is the last."""
    if len(parents.shape) != 1:
        raise ValueError(f"{steps.name}: parents must have shape (J,), got {parents.shape}")
    for name, pose in poses.items():
        if pose is not None and pose.shape[-2:-1] != parents.shape:
            raise ValueError(
                f"{steps.name}: {name} must have shape (..., {parents.size}, {pose.shape[-1]}), "
                f"a row for each of parents, got {pose.shape}"
            )
    return _jumps(steps, parents, parents.size if depth is None else depth)


def _depth(call: str, parents: Any) -> tuple[int | None]:
    """Parents on a GPU cannot be looked at, so they may be one long chain."""
    known = host_values(call, "parents", parents)
    is_valid = known is not None and known.ndim == 1 and known.dtype.kind in "iu"
    return (depth_of(known, call) if known is not None and is_valid else None,)


def _jumps(steps: Steps, parents: Any, depth: int) -> Iterator[tuple[Any, bool]]:
    reach = 1
    while reach == 1 or reach < depth:
        above, reach = steps.run(skeletons.ancestors, parents, parents), reach * skeletons.REACH
        yield above, reach >= depth
        parents = above[:, -1]


def _tables(*poses: Any, row_axes: int = 1) -> list[Any]:
    """Each joint's row may read those of the other joints of its own frame."""
    return [pose[(..., None, *[slice(None)] * (row_axes + 1))] for pose in poses]


@recipe("forward_kinematics", parents=POSITION, rotations=ROTATION, translations=VECTOR)
def _forward_kinematics(steps: Steps, links: Operand, *rest: Any) -> Any:
    *pose, depth = rest
    rounds = _rounds(steps, links, depth, rotations=pose[0], translations=pose[1])
    for above, last in rounds:
        step = steps.finish if last else steps.run
        pose = step(skeletons.forward_kinematics, *pose, *_tables(*pose), above, options=(last,))
    return pose


def forward_kinematics(
    parents: Array | Host,
    rotations: Array | Host,
    translations: Array | Host,
    *,
    out: tuple[Array, Array] | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> tuple[Array, Array]:
    """Return the world pose of every joint, from the local ones.

    Parameters
    ----------
    parents : (J,)
        Each joint's parent, in any order. A root's is -1.
    rotations : (..., J, 4)
        Of any length, relative to the parent.
    translations : (..., J, 3)
        In the parent's frame.

    Returns
    -------
    rotations : (..., J, 4)
        Of unit length.
    positions : (..., J, 3)

    Examples
    --------
    >>> turn, bone = [1, 0, 0, 1], [1, 0, 0]
    >>> qg.animation.forward_kinematics([-1, 0, 1], [turn] * 3, [bone] * 3)[1].round(9)
    array([[1., 0., 0.],
           [1., 1., 0.],
           [0., 1., 0.]])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    options = _depth("forward_kinematics", parents)
    return call.run_pair(_forward_kinematics, parents, rotations, translations, options=options)


@recipe("to_local", parents=POSITION, rotations=ROTATION, positions=VECTOR)
def _to_local(steps: Steps, links: Operand, *rest: Any) -> Any:
    *pose, depth = rest
    *_, (above, _) = _rounds(steps, links, depth, rotations=pose[0], positions=pose[1])
    return steps.finish(skeletons.to_local, *pose, *_tables(*pose), links, above)


def to_local(
    parents: Array | Host,
    rotations: Array | Host,
    positions: Array | Host,
    *,
    out: tuple[Array, Array] | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> tuple[Array, Array]:
    """Return the local pose of every joint, from the world ones. It undoes `forward_kinematics`.

    Parameters
    ----------
    parents : (J,)
        Each joint's parent, in any order. A root's is -1.
    rotations : (..., J, 4)
    positions : (..., J, 3)

    Returns
    -------
    rotations : (..., J, 4)
        Of unit length.
    translations : (..., J, 3)

    Examples
    --------
    >>> qg.animation.to_local([-1, 0], [[1, 0, 0, 1]] * 2, [[1, 0, 0], [1, 1, 0]])[1]
    array([[1., 0., 0.],
           [1., 0., 0.]])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    options = _depth("to_local", parents)
    return call.run_pair(_to_local, parents, rotations, positions, options=options)


@recipe("world_matrices", parents=POSITION, **skeletons.local_matrix.kinds)
def _world_matrices(steps: Steps, links: Operand, *rest: Any) -> Any:
    *pose, depth = rest
    rounds = list(_rounds(steps, links, depth, **dict(zip(skeletons.local_matrix.kinds, pose))))
    steps.verify(skeletons.local_matrix, *pose)
    m = steps.run(skeletons.local_matrix, *pose)
    for above, last in rounds:
        step = steps.finish if last else steps.run
        m = step(skeletons.world_matrices, m, *_tables(m, row_axes=2), above, options=(last,))
    return m


def world_matrices(
    parents: Array | Host,
    rotations: Array | Host,
    translations: Array | Host,
    *,
    scales: Array | Host | None = None,
    out: Array | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Array:
    """Return each joint's world matrix: its parent's, times translation, rotation and scale.

    Parameters
    ----------
    parents : (J,)
        Each joint's parent, in any order. A root's is -1.
    rotations : (..., J, 4)
        Of any length, relative to the parent.
    translations : (..., J, 3)
        In the parent's frame.
    scales : (..., J, 3)
        Along the joint's own axes, as in glTF. Under an uneven scale, children shear.

    Returns
    -------
    (..., J, 4, 4)
        For column vectors.

    Examples
    --------
    >>> pose = [[1, 0, 0, 0]] * 2, [[0, 0, 0], [1, 1, 1]]
    >>> qg.animation.world_matrices([-1, 0], *pose, scales=[[2, 3, 4], [1, 1, 1]])[1, :, 3]
    array([2., 3., 4., 1.])
    """
    call = Call(out=out, dtype=dtype, scalar_first=scalar_first, backend=backend, check=check)
    options = _depth("world_matrices", parents)
    return call.run(_world_matrices, parents, rotations, translations, scales, options=options)
