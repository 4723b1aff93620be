import mpmath as mp
import numpy as np

from .algebra import BASIS, exp, from_polar, to_polar
from .core import (
    IDENTITY,
    canonical,
    conjugate,
    cross,
    from_matrix,
    multiply,
    norm,
    normalize,
    pure,
    rotate,
    to_matrix,
)

AXES = dict(zip("xyz", BASIS[1:, 1:]))


def _radians(degrees):
    return mp.pi / 180 if degrees else 1


def from_axis_angle(axis, angle, degrees=False):
    return from_polar(1, axis, angle * _radians(degrees) / 2)


def to_axis_angle(q):
    _, axis, half = to_polar(canonical(q))
    return axis, 2 * half


def from_rotvec(v):
    return exp(pure(v / 2))


def to_rotvec(q):
    axis, angle = to_axis_angle(q)
    return axis * angle


def from_euler(angles, seq, degrees=False):
    q = IDENTITY
    for letter, angle in zip(seq, angles):
        turn = from_axis_angle(AXES[letter.lower()], angle, degrees)
        q = multiply(q, turn) if seq.isupper() else multiply(turn, q)
    return q


def to_euler(q, seq, degrees=False):
    """From the matrix's entries, as in the textbooks."""
    m = to_matrix(q)
    i, j, last = ("xyz".index(letter) for letter in (seq.lower() if seq.isupper() else seq[::-1]))
    k, s = 3 - i - j, 1 if (j - i) % 3 == 1 else -1
    if last == i:
        angles = mp.atan2(m[j, i], -s * m[k, i]), mp.acos(m[i, i]), mp.atan2(m[i, j], s * m[i, k])
    else:
        angles = (
            mp.atan2(-s * m[j, k], m[k, k]),
            mp.asin(s * m[i, k]),
            mp.atan2(-s * m[i, j], m[i, i]),
        )
    return np.array(angles if seq.isupper() else angles[::-1]) / _radians(degrees)


def to_homogeneous(q, translation):
    return np.vstack([np.column_stack([to_matrix(q), translation]), BASIS[3]])


def from_homogeneous(m):
    return from_matrix(m[:3, :3]), m[:3, 3]


def to_6d(q, layout):
    return (to_matrix(q).T if layout == "columns" else to_matrix(q))[:2].ravel()


def from_6d(x, layout):
    a = normalize(x[:3])
    b = normalize(x[3:] - (a @ x[3:]) * a)
    return canonical(from_matrix(np.array([a, b, cross(a, b)]), passive=layout == "columns"))


def to_mrp(q):
    axis, angle = to_axis_angle(q)
    return axis * mp.tan(angle / 4)


def from_mrp(p):
    return from_axis_angle(p, 4 * mp.atan(norm(p)))


def from_two_vectors(a, b):
    angle = mp.atan2(norm(cross(a, b)), a @ b)
    return from_axis_angle(cross(a, b), angle) if angle else IDENTITY


def angle_between(p, q):
    return to_axis_angle(multiply(conjugate(p), q))[1]


def transform(q, points, translation, center=0, scale=1, inverse=False):
    if inverse:
        return rotate(q, points - translation - center, inverse=True) / scale + center
    return rotate(q, scale * (points - center)) + center + translation


def affine(matrix, points):
    return matrix[:3] @ np.array([*points, 1])
