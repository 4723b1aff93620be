"""`blend`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from quatgpu_kernels.formulas import blends
from quatgpu_kernels.tracing.operation import NUMBER, AnyOperation, Kind

from .._dispatch import Call, Operand, Recipe, Steps, one_graph_node, shape_of
from .._typing import AnyArray, Precision
from ._pose import Pose

#: A kernel's arguments are limited, and so are a processor's registers.
_POSES_AT_A_TIME = 8


def _recipe(
    count: int, kinds: Mapping[str, Kind], blender: Callable[[int, range], AnyOperation]
) -> Recipe:
    def body(steps: Steps, weights: Operand, *arrays: Operand) -> Any:
        sums = None
        for first in range(0, count, _POSES_AT_A_TIME):
            poses = range(first, min(first + _POSES_AT_A_TIME, count))
            own = arrays[poses.start * len(kinds) : poses.stop * len(kinds)]
            step = steps.run if poses.stop < count else steps.finish
            sums = step(blender(count, poses), weights[..., None, :], sums, *own)
        return sums

    each = {f"poses[{i}].{name}": kind for i in range(count) for name, kind in kinds.items()}
    return Recipe("blend", {"weights": blends.weights_of(count)} | each, body)


@cache
def _recipes(count: int) -> tuple[Recipe, Recipe]:
    return (
        _recipe(count, blends.NODE, blends.node_blender),
        _recipe(count, {"morph_weights": NUMBER}, blends.weight_blender),
    )


def _check_sizes(rotations: Sequence[AnyArray], morphs: Sequence[AnyArray]) -> None:
    """A pose of one node would broadcast, and so hide a mistake."""
    nodes = [shape_of(array)[-2:-1] for array in rotations]
    slots = [shape_of(array)[-1:] or (0,) for array in morphs]
    for what, sizes in (("nodes", nodes), ("morph weights", slots)):
        for i, size in enumerate(sizes):
            if not size:
                raise ValueError(f"blend: poses[{i}].rotations must have shape (..., N, 4)")
            if size != sizes[0]:
                raise ValueError(
                    f"blend: poses[0] has {sizes[0][0]} {what}, but poses[{i}] has {size[0]}"
                )


@one_graph_node
def _blend(
    weights: AnyArray, *arrays: AnyArray, out: Pose | None, **keywords: Any
) -> tuple[AnyArray, ...]:
    """Each pose is four arrays here, the last being its morph weights. So is the result."""
    morphs, nodes = arrays[3::4], [array for i, array in enumerate(arrays) if i % 4 < 3]
    _check_sizes(arrays[::4], morphs)
    has_morphs = all(array is not None for array in morphs)
    if has_morphs and out is not None and out.morph_weights is None:
        if shape_of(morphs[0])[-1:] != (0,):
            raise ValueError("blend: the poses have morph weights, so out must have them too")
        has_morphs = False
    of_nodes, of_morphs = _recipes(len(morphs))
    blended = Call(out=out and tuple(out), **keywords).run_any(of_nodes, weights, *nodes)
    if not has_morphs:
        return *blended, None
    return *blended, Call(out=out and out.morph_weights, **keywords).run(
        of_morphs, weights, *morphs
    )


def blend(
    poses: Sequence[Pose],
    weights: AnyArray,
    *,
    out: Pose | None = None,
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> Pose:
    """Return one pose from several of the same rig.

    Rotations blend as in `mean`, whatever their signs. Translations, scales and morph weights
    blend linearly.

    Parameters
    ----------
    poses
        Each of shape (..., N, ...). They broadcast. Either all have morph weights, or none.
    weights : (..., len(poses))
        The same for every node. Only their ratios matter. A negative one gives NaN, and so does a
        total of zero.
    out
        A pose to write to, which may be one of `poses`.

    Examples
    --------
    >>> still = qg.animation.Pose([[1, 0, 0, 0]], [[0, 0, 0]], [[1, 1, 1]])
    >>> moved = qg.animation.Pose([[0, 0, 0, 1]], [[4, 0, 0]], [[1, 1, 1]])
    >>> qg.animation.blend([still, moved], [3, 1]).translations
    array([[1., 0., 0.]])
    """
    if isinstance(poses, Pose) or not len(poses) or not all(isinstance(p, Pose) for p in poses):
        raise TypeError("blend: poses must be a list of one Pose or more")
    if out is not None and not isinstance(out, Pose):
        raise TypeError(f"blend: out must be a Pose, got {type(out).__name__}")
    arrays = [array for pose in poses for array in (*pose, pose.morph_weights)]
    keywords = {"dtype": dtype, "scalar_first": scalar_first, "backend": backend, "check": check}
    *nodes, morphs = _blend(weights, *arrays, out=out, **keywords)
    return Pose(*nodes, morph_weights=morphs) if out is None else out
