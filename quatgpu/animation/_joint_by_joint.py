"""Forward kinematics on the `simd` back end: one step for each joint, on a few frames at a time.

Those frames stay in the cache. Pointer jumping, which suits a GPU, would do several times the work.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from quatgpu_kernels.backends import simd
from quatgpu_kernels.backends.layout import place
from quatgpu_kernels.formulas import skeletons
from quatgpu_kernels.tracing.operation import Operand

from .._arguments import broadcast
from .._call import OldCall


def world_pose(call: OldCall, parents: Any, rotations: Any, translations: Any) -> list[Any]:
    """Each parent must come before its children."""
    batches = {"rotations": rotations.shape[:-1], "translations": translations.shape[:-1]}
    batch = broadcast(call.name, batches)
    world = [call.site.empty((*batch, width), call.dtype) for width in (4, 3)]
    poses = [np.broadcast_to(x, (*batch, x.shape[-1])) for x in (rotations, translations)] + world
    sizes, placements = place(
        batch[:-1], [Operand("", (1, 1), call.dtype)] * 4, [(x.shape, x.strides) for x in poses]
    )
    merged = [
        as_strided(x, sizes + x.shape[-2:], p.batch + p.row) for x, p in zip(poses, placements)
    ]
    if sizes[-1] < max(sizes):  # Vectors run along the longest axis.
        merged = [np.moveaxis(x, np.argmax(sizes), -3) for x in merged]
    for index in np.ndindex(merged[0].shape[:-3]) if world[0].size else ():
        q, t, world_q, world_t = (x[index] for x in merged)
        inputs = [q.swapaxes(0, 1), t.swapaxes(0, 1), world_q, world_t, parents[:, None]]
        program, steps, _ = call.prepare(skeletons.attach, inputs, ())
        simd.run_in_order(program, steps, [*inputs, world_q.swapaxes(0, 1), world_t.swapaxes(0, 1)])
    return world
