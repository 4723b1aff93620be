"""Between the local and the world poses of a hierarchy."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from quatgpu_kernels.formulas import skeletons
from quatgpu_kernels.tracing.operation import POSITION, ROTATION, VECTOR

from .._dispatch import Call, Operand, Steps, one_graph_node, recipe
from .._typing import Array, Host, Precision
from ._hierarchy import check_joints, from_the_roots, known_tree, with_tables


@recipe("forward_kinematics", parents=POSITION, rotations=ROTATION, translations=VECTOR)
def _forward_kinematics(
    steps: Steps, parents: Operand, rotations: Operand, translations: Operand, depth: int | None
) -> Any:
    check_joints(steps, parents, depth, rotations=rotations, translations=translations)
    ops = skeletons.forward_kinematics, skeletons.forward_kinematics
    return from_the_roots(steps, steps.finish, ops, parents, depth, [rotations, translations])


@one_graph_node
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
    links, depth = known_tree("forward_kinematics", parents, rotations, translations)
    return call.run_pair(_forward_kinematics, links, rotations, translations, options=(depth,))


@recipe("to_local", parents=POSITION, rotations=ROTATION, positions=VECTOR)
def _to_local(
    steps: Steps, parents: Operand, rotations: Operand, positions: Operand, depth: int | None
) -> Any:
    check_joints(steps, parents, depth, rotations=rotations, positions=positions)
    end = steps.run(skeletons.ancestors, parents, parents) if depth is None else None
    poses = with_tables(skeletons.to_local, [rotations, positions])
    return steps.finish(skeletons.to_local, *poses, parents, end)


@one_graph_node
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
    links, depth = known_tree("to_local", parents, rotations, positions)
    return call.run_pair(_to_local, links, rotations, positions, options=(depth,))


def world_steps(
    steps: Steps,
    last_step: Callable[..., Any],
    parents: Operand,
    depth: int | None,
    rotations: Operand,
    translations: Operand,
    scales: Operand | None,
) -> Any:
    """`world_matrices` within a recipe. `last_step` is `steps.run` or `steps.finish`."""
    pose = {"rotations": rotations, "translations": translations, "scales": scales}
    check_joints(steps, parents, depth, **pose)
    ops = skeletons.world_matrices, skeletons.chained_matrices
    return from_the_roots(steps, last_step, ops, parents, depth, list(pose.values()))


@recipe(
    "world_matrices",
    parents=POSITION,
    rotations=ROTATION,
    translations=VECTOR,
    scales=skeletons.SCALES,
)
def _world_matrices(steps: Steps, parents: Operand, *rest: Any) -> Any:
    *pose, depth = rest
    return world_steps(steps, steps.finish, parents, depth, *pose)


@one_graph_node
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
    links, depth = known_tree("world_matrices", parents, rotations, translations, scales)
    return call.run(_world_matrices, links, rotations, translations, scales, options=(depth,))
