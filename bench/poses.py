"""Rigid transforms, beside SciPy, jitted jaxlie, RoMa and a memory copy."""

from functools import partial

import numpy as np
from scipy.spatial.transform import RigidTransform, Rotation

import quatgpu as qg
from quatgpu import rigid

from .figures import LEAD, duration, lead, share
from .timing import DTYPES, check, contest, copier, race

# Each peer gets one row in this many.
_PARTS = {"SciPy": 40, "jaxlie": 4}
_CHECKED = 100


def _in_scipy(poses):
    turns = Rotation.from_quat(poses[:, 3:], scalar_first=True)
    return RigidTransform.from_components(poses[:, :3], turns)


def _comparable(result):
    """The first rows, with a pose as its matrix so that signs do not matter."""
    first = result[:_CHECKED]
    if isinstance(first, RigidTransform):
        return first.as_matrix()
    return _in_scipy(first).as_matrix() if first.shape[1] == 7 else first


def _jitted(function, *arrays):
    """jaxlie puts the quaternion first in a pose, and the rotation vector last in a twist."""
    import jax

    jax.config.update("jax_enable_x64", True)
    roll = {7: 4, 6: 3, 3: 0}
    function, given = jax.jit(function), [jax.numpy.roll(x, roll[x.shape[1]], 1) for x in arrays]
    return lambda: function(*given).block_until_ready()


def _jobs(rows, dtype):
    """The name, our arguments, SciPy's call and jaxlie's function."""
    from jaxlie import SE3

    rng, part = np.random.default_rng(0), rows // _PARTS["SciPy"]
    v, twist = (rng.standard_normal((rows, size), dtype) for size in (3, 6))
    a, b = (rigid.pack(qg.random(rows, rng=rng, dtype=dtype), shift) for shift in (v[::-1], -v))
    first, second = _in_scipy(a[:part]), _in_scipy(b[:part])
    yield "compose", (a, b), lambda: first * second, lambda x, y: (SE3(x) @ SE3(y)).wxyz_xyz
    yield "inverse", (a,), first.inv, lambda x: SE3(x).inverse().wxyz_xyz
    yield "apply", (a, v), partial(first.apply, v[:part]), lambda x, p: SE3(x) @ p
    from_twist = partial(RigidTransform.from_exp_coords, twist[:part])
    yield "exp", (twist,), from_twist, lambda x: SE3.exp(x).wxyz_xyz
    yield "log", (a,), first.as_exp_coords, lambda x: SE3(x).log()


def _row_wise(name, arrays, scipy, function):
    ours, rows = partial(getattr(rigid, name), *arrays), len(arrays[0])
    out, jaxlie = ours(), _jitted(function, *(x[: rows // _PARTS["jaxlie"]] for x in arrays))
    check(f"SciPy {name}", _comparable(scipy()), _comparable(out), 1e-4)
    in_our_order = np.roll(np.asarray(jaxlie()[:_CHECKED]), 3, 1)
    check(f"jaxlie {name}", _comparable(in_our_order), _comparable(out), 1e-3)

    times = race({"quatgpu": ours, "SciPy": scipy, "jaxlie": jaxlie})
    times |= {peer: times[peer] * (rows / (rows // part)) for peer, part in _PARTS.items()}
    copy = copier(sum(x.nbytes for x in (*arrays, out)))
    limits = race({"reused": partial(ours, out=out), "copy": copy})
    return {
        "task": f"`rigid.{name}`, {out.dtype}",
        "time": duration(times["quatgpu"]),
        LEAD: lead(times),
        "of a copy's speed": share(limits["copy"] / limits["reused"]),
    }


def _fit(sets, dtype):
    import roma
    import torch

    source = np.random.default_rng(0).standard_normal((sets, 32, 3), dtype)
    target = np.ascontiguousarray(source[..., [1, 2, 0]] + 2)
    theirs = partial(roma.rigid_points_registration, *map(torch.from_numpy, (source, target)))
    return contest(
        f"`rigid.fit`, {sets:,} sets of 32 points, {dtype}",
        partial(rigid.fit, source, target),
        {"RoMa": (theirs, lambda pair: np.dstack([x.numpy() for x in pair]))},
        lambda poses: rigid.to_matrix(poses)[:, :3],
        1e-4,
    )


def poses(rows):
    """Poses.

    Each library has its own container, made beforehand, and gives a fresh result. jaxlie is jitted.
    SciPy always computes in float64. It is timed on a fortieth of the rows and jaxlie on a quarter,
    and their times are scaled up. The last column has `out=`, beside a copy of the same bytes.
    """
    for dtype in DTYPES:
        for job in _jobs(rows, dtype):
            yield _row_wise(*job)
        yield _fit(max(rows // 40, 1), dtype)


TABLES = [poses]
