"""Sampling, blending and morphing, as the glTF specification has them. Only the keys are shared."""

import mpmath as mp
import numpy as np

from quatgpu._selftest.cases.clips import RIG
from quatgpu_kernels.formulas.clips import CUBIC, STEP

from .core import normalize, slerp
from .motion import mean
from .scenes import world_matrices

_precise = np.frompyfunc(mp.mpf, 1, 1)


def _between_keys(path, channel, time):
    times, values = _precise(channel.times), _precise(channel.values)
    time = min(max(time, times[0]), times[-1])
    k = sum(key <= time for key in times) - 1
    if channel.mode == STEP:
        return values[k]
    k = min(k, len(times) - 2)
    span = times[k + 1] - times[k]
    t = (time - times[k]) / span
    if channel.mode != CUBIC:
        a, b = values[k : k + 2]
        return slerp(a, b, t) if path == "rotation" else a * (1 - t) + b * t
    start, leaving, arriving, end = values[3 * k + 1 : 3 * k + 5]
    curve = start * (2 * t**3 - 3 * t**2 + 1) + leaving * (span * (t**3 - 2 * t**2 + t))
    curve += end * (3 * t**2 - 2 * t**3) + arriving * (span * (t**3 - t**2))
    return normalize(curve) if path == "rotation" else curve


def sample(seconds, clip):
    def pose(time, playing):
        rest = map(_precise, (*RIG._rest, RIG._rest.morph_weights))
        parts = dict(zip(("rotation", "translation", "scale", "weight"), rest))
        for (path, i), channel in playing._channels.items():
            parts[path][i] = _between_keys(path, channel, time % playing.duration)
        return parts.values()

    return tuple(map(np.array, zip(*(pose(t, RIG.clips[i]) for t, i in zip(seconds, clip)))))


def blend(rotations, translations, weights):
    turns = np.array([mean(rotations[:, i], own) for i, own in enumerate(weights)])
    shares = (weights / weights.sum(axis=1, keepdims=True)).T[..., None, None]
    places = (shares * translations).sum(axis=0)
    return turns, places, places, places[:, 0]


def morph(rotations, translations, morph_weights, mesh):
    chosen = RIG.meshes[mesh]
    nodes, binds, joints, weights, _ = chosen._binding

    def frame(q, t, amounts):
        (world,) = world_matrices(RIG.parents, [q], t, np.ones((3, 3)))
        points = _precise(chosen.vertices)
        for (moved, shifts), amount in zip(chosen._morph.targets, amounts):
            points[slice(None) if moved is None else moved] += _precise(shifts) * amount
        influences = (np.broadcast_to(x, (len(points), x.shape[1])) for x in (joints, weights))
        return [
            _precise(w) @ [(world[nodes[j]] @ binds[j])[:3] @ [*point, 1] for j in own] / mp.fsum(w)
            for point, own, w in zip(points, *influences)
        ]

    return np.array(list(map(frame, rotations, translations, morph_weights)))
