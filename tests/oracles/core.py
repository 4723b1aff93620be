import mpmath as mp
import numpy as np

IDENTITY = np.array([mp.mpf(1), 0, 0, 0])


def norm(q):
    return mp.sqrt(np.sum(q * q))


def normalize(q):
    return q / norm(q)


def conjugate(q):
    return q * [1, -1, -1, -1]


def inverse(q):
    return conjugate(q) / (q @ q)


def cross(a, b):
    return np.roll(a, -1) * np.roll(b, 1) - np.roll(a, 1) * np.roll(b, -1)


def multiply(p, q):
    return np.array(
        [p[0] * q[0] - p[1:] @ q[1:], *(p[0] * q[1:] + q[0] * p[1:] + cross(p[1:], q[1:]))]
    )


def pure(v):
    return np.array([mp.mpf(0), *v])


def rotate(q, v, inverse=False):
    q = conjugate(q) if inverse else q
    return multiply(multiply(q, pure(v)), conjugate(q))[1:] / (q @ q)


def to_matrix(q, passive=False):
    return np.array(
        [rotate(q, axis, inverse=not passive) for axis in np.eye(3, dtype=int).tolist()]
    )


def canonical(q):
    return q * mp.sign(next(x for x in q if x))


def nearest_rotation(m):
    u, _, v = mp.svd_r(mp.matrix(m.tolist()))
    return np.array((u * mp.diag([1, 1, mp.det(u * v)]) * v).tolist())


def from_matrix(m, passive=False, project=False):
    r = nearest_rotation(m.T if passive else m)
    # The axis is the null vector of R - I, and the angle follows from any vector across it.
    axis = np.array(mp.svd_r(mp.matrix(r.tolist()) - mp.eye(3))[2].tolist()[2])
    across = normalize(cross(axis, np.array([mp.pi, mp.e, mp.euler])))
    angle = mp.atan2(axis @ cross(across, r @ across), across @ r @ across)
    return np.array([mp.cos(angle / 2), *(mp.sin(angle / 2) * axis)])


def slerp(q0, q1, t, shortest=True):
    a, b = normalize(q0), normalize(q1)
    b = -b if shortest and a @ b < 0 else b
    angle = 2 * mp.atan2(norm(a - b), norm(a + b))
    return (a * mp.sin((1 - t) * angle) + b * mp.sin(t * angle)) / mp.sin(angle) if angle else a
