"""Forward kinematics and skinning, beside upc-pymotion and plain NumPy."""

from functools import partial

import numpy as np

import quatgpu as qg

from .timing import DTYPES, contest


def _humanoid(joints=60):
    """A spine with a head, two legs, and two arms that end in fingers: 13 joints deep."""
    parents = [-1]

    def chain(root, length):
        parents.extend([root, *range(len(parents), len(parents) + length - 1)])
        return len(parents) - 1

    chest = chain(0, 4)
    chain(chest, 3), chain(0, 4), chain(0, 4)
    for hand in (chain(chest, 4), chain(chest, 4)):
        for _ in range(5):
            chain(hand, 4)
    return np.array(parents[:joints])


def _kinematics(frames, dtype):
    from pymotion.ops import skeleton

    parents, q = _humanoid(), qg.random((frames, 60), rng=0, dtype=dtype)
    offsets = np.random.default_rng(0).standard_normal((60, 3), dtype)
    offsets[0], root = 0, np.zeros((frames, 3), dtype)
    peers = {
        f"upc-pymotion `{f.__name__}`": (partial(f, q, root, offsets, parents), lambda x: x[0])
        for f in (skeleton.fk, skeleton.fk_quat)
    }
    ours = partial(qg.animation.forward_kinematics, parents, q, offsets)
    task = f"`forward_kinematics`, {frames:,} frames, {dtype}"
    return contest(task, ours, peers, lambda x: x[1], 1e-3)


def _skinning(frames, count=10_000):
    rng = np.random.default_rng(0)
    q, offsets = qg.random((frames, 60), rng=0), rng.standard_normal((60, 3))
    m = qg.animation.world_matrices(_humanoid(), q, offsets, dtype="float32")
    vertices = rng.standard_normal((count, 3), "float32")
    joints = rng.integers(0, 60, (count, 4), "int32")
    weights = rng.dirichlet(np.ones(4), count).astype("float32")

    def gather_and_einsum():
        blend = np.einsum("vk,tvkij->tvij", weights, m[:, joints, :3])
        return np.einsum("tvij,vj->tvi", blend[..., :3], vertices) + blend[..., 3]

    ours = partial(qg.animation.skin, m, vertices, joints, weights)
    task = f"`skin`, {frames} frames of {count:,} vertices, float32"
    return contest(
        task, ours, {"NumPy's `einsum`": (gather_and_einsum, np.asarray)}, tolerance=1e-4
    )


def posing(rows):
    """Kinematics and skinning.

    The skeleton has 60 joints and is 13 deep. Each vertex has four influences, and NumPy gathers
    only the 3x4 part of their matrices. Each peer has the same dtype as quatgpu.
    """
    for dtype in DTYPES:
        yield _kinematics(max(rows // 200, 10), dtype)
    yield _skinning(max(rows // 10_000, 1))


TABLES = [posing]
