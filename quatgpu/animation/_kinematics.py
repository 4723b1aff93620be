"""Between the local and the world poses of a hierarchy."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from quatgpu_kernels.formulas import skeletons
from quatgpu_kernels.tracing.operation import POSITION, ROTATION, VECTOR

from .._call import OldCall
from .._typing import Array, Host, Precision
from . import _joint_by_joint
from ._hierarchy import depth_of


def _rounds(call: OldCall, parents: Any, **poses: Any) -> Iterator[tuple[Any, bool]]:
    """Check the hierarchy now. Then yield each round's ancestors, and whether it is the last."""
    if len(parents.shape) != 1:
        raise ValueError(f"{call.name}: parents must have shape (J,), got {parents.shape}")
    for name, pose in poses.items():
        if pose is not None and pose.shape[-2:-1] != parents.shape:
            raise ValueError(
                f"{call.name}: {name} must have shape (..., {parents.size}, {pose.shape[-1]}), "
                f"a row for each of parents, got {pose.shape}"
            )
    # Parents on a GPU cannot be looked at, so they may be one long chain.
    depth = depth_of(parents, call.name) if isinstance(parents, np.ndarray) else parents.size
    return _jumps(call, parents, depth)


def _jumps(call: OldCall, parents: Any, depth: int) -> Iterator[tuple[Any, bool]]:
    reach = 1
    while reach == 1 or reach < depth:
        above, reach = call.run(skeletons.ancestors, parents, parents), reach * skeletons.REACH
        yield above, reach >= depth
        parents = above[:, -1]


def _tables(*poses: Any, row_axes: int = 1) -> list[Any]:
    """Each joint's row may read those of the other joints of its own frame."""
    return [pose[(..., None, *[slice(None)] * (row_axes + 1))] for pose in poses]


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
    kinds = {"parents": POSITION, "rotations": ROTATION, "translations": VECTOR}
    values = (parents, rotations, translations)
    with OldCall(
        "forward_kinematics", kinds, values, out, dtype, scalar_first, backend, check
    ) as call:
        links, *pose = call.arrays
        rounds = _rounds(call, links, rotations=pose[0], translations=pose[1])
        if call.is_on_simd and links.size and (links < np.arange(links.size)).all():
            world = _joint_by_joint.world_pose(call, links, *pose)
            if not check or all(np.isfinite(part).all() for part in world):
                return call.give(*world)
        for above, last in rounds:
            step = call.finish if last else call.run
            pose = step(
                skeletons.forward_kinematics, *pose, *_tables(*pose), above, options=(last,)
            )
        return pose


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
    kinds = {"parents": POSITION, "rotations": ROTATION, "positions": VECTOR}
    with OldCall(
        "to_local", kinds, (parents, rotations, positions), out, dtype, scalar_first, backend, check
    ) as call:
        links, *pose = call.arrays
        *_, (above, _) = _rounds(call, links, rotations=pose[0], positions=pose[1])
        return call.finish(skeletons.to_local, *pose, *_tables(*pose), links, above)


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
    kinds = {"parents": POSITION} | skeletons.local_matrix.kinds
    values = (parents, rotations, translations, scales)
    with OldCall("world_matrices", kinds, values, out, dtype, scalar_first, backend, check) as call:
        links, *pose = call.arrays
        rounds = list(_rounds(call, links, **dict(zip(skeletons.local_matrix.kinds, pose))))
        call.verify(skeletons.local_matrix, *pose)
        m = call.run(skeletons.local_matrix, *pose)
        for above, last in rounds:
            step = call.finish if last else call.run
            m = step(skeletons.world_matrices, m, *_tables(m, row_axes=2), above, options=(last,))
        return m
