"""Clouds and skeletons."""

from functools import cache

import mpmath as mp
import numpy as np

from .conversions import to_homogeneous
from .core import (
    conjugate,
    from_matrix,
    multiply,
    nearest_rotation,
    normalize,
    pure,
    rotate,
    slerp,
    to_matrix,
)


def harmonics(x, y, z, sqrt=np.sqrt):
    """The basis of 3D Gaussian splatting above degree 0, times √π."""
    xx, yy, zz = x * x, y * y, z * z
    one = x * 0 + 1
    a, b, c, d, e, f = (
        sqrt(one * n / m) for n, m in ((3, 4), (15, 4), (5, 16), (35, 32), (105, 4), (21, 32))
    )
    return np.array(
        [
            *(-a * y, a * z, -a * x),
            *(b * x * y, -b * y * z, c * (2 * zz - xx - yy), -b * x * z, b / 2 * (xx - yy)),
            *(-d * y * (3 * xx - yy), e * x * y * z, -f * y * (4 * zz - xx - yy)),
            sqrt(one * 7 / 16) * z * (2 * zz - 3 * xx - 3 * yy),
            *(-f * x * (4 * zz - xx - yy), e / 2 * z * (xx - yy), -d * x * (xx - 3 * yy)),
        ]
    )


def _inverse(m):
    return np.array(mp.inverse(mp.matrix(m.tolist())).tolist())


@cache
def _probes():
    directions = [normalize(v * mp.mpf(1)) for v in np.random.default_rng(0).normal(size=(15, 3))]
    return directions, _inverse(np.array([harmonics(*v, mp.sqrt) for v in directions]))


def rotate_harmonics(q, coefficients):
    """Fit the colours that fifteen directions must have."""
    (directions, fit), back = _probes(), to_matrix(q, passive=True)
    colours = np.array([coefficients @ harmonics(*(back @ v), mp.sqrt) for v in directions])
    return (fit @ colours).T


def deskew(points, point_times, times, rotations, translations):
    def pose(at):
        i = sum(time <= at for time in times) - 1
        t = (at - times[i]) / (times[i + 1] - times[i])
        return slerp(*rotations[i : i + 2], t), (1 - t) * translations[i] + t * translations[i + 1]

    q, origin = pose(max(point_times))
    world = [rotate(r, p) + t for p, (r, t) in zip(points, map(pose, point_times))]
    return np.array([rotate(q, p - origin, inverse=True) for p in world])


def _down_the_tree(parents, local, compose):
    def world(j):
        return local[j] if parents[j] < 0 else compose(world(parents[j]), local[j])

    return [world(j) for j in range(len(parents))]


def _split(frames):
    return tuple(np.array([[pose[i] for pose in frame] for frame in frames]) for i in (0, 1))


def forward_kinematics(parents, rotations, translations):
    def compose(a, b):
        return multiply(a[0], b[0]), rotate(a[0], b[1]) + a[1]

    frames = (list(zip(map(normalize, frame), translations)) for frame in rotations)
    return _split([_down_the_tree(parents, frame, compose) for frame in frames])


def to_local(parents, rotations, positions):
    def local(q, p, j, i):
        if i < 0:
            return normalize(q[j]), p[j]
        return normalize(multiply(conjugate(q[i]), q[j])), rotate(q[i], p[j] - p[i], inverse=True)

    return _split(
        [[local(q, p, *link) for link in enumerate(parents)] for q, p in zip(rotations, positions)]
    )


def world_matrices(parents, rotations, translations, scales):
    frames = (
        [to_homogeneous(q, t) * [*s, 1] for q, t, s in zip(frame, translations, scales)]
        for frame in rotations
    )
    return np.array([_down_the_tree(parents, frame, np.matmul) for frame in frames])


def _linear(transforms, vertex, weights, normal):
    position = weights @ np.array([m[:3] @ [*vertex, 1] for m in transforms])
    carried = np.array([normalize(_inverse(m[:3, :3]).T @ normal) for m in transforms])
    return position, normalize(weights @ carried)


def _dual(transforms, vertex, weights, normal):
    turns = [from_matrix(m[:3, :3]) for m in transforms]
    turns = [q * mp.sign(q @ turns[np.argmax(weights)]) for q in turns]
    stretches = [np.pad(nearest_rotation(m[:3, :3]).T @ m[:3, :3], (0, 1)) for m in transforms]
    vertex, normal = _linear(stretches, vertex, weights, normal)
    real = weights @ np.array(turns)
    dual = weights @ np.array([multiply(pure(m[:3, 3]), q) for m, q in zip(transforms, turns)])
    return rotate(real, vertex) + multiply(dual, conjugate(real))[1:] / (real @ real), rotate(
        real, normal
    )


def skin(matrices, vertices, joints, weights, normals, method):
    blend, mesh = (
        _linear if method == "linear" else _dual,
        list(zip(vertices, joints, weights, normals)),
    )
    return _split(
        [[blend(frame[j], v, w / w.sum(), n) for v, j, w, n in mesh] for frame in matrices]
    )
