"""The core calls as NVIDIA Warp kernels. Warp's quaternions are x, y, z, w."""

from functools import partial
from typing import Any

import numpy as np
import warp as wp

wp.config.log_level = wp.LOG_WARNING
wp.config.enable_backward = False
Rows = wp.array(dtype=Any)


@wp.kernel
def multiply(p: Rows, q: Rows, out: Rows):
    out[wp.tid()] = p[wp.tid()] * q[wp.tid()]


@wp.kernel
def rotate(q: Rows, v: Rows, out: Rows):
    out[wp.tid()] = wp.quat_rotate(q[wp.tid()], v[wp.tid()])


@wp.kernel
def rotate_by_one(q: Any, v: Rows, out: Rows):
    out[wp.tid()] = wp.quat_rotate(q, v[wp.tid()])


@wp.kernel
def to_matrix(q: Rows, out: Rows):
    out[wp.tid()] = wp.quat_to_matrix(q[wp.tid()])


@wp.kernel
def from_matrix(m: Rows, out: Rows):
    out[wp.tid()] = wp.quat_from_matrix(m[wp.tid()])


@wp.kernel
def slerp(p: Rows, q: Rows, t: Rows, out: Rows):
    out[wp.tid()] = wp.quat_slerp(p[wp.tid()], q[wp.tid()], t[wp.tid()])


def calls(d, device, names):
    single = d.v.dtype == np.float32
    number, vector, quat, matrix = (
        (wp.float32, wp.vec3f, wp.quatf, wp.mat33f)
        if single
        else (wp.float64, wp.vec3d, wp.quatd, wp.mat33d)
    )
    p, q = (wp.array(np.roll(x, -1, -1), quat, device=device) for x in (d.p, d.q))
    v, m = wp.array(d.v, vector, device=device), wp.array(d.m, matrix, device=device)

    def launch(kernel, inputs, result, out=None):
        out = wp.empty(len(d.v), result, device=device) if out is None else out
        wp.launch(kernel, len(d.v), [*inputs, out], device=device)
        return out

    jobs = [
        (multiply, [p, q], quat),
        (rotate, [q, v], vector),
        (rotate_by_one, [quat(*np.roll(d.one, -1)), v], vector),
        (to_matrix, [q], matrix),
        (from_matrix, [m], quat),
        (slerp, [p, q, wp.array(d.t, number, device=device)], quat),
    ]
    for name, job in zip(names, jobs):
        yield name, partial(launch, *job), partial(launch, *job, launch(*job))
