from itertools import accumulate

import mpmath as mp
import numpy as np

from . import conversions, core
from .core import cross, multiply, norm, normalize, pure

EYE = np.array(mp.eye(3).tolist())


def _skew(v):
    return np.array([cross(v, axis) for axis in EYE]).T


def left_jacobian(rotvec, inverse=False):
    angle, w = norm(rotvec), _skew(rotvec)
    if not angle:
        return EYE
    j = EYE + w * (mp.sinc(angle / 2) ** 2 / 2) + w @ w * ((1 - mp.sinc(angle)) / angle**2)
    return np.array((mp.matrix(j.tolist()) ** -1).tolist()) if inverse else j


def right_jacobian(rotvec, inverse=False):
    return left_jacobian(-rotvec, inverse)


def swing_twist(q, axis):
    """The swing is the shortest turn that moves the axis as q does."""
    q, axis = normalize(q), normalize(axis)
    swing = core.IDENTITY - multiply(pure(core.rotate(q, axis)), pure(axis))
    if norm(swing) < 1e-40:
        return q, core.IDENTITY
    return normalize(swing), multiply(core.conjugate(normalize(swing)), q)


def rigid_pack(q, translation):
    return np.array([*translation, *q])


def rigid_unpack(pose):
    return pose[3:], pose[:3]


def rigid_to_matrix(pose):
    return np.vstack([np.column_stack([core.to_matrix(pose[3:]), pose[:3]]), [0, 0, 0, 1]])


def rigid_from_matrix(m):
    return rigid_pack(core.canonical(core.from_matrix(m[:3, :3])), m[:3, 3])


def rigid_apply(pose, points, inverse=False):
    return rigid_to_matrix(rigid_inverse(pose) if inverse else pose)[:3] @ np.array([*points, 1])


def rigid_compose(a, b):
    return rigid_pack(normalize(multiply(a[3:], b[3:])), rigid_apply(a, b[:3]))


def rigid_inverse(a):
    return rigid_pack(normalize(core.conjugate(a[3:])), -core.to_matrix(a[3:]).T @ a[:3])


def rigid_between(a, b):
    return rigid_compose(rigid_inverse(a), b)


def rigid_adjoint(pose):
    r = core.to_matrix(pose[3:])
    return np.block([[r, 0 * r], [_skew(pose[:3]) @ r, r]])


def rigid_exp(twist):
    return rigid_pack(conversions.from_rotvec(twist[:3]), left_jacobian(twist[:3]) @ twist[3:])


def rigid_log(pose):
    rotvec = conversions.to_rotvec(pose[3:])
    return np.array([*rotvec, *(left_jacobian(rotvec, inverse=True) @ pose[:3])])


def rigid_to_dual_quaternion(pose):
    q = normalize(pose[3:])
    return np.array([*q, *(multiply(pure(pose[:3]), q) / 2)])


def rigid_from_dual_quaternion(d):
    return rigid_pack(normalize(d[:4]), 2 * multiply(d[4:], core.inverse(d[:4]))[1:])


def rigid_interpolate(a, b, t, method="slerp"):
    if method == "screw":
        return rigid_compose(a, rigid_exp(rigid_log(rigid_between(a, b)) * t))
    return rigid_pack(core.slerp(a[3:], b[3:], t), a[:3] * (1 - t) + b[:3] * t)


def _unit(pose):
    return rigid_pack(normalize(pose[3:]), pose[:3])


def rigid_resample(poses, times, at, method):
    def sample(track, moment):
        i = sum(time <= moment for time in times) - 1
        if method == "step" or i in (-1, len(times) - 1):
            return _unit(track[max(i, 0)])
        t = (moment - times[i]) / (times[i + 1] - times[i])
        return rigid_interpolate(track[i], track[i + 1], t, method)

    return np.array([[sample(track, moment) for track in poses.swapaxes(0, 1)] for moment in at])


def rigid_cumulative_product(poses, axis):
    assert axis == 1
    return np.array([list(accumulate(map(_unit, track), rigid_compose)) for track in poses])


def rigid_mean(poses, weights):
    """The pose nearest to the mean matrix."""
    sums = [
        sum(rigid_to_matrix(pose) * weight for pose, weight in zip(track, weights))
        for track in poses.swapaxes(0, 1)
    ]
    return np.array([rigid_from_matrix(m / m[3, 3]) for m in sums])


def _umeyama(source, target, weights, scale):
    """By the singular value decomposition, as in his paper of 1991."""
    shares = weights / sum(weights)
    start, end = shares @ source, shares @ target
    a, b = source - start, target - end
    u, sizes, v = mp.svd_r(mp.matrix(((b.T * shares) @ a).tolist()))
    signs = mp.diag([1, 1, mp.sign(mp.det(u) * mp.det(v))])
    turn = np.array((u * signs * v).tolist())
    factor = sum(signs * sizes) / (shares @ (a * a).sum(1)) if scale else 1
    q = core.canonical(core.from_matrix(turn))
    return rigid_pack(q, end - turn @ start * factor), factor


def rigid_fit(source, target, weights=None, scale=False):
    weights = np.full(source.shape[1], mp.mpf(1)) if weights is None else weights
    poses, factors = zip(*(_umeyama(a, b, weights, scale) for a, b in zip(source, target)))
    return (np.array(poses), np.array(factors)) if scale else np.array(poses)
