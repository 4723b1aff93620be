"""The conversions, `fuse` and SciPy's class, each beside what people use for it today."""

from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

import quatgpu as qg
import quatgpu.scipy

from .timing import DTYPES, contest


def _quat(r):
    return r.as_quat(scalar_first=True)


def conversions(rows):
    """Conversions and powers.

    At 1M rows, in float64, with fresh results, beside SciPy and numpy-quaternion.
    """
    import quaternion as nq

    q = qg.canonical(qg.random(rows // 4, rng=0))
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
        yield contest(f"`{name}`", ours, theirs)


@qg.fuse(q0=4, q1=4, t=(), v=3)
def blend_and_turn(q0, q1, t, v):
    return qg.rotate(qg.slerp(q0, q1, t), v) + v


def chains(rows):
    """Chains of calls.

    The fused formula is `rotate(slerp(q0, q1, t), v) + v`. The last row is
    `quatgpu.scipy.Rotation`, at 1M rows.
    """
    rng = np.random.default_rng(0)
    (p, q), t, v = qg.random((2, rows), rng=0), rng.random(rows), rng.standard_normal((rows, 3))
    for dtype in DTYPES:
        inputs = [x.astype(dtype) for x in (p, q, t, v)]
        peer = {"the separate calls": (partial(blend_and_turn.__wrapped__, *inputs), np.asarray)}
        yield contest(f"`fuse`, {dtype}", partial(blend_and_turn, *inputs), peer, tolerance=1e-5)

    p, q, v = (x[: rows // 4] for x in (p, q, v))
    ours, theirs = ((cls(p), cls(q)) for cls in (quatgpu.scipy.Rotation, Rotation))
    peer = {"SciPy": (lambda: (theirs[0] * theirs[1]).apply(v), np.asarray)}
    yield contest("`(a * b).apply(v)`", lambda: (ours[0] * ours[1]).apply(v), peer)


TABLES = [conversions, chains]
