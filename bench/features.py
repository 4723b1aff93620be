"""Everything beyond the core, each beside what people use for it today."""

from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

import quatgpu as qg
import quatgpu.scipy

from .timing import DTYPES, check, ms, race, versus


def _row(name, target, ours, peers, read=np.asarray, tolerance=1e-9, either_sign=False):
    """`peers` maps a name to a call, and to a way to read its result as ours is read."""
    want = read(ours())[:1000]
    for peer, (call, as_ours) in peers.items():
        check(f"{peer} {name}", as_ours(call())[:1000], want, tolerance, either_sign)
    times = race({"quatgpu": ours} | {peer: call for peer, (call, _) in peers.items()}, 15)
    best = min(peers, key=times.get)
    ratio = versus(times[best] / times["quatgpu"], target)
    return {
        "task": name,
        "ms": ms(times["quatgpu"]),
        "beside": best,
        "ratio": ratio,
        "wanted": f"{target}×",
        "seconds": times,
    }


def _quat(r):
    return r.as_quat(scalar_first=True)


def toolbox(rows):
    import quaternion as nq

    q = qg.canonical(qg.random(rows, rng=0))
    r, n, v, angles = (
        Rotation(q, scalar_first=True),
        nq.from_float_array(q),
        qg.to_rotvec(q),
        qg.to_euler("ZYZ", q),
    )
    same, floats, other = np.asarray, nq.as_float_array, "numpy-quaternion"
    for name, ours, theirs in [
        (
            "from_rotvec",
            partial(qg.from_rotvec, v),
            {
                "SciPy": (partial(Rotation.from_rotvec, v), _quat),
                other: (partial(nq.from_rotation_vector, v), floats),
            },
        ),
        (
            "to_rotvec",
            partial(qg.to_rotvec, q),
            {"SciPy": (r.as_rotvec, same), other: (partial(nq.as_rotation_vector, n), same)},
        ),
        (
            "from_euler",
            partial(qg.from_euler, "ZYZ", angles),
            {
                "SciPy": (partial(Rotation.from_euler, "ZYZ", angles), _quat),
                other: (partial(nq.from_euler_angles, angles), floats),
            },
        ),
        (
            "to_euler",
            partial(qg.to_euler, "ZYZ", q),
            {
                "SciPy": (partial(r.as_euler, "ZYZ"), same),
                other: (
                    partial(nq.as_euler_angles, n),
                    lambda a: (a + np.pi) % (2 * np.pi) - np.pi,
                ),
            },
        ),
        ("exp", partial(qg.exp, q), {other: (partial(np.exp, n), floats)}),
        ("log", partial(qg.log, q), {other: (partial(np.log, n), floats)}),
        (
            "power",
            partial(qg.power, q, 0.3),
            {"SciPy": (lambda: r**0.3, _quat), other: (lambda: n**0.3, floats)},
        ),
    ]:
        yield _row(f"`{name}`", 4, ours, theirs)

    keys, times, at = (
        qg.random((1000, 60), rng=1),
        np.arange(1000) / 30,
        np.linspace(0, 33, rows // 60),
    )
    tracks = [Slerp(times, Rotation(keys[:, i], scalar_first=True)) for i in range(60)]
    loop = (
        lambda: [track(at) for track in tracks],
        lambda found: np.stack(list(map(_quat, found)), 1),
    )
    yield _row(
        "`resample`, 60 tracks",
        50,
        partial(qg.resample, keys, times, at),
        {"SciPy's `Slerp`": loop},
    )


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


def animation(rows):
    from pymotion.ops import skeleton

    rng, parents, frames = np.random.default_rng(0), _humanoid(), max(rows // 200, 10)
    for dtype in DTYPES:
        q, offsets = (
            qg.random((frames, 60), rng=0, dtype=dtype),
            rng.standard_normal((60, 3), dtype),
        )
        offsets[0], root = 0, np.zeros((frames, 3), dtype)
        theirs = {
            f"upc-pymotion `{f.__name__}`": (partial(f, q, root, offsets, parents), lambda x: x[0])
            for f in (skeleton.fk, skeleton.fk_quat)
        }
        ours = partial(qg.animation.forward_kinematics, parents, q, offsets)
        yield _row(
            f"forward kinematics, {frames:,} frames of 60 joints, {dtype}",
            20,
            ours,
            theirs,
            lambda x: x[1],
            1e-3,
        )

    def skinning(frames):
        m = qg.animation.world_matrices(
            parents, qg.random((frames, 60), rng=0), offsets, dtype="float32"
        )
        return m, partial(qg.animation.skin, m, vertices, joints, weights)

    def plain():
        blend = np.einsum("vk,tvkij->tvij", weights, m[:, joints])
        return np.einsum("tvij,vj->tvi", blend, np.c_[vertices, np.ones(len(vertices), "f4")])[
            ..., :3
        ]

    def trimmed():
        blend = np.einsum("vk,tvkij->tvij", weights, m[:, joints, :3])
        return np.einsum("tvij,vj->tvi", blend[..., :3], vertices) + blend[..., 3]

    vertices, joints = (
        rng.standard_normal((10_000, 3), "float32"),
        rng.integers(0, 60, (10_000, 4), "int32"),
    )
    weights, frames = rng.dirichlet(np.ones(4), 10_000).astype("float32"), max(rows // 10_000, 1)
    m, ours = skinning(frames)
    task = f"`skin`, {frames} frames of 10,000 vertices, float32"
    for name, peer in (("gather and `einsum`", plain), ("the same on 3x4 matrices", trimmed)):
        yield _row(task, 20, ours, {f"NumPy, {name}": (peer, np.asarray)}, tolerance=1e-4)
    times = race({1: ours, 10: skinning(10 * frames)[1]})
    yield {
        "task": "`skin`, ten times the frames",
        "ms": ms(times[10]),
        "beside": "the row above",
        "ratio": f"{times[10] / times[1]:.1f}× the time",
        "wanted": "10×",
    }


@qg.fuse(q0=4, q1=4, t=(), v=3)
def blend_and_turn(q0, q1, t, v):
    return qg.rotate(qg.slerp(q0, q1, t), v) + v


def integrations(rows):
    import roma
    import torch

    rng = np.random.default_rng(0)
    (p, q), t, v = qg.random((2, rows), rng=0), rng.random(rows), rng.standard_normal((rows, 3))
    for dtype in DTYPES:
        inputs = [x.astype(dtype) for x in (p, q, t, v)]
        separate = {
            "the separate calls": (partial(blend_and_turn.__wrapped__, *inputs), np.asarray)
        }
        yield _row(
            f"`fuse`, {dtype}", 1.5, partial(blend_and_turn, *inputs), separate, tolerance=1e-5
        )

    def gradient(function, *tensors):
        """Of the first argument. Both libraries differentiate with respect to all of them."""
        result = function(*tensors)
        return torch.autograd.grad(result, tensors, seeds[result.shape[-1]])[0]

    def tangent(grad):
        """RoMa assumes unit length, so only this part of its gradient means the same."""
        return grad.numpy() - p * (grad.numpy() * p).sum(1, keepdims=True)

    a, b, points = (torch.tensor(x, dtype=torch.float32, requires_grad=True) for x in (p, q, v))
    seeds, steps, xyzw = (
        {n: torch.rand(rows, n) for n in (3, 4)},
        torch.tensor([0.3]),
        {"scalar_first": False},
    )
    for name, ours, theirs, second in [
        (
            "rotate",
            partial(qg.rotate, **xyzw),
            partial(roma.quat_action, is_normalized=True),
            points,
        ),
        (
            "slerp",
            lambda a, b: qg.slerp(a, b, 0.3, **xyzw),
            lambda a, b: roma.unitquat_slerp_fast(a, b, steps)[0],
            b,
        ),
    ]:
        peer = {"RoMa": (partial(gradient, theirs, a, second), tangent)}
        yield _row(
            f"`{name}`, forward and backward, float32",
            5,
            partial(gradient, ours, a, second),
            peer,
            tangent,
            1e-3,
        )

    ours, theirs = ((cls(p), cls(q)) for cls in (quatgpu.scipy.Rotation, Rotation))
    peer = {"SciPy": (lambda: (theirs[0] * theirs[1]).apply(v), np.asarray)}
    yield _row("`Rotation`: `(a * b).apply(v)`", 10, lambda: (ours[0] * ours[1]).apply(v), peer)
