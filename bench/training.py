"""Forward and backward in PyTorch, and calls under `jax.jit`, beside RoMa and jaxlie."""

import warnings
from functools import partial

import numpy as np

import quatgpu as qg

from .timing import contest

_RNG = np.random.default_rng(0)


def _normal(*shape):
    return _RNG.standard_normal(shape, np.float32)


def _turns(shape):
    return qg.random(shape, rng=_RNG, dtype="float32")


def _step(function, leaves, upstream):
    import torch

    return lambda: torch.autograd.grad(function(*leaves), leaves, upstream)


def _rotate(rows):
    import roma
    import torch

    def plain(q, v):
        w, u = q[..., :1], q[..., 1:]
        twice = 2 * torch.linalg.cross(u, v) / (q * q).sum(-1, keepdim=True)
        return v + w * twice + torch.linalg.cross(u, twice)

    def read(gradients, shift=0):
        return np.hstack([gradients[0][:1000].roll(shift, -1), gradients[1][:1000]])

    q, v, upstream = map(torch.tensor, (_turns(rows), _normal(rows, 3), _normal(rows, 3)))
    q, scalar_last, v = (x.requires_grad_() for x in (q, q.roll(-1, -1), v))
    in_roma = partial(roma.quat_action, is_normalized=False)
    peers = {
        "RoMa": (_step(in_roma, (scalar_last, v), upstream), partial(read, shift=1)),
        "`torch.compile`": (_step(torch.compile(plain, dynamic=False), (q, v), upstream), read),
    }
    ours = _step(qg.rotate, (q, v), upstream)
    return contest(f"PyTorch `rotate`, {rows:,} rows", ours, peers, read, 1e-3)


def _skin(bodies, count=6890, bones=24):
    import torch

    matrices = qg.to_homogeneous(_turns((bodies, bones)), translation=_normal(bodies, bones, 3))
    joints = torch.tensor(_RNG.random((count, bones)).argsort()[:, :4])
    weights = torch.tensor(_RNG.dirichlet(np.ones(4), count), dtype=torch.float32)
    table = torch.zeros(count, bones).scatter(1, joints, weights)
    leaves = [torch.tensor(x, requires_grad=True) for x in (matrices, _normal(bodies, count, 3))]
    upstream = torch.tensor(_normal(bodies, count, 3))

    def dense(matrices, vertices):
        blended = (table @ matrices.flatten(2)).unflatten(2, (4, 4))
        points = torch.nn.functional.pad(vertices, (0, 1), value=1)
        return (blended @ points[..., None])[..., :3, 0]

    def read(gradients):
        return np.hstack([gradients[0].flatten(1) / count**0.5, gradients[1].flatten(1)])

    ours = _step(lambda m, v: qg.animation.skin(m, v, joints, weights), leaves, upstream)
    peers = {"a dense matrix product": (_step(dense, leaves, upstream), read)}
    return contest(f"PyTorch `skin`, {bodies} bodies", ours, peers, read, 1e-3)


def _under_jit(rows):
    import jax
    from jaxlie import SO3

    def slerp(p, q, t):
        return (SO3(p) @ SO3.exp(t[:, None] * (SO3(p).inverse() @ SO3(q)).log())).wxyz

    def compiled(function, arrays):
        call = partial(jax.jit(function), *map(jax.numpy.asarray, arrays))
        return lambda: call().block_until_ready()

    p, q, t = _turns(rows), _turns(rows), _RNG.random(rows, np.float32)
    for ours, theirs, *arrays in [
        (qg.rotate, lambda q, v: SO3(q).apply(v), q, _normal(rows, 3)),
        (qg.from_matrix, lambda m: SO3.from_matrix(m).wxyz, qg.to_matrix(q)),
        (qg.slerp, slerp, p, q, t),
    ]:
        yield contest(
            f"`jax.jit` of `{ours.__name__}`, {rows:,} rows",
            compiled(ours, arrays),
            {"jaxlie": (compiled(theirs, arrays), np.asarray)},
            tolerance=1e-3,
            either_sign=ours is not qg.rotate,
        )


def training(rows):
    """In PyTorch and JAX.

    All in float32, on the CPU. A PyTorch time is for forward and backward together. `rotate` is
    beside RoMa, and beside `torch.compile` of the cross-product formula. A body has 6,890 vertices
    and 24 joints, and both its vertices and its matrices get gradients. Under `jax.jit` a batch
    this large runs quatgpu's kernel, which XLA calls back.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PyTorch's compiler warns of its own deprecations.
        races = [_rotate(256), _rotate(rows // 2), _skin(max(rows // 62_500, 1))]
    yield from races
    yield from _under_jit(rows // 4)


TABLES = [training]
