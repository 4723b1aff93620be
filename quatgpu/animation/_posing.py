"""A mesh's vertices in the world: morphed first, and then skinned or carried by their node."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.formulas import morphs, skeletons, skinning
from quatgpu_kernels.tracing.operation import FACTOR, POSITION, optional, reshaped

from .._dispatch import Call, Constant, Operand, Steps, broadcast, recipe, shape_of
from .._frameworks.holding import must_hold
from .._typing import AnyArray
from ._mesh import Mesh, Target
from ._skinning import for_influences, skin_steps

#: One kernel unrolls so many targets. More are read from lists, in a loop.
_MOST_UNROLLED = 64
_CACHE_LINE = 64


def _planes(shape: tuple[int, ...], least: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Zeros, with a last axis that starts on a cache line and holds `least` numbers or more.

    Loads that straddle lines take twice as long. With an odd number of lines to each plane, the
    planes do not compete for one set of the cache.
    """
    lines = -(-least * dtype.itemsize // _CACHE_LINE) | 1
    memory = np.zeros((math.prod(shape) * lines + 1) * _CACHE_LINE, np.uint8)
    length = lines * _CACHE_LINE // dtype.itemsize
    return np.ndarray((*shape, length), dtype, memory, -memory.ctypes.data % _CACHE_LINE)


class MeshTables:
    """A mesh's arrays as kernels read them. Each is made, and goes up to a GPU, once."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, binding = mesh, mesh._binding
        arrays = binding.nodes, binding.inverse_binds, binding.joints, binding.weights
        self.fixed = [Constant(array) for array in (mesh.vertices, *arrays)]
        self.targets: Sequence[Target] = mesh._morph.targets if mesh._morph else ()
        if not any(len(target.shifts) for target in self.targets):
            self.targets = ()

    @property
    def _shift_type(self) -> np.dtype[Any]:
        return np.result_type(np.float32, *{target.shifts.dtype for target in self.targets})

    @cached_property
    def shifts(self) -> Constant:
        """(M, 3, V or more), so that neighbouring lanes or threads read neighbouring numbers."""
        count = len(self.mesh.vertices)
        shifts = _planes((len(self.targets), 3), count, self._shift_type)
        for plane, (vertices, own) in zip(shifts, self.targets):
            plane.T[slice(count) if vertices is None else vertices] = own
        return Constant(shifts)

    @cached_property
    def lists(self) -> tuple[Constant, Constant, Constant]:
        """The shifts that are not zero, vertex by vertex: (shifts, their targets, spans)."""
        count = len(self.mesh.vertices)
        # The first entry belongs to no vertex. It is there because a table may not be empty.
        parts = [(np.array([-1]), np.zeros(1, np.int32), np.zeros((1, 3), self._shift_type))]
        for i, (vertices, shifts) in enumerate(self.targets):
            used = np.flatnonzero(shifts.any(axis=1))
            moved = used if vertices is None else vertices[used]
            parts.append((moved, np.full(len(used), i, np.int32), shifts[used]))
        owners, targets, shifts = map(np.concatenate, zip(*parts))
        order = np.argsort(owners, kind="stable")
        edges = np.searchsorted(owners[order], np.arange(count + 1))
        spans = np.stack([edges[:-1], edges[1:]], axis=1)
        return Constant(shifts[order]), Constant(targets[order]), Constant(spans)


def _morphed(
    steps: Steps,
    last_step: Callable[..., Any],
    vertices: Operand,
    weights: Operand,
    tables: tuple[Operand, Operand | None, Operand | None],
    matrix: Operand | None,
) -> Any:
    (shifts, targets, spans), weights = tables, weights[..., None, :]
    if spans is not None:
        return last_step(morphs.morph_by_list, vertices, spans, targets, shifts, weights, matrix)
    count, shifts = weights.shape[-1], shifts.transpose((2, 0, 1))[: vertices.shape[0]]
    for first in range(0, count, _MOST_UNROLLED):
        stop = min(first + _MOST_UNROLLED, count)
        op = reshaped(morphs.morph, "shifts", (stop - first, 3))
        op = reshaped(op, "morph_weights", (stop - first,))
        step, placing = (last_step, matrix) if stop == count else (steps.run, None)
        vertices = step(op, vertices, shifts[:, first:stop], weights[..., first:stop], placing)
    return vertices


@recipe(
    "vertices",
    world=skeletons.TRANSFORM,
    vertices=FACTOR,
    nodes=POSITION,
    inverse_binds=FACTOR,
    joints=POSITION,
    weights=FACTOR,
    morph_weights=optional(FACTOR),
    shifts=optional(FACTOR),
    targets=optional(POSITION),
    spans=optional(POSITION),
)
def _vertices(
    steps: Steps,
    world: Operand,
    vertices: Operand,
    nodes: Operand,
    inverse_binds: Operand,
    joints: Operand,
    weights: Operand,
    morph_weights: Operand | None,
    shifts: Operand | None,
    targets: Operand | None,
    spans: Operand | None,
    slots: range,
    carrier: int | None,
    method: str,
) -> Any:
    """`carrier` is the node of a mesh that morphs and has no skin."""
    if morph_weights is not None:
        batches = {"pose": world.shape[:-3], "pose.morph_weights": morph_weights.shape[:-1]}
        broadcast("vertices", batches)
        own, tables = morph_weights[..., slots.start : slots.stop], (shifts, targets, spans)
        if carrier is not None:
            matrix = world[..., carrier : carrier + 1, :, :]
            return _morphed(steps, steps.finish, vertices, own, tables, matrix)
        vertices = _morphed(steps, steps.run, vertices, own, tables, None)
    joint = world[..., None, :, :, :], nodes, inverse_binds
    if method == "linear":
        matrices = steps.run(skeletons.joint_matrix, *joint)
        return skin_steps(steps, matrices, vertices, joints, weights, None, method)
    duals = steps.run(morphs.joint_dual_quaternion, *joint)[..., None, :, :]
    op = for_influences(skinning.skin_dual, joints.shape[-1:])
    return steps.finish(op, duals, vertices, joints, weights, None)


def vertices(
    call: Call[AnyArray],
    tables: MeshTables,
    world: AnyArray,
    morph_weights: AnyArray | None,
    at_rest: Constant,
    method: str,
) -> AnyArray:
    """`at_rest` has the morph weights for a pose with none."""
    if morph_weights is not None and shape_of(morph_weights)[-1:] != at_rest.shape:
        raise ValueError(
            f"vertices: pose.morph_weights must have shape (..., {at_rest.shape[0]}), "
            f"got {shape_of(morph_weights)}"
        )
    mesh, slots, carrier = tables.mesh, range(0), None
    morph: tuple[AnyArray, ...] = (None,) * 4
    if mesh._morph and tables.targets:
        slots = range(mesh._morph.slots.start, mesh._morph.slots.stop)
        carrier = mesh.node if mesh._binding.rig_size is None else None
        weights = at_rest if morph_weights is None else morph_weights
        # A loop over lists has no gradient, so a framework's arrays take a few targets at a time.
        is_unrolled = len(slots) <= _MOST_UNROLLED or must_hold(world) or must_hold(weights)
        morph = (weights, tables.shifts, None, None) if is_unrolled else (weights, *tables.lists)
    return call.run(_vertices, world, *tables.fixed, *morph, options=(slots, carrier, method))
