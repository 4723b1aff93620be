from functools import reduce
from itertools import accumulate, pairwise

import mpmath as mp
import numpy as np

from .algebra import BASIS
from .conversions import from_rotvec, to_rotvec
from .core import canonical, conjugate, from_matrix, multiply, normalize, pure, slerp, to_matrix


def _per_track(function, tracks):
    return np.stack([function(track) for track in tracks.swapaxes(0, 1)], axis=1)


def derivative(q, omega, frame="body"):
    return (multiply(q, pure(omega)) if frame == "body" else multiply(pure(omega), q)) / 2


def rate_matrix(omega, frame="body"):
    return np.array([derivative(e, omega, frame) for e in BASIS]).T


def transition_matrix(omega, dt, frame="body"):
    return np.array(mp.expm(mp.matrix((rate_matrix(omega, frame) * dt).tolist())).tolist())


def step(q, omega, dt, frame="body"):
    return transition_matrix(omega, dt, frame) @ normalize(q)


def _beside(reference, q):
    return -q if reference @ q < 0 else q


def nlerp(q0, q1, t):
    return normalize((1 - t) * normalize(q0) + t * normalize(_beside(q0, q1)))


def cumulative_product(q, axis):
    assert axis == 1
    return np.array([list(accumulate(track, multiply)) for track in q])


def make_continuous(q):
    return _per_track(lambda track: list(accumulate(track, _beside)), q)


def integrate(q0, omega, times):
    turns = (omega[:-1] + omega[1:]) / 2 * np.diff(times)[:, None, None]
    tracks = [
        list(accumulate(map(from_rotvec, steps), multiply, initial=normalize(start)))
        for start, steps in zip(q0, turns.swapaxes(0, 1))
    ]
    return np.stack(tracks, axis=1)


def _turns(track):
    return np.array([to_rotvec(multiply(conjugate(a), b)) for a, b in pairwise(track)])


def angular_velocity(q, times):
    return _per_track(_turns, q) / np.diff(times)[:, None, None]


def _squad(track, times, i, t):
    turns, spans = _turns(track), np.diff(times)

    def control(key, q, sign):
        around = slice(max(key - 1, 0), key + 1)
        rate = turns[around].sum(0) / spans[around].sum()
        return multiply(normalize(q), from_rotvec(sign * (spans[i] * rate - turns[i]) / 2))

    start, end = track[i], _beside(track[i], track[i + 1])
    inner = slerp(control(i, start, 1), control(i + 1, end, -1), t, shortest=False)
    return slerp(slerp(start, end, t), inner, 2 * t * (1 - t), shortest=False)


def resample(keys, times, at, method):
    def sample(track, moment):
        i = sum(time <= moment for time in times) - 1
        if method == "step" or i in (-1, len(times) - 1):
            return normalize(track[max(i, 0)])
        t = (moment - times[i]) / (times[i + 1] - times[i])
        return slerp(track[i], track[i + 1], t) if method == "slerp" else _squad(track, times, i, t)

    return _per_track(lambda track: [sample(track, moment) for moment in at], keys)


def mean(q, weights):
    sums = [
        reduce(np.add, (to_matrix(row) * w for row, w in zip(t, weights))) for t in q.swapaxes(0, 1)
    ]
    return np.array([canonical(from_matrix(m)) for m in sums])


def align(source, target):
    """Kabsch's method, by the singular value decomposition."""
    return np.array([canonical(from_matrix(b.T @ a)) for a, b in zip(source, target)])
