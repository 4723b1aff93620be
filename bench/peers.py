"""The core calls in each library, on its own container and by its fastest honest route.

Each function takes the data, w first, and yields (call, fresh, with out or None, as NumPy).
"""

from functools import partial
from types import SimpleNamespace

import numpy as np
from scipy.spatial.transform import Rotation

import quatgpu as qg

ONE = "rotate, one quaternion"
CALLS = ("multiply", "rotate", ONE, "to_matrix", "from_matrix", "slerp")
#: Each row has its own `t`, but all are this, since RoMa takes only one for a batch.
T = 0.3


def data(rows, dtype):
    rng = np.random.default_rng(0)
    p, q = qg.random((2, rows), rng=rng, dtype=dtype)
    m = qg.to_matrix(q, dtype="float64").astype(dtype)
    v, t = rng.standard_normal((rows, 3), dtype), np.full(rows, T, dtype)
    return SimpleNamespace(p=p, q=q, m=m, v=v, t=t, one=p[0].copy())


def arguments(d):
    return {
        "multiply": (qg.multiply, d.p, d.q),
        "rotate": (qg.rotate, d.q, d.v),
        ONE: (qg.rotate, d.one, d.v),
        "to_matrix": (qg.to_matrix, d.q),
        "from_matrix": (qg.from_matrix, d.m),
        "slerp": (qg.slerp, d.p, d.q, d.t),
    }


def _w_first(q):
    return np.roll(np.asarray(q), 1, -1)


def quatgpu(d):
    for name, call in arguments(d).items():
        fresh = partial(*call)
        yield name, fresh, partial(fresh, out=fresh()), np.asarray


def scipy(d):
    p, q, one = (Rotation.from_quat(x, scalar_first=True) for x in (d.p, d.q, d.one))
    v, m, quat = d.v.astype(float), d.m.astype(float), lambda r: r.as_quat(scalar_first=True)
    yield "multiply", lambda: p * q, None, quat
    yield "rotate", lambda: q.apply(v), None, np.asarray
    yield ONE, lambda: one.apply(v), None, np.asarray
    yield "to_matrix", q.as_matrix, None, np.asarray
    yield "from_matrix", lambda: Rotation.from_matrix(m, assume_valid=True), None, quat
    t = d.t[:, None]
    yield "slerp", lambda: p * Rotation.from_rotvec((p.inv() * q).as_rotvec() * t), None, quat


def numpy_quaternion(d):
    import quaternion as nq

    p, q, one = (nq.from_float_array(x.astype(float)) for x in (d.p, d.q, d.one))
    v, m, out, quat = d.v.astype(float), d.m.astype(float), p.copy(), nq.as_float_array
    yield "multiply", lambda: p * q, lambda: np.multiply(p, q, out=out), quat
    yield (
        "rotate",
        lambda: nq.as_vector_part(q * nq.from_vector_part(v) * q.conj()),
        None,
        np.asarray,
    )
    yield ONE, lambda: nq.rotate_vectors(one, v), None, np.asarray
    yield "to_matrix", lambda: nq.as_rotation_matrix(q), None, np.asarray
    yield "from_matrix", lambda: nq.from_rotation_matrix(m, nonorthogonal=False), None, quat
    slerp = partial(np.slerp_vectorized, p, q, d.t.astype(float))
    yield "slerp", slerp, partial(slerp, out), quat


def quaternionic(d):
    import quaternionic as qn

    p, q, one = (qn.array(x.astype(float)) for x in (d.p, d.q, d.one))
    v, m, out = d.v.astype(float), d.m.astype(float), p.copy()
    near = qn.array(q.ndarray * np.sign(qg.dot(d.p, d.q))[:, None])  # Its SLERP keeps signs.
    yield "multiply", lambda: p * q, lambda: np.multiply(p, q, out=out), np.asarray
    yield (
        "rotate",
        lambda: (q * qn.array.from_vector_part(v) * q.conjugate()).vector,
        None,
        np.asarray,
    )
    yield ONE, lambda: one.rotate(v), None, np.asarray
    yield "to_matrix", lambda: q.to_rotation_matrix, None, np.asarray
    yield "from_matrix", lambda: qn.array.from_rotation_matrix(m, False), None, np.asarray
    yield "slerp", partial(qn.slerp, p, near, d.t.astype(float)), None, np.asarray


def roma(d):
    import roma
    import torch

    p, q, one = (torch.from_numpy(np.roll(x, -1, -1)) for x in (d.p, d.q, d.one))
    v, m, t = torch.from_numpy(d.v), torch.from_numpy(d.m), torch.tensor([T], dtype=p.dtype)
    yield "multiply", lambda: roma.quat_product(p, q), None, _w_first
    yield "rotate", lambda: roma.quat_action(q, v, is_normalized=True), None, np.asarray
    yield ONE, lambda: v @ roma.unitquat_to_rotmat(one).T, None, np.asarray
    yield "to_matrix", lambda: roma.unitquat_to_rotmat(q), None, np.asarray
    yield "from_matrix", lambda: roma.rotmat_to_unitquat(m), None, _w_first
    yield "slerp", lambda: roma.unitquat_slerp_fast(p, q, t)[0], None, _w_first


def jaxlie(d):
    import jax
    from jaxlie import SO3

    jax.config.update("jax_enable_x64", True)
    p, q, one, v, m, t = map(jax.numpy.asarray, (d.p, d.q, d.one, d.v, d.m, d.t))

    def slerp(p, q, t):
        return (SO3(p) @ SO3.exp(t[:, None] * (SO3(p).inverse() @ SO3(q)).log())).wxyz

    for name, function, *inputs in [
        ("multiply", lambda p, q: (SO3(p) @ SO3(q)).wxyz, p, q),
        ("rotate", lambda q, v: SO3(q) @ v, q, v),
        (ONE, lambda q, v: v @ SO3(q).as_matrix().T, one, v),
        ("to_matrix", lambda q: SO3(q).as_matrix(), q),
        ("from_matrix", lambda m: SO3.from_matrix(m).wxyz, m),
        ("slerp", slerp, p, q, t),
    ]:
        compiled = partial(jax.jit(function), *inputs)
        yield name, lambda call=compiled: call().block_until_ready(), None, np.asarray


def warp(d, device="cpu"):
    from . import warp_kernels

    for name, fresh, with_out in warp_kernels.calls(d, device, CALLS):
        is_quaternion = name in ("multiply", "from_matrix", "slerp")
        yield (
            name,
            fresh,
            with_out,
            lambda x, q=is_quaternion: _w_first(x.numpy()) if q else x.numpy(),
        )


def matmul(d):
    transposed, out = qg.to_matrix(d.one).T, np.empty_like(d.v)
    yield ONE, lambda: d.v @ transposed, lambda: np.matmul(d.v, transposed, out=out), np.asarray


PEERS = {
    "SciPy": scipy,
    "numpy-quaternion": numpy_quaternion,
    "quaternionic": quaternionic,
    "RoMa": roma,
    "jaxlie": jaxlie,
    "Warp": warp,
    "`points @ R.T`": matmul,
}


def installed(d, peers=PEERS):
    """By call, then by library. A library that is not installed is left out, and named."""
    found = {name: {} for name in CALLS}
    for library, calls in ({"quatgpu": quatgpu} | peers).items():
        try:
            for name, *contender in calls(d):
                found[name][library] = contender
        except ImportError as error:
            print(f"{library} is left out: {error}")
    return found
