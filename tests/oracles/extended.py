"""The core calls on whole arrays in long double, for samples too large for mpmath."""

import numpy as np


def _unit(q):
    return q / np.sqrt((q * q).sum(-1, keepdims=True))


def multiply(p, q):
    w = p[:, :1] * q[:, :1] - (p[:, 1:] * q[:, 1:]).sum(1, keepdims=True)
    return np.hstack([w, p[:, :1] * q[:, 1:] + q[:, :1] * p[:, 1:] + np.cross(p[:, 1:], q[:, 1:])])


def rotate(q, v):
    q = _unit(q)
    return v + 2 * np.cross(q[:, 1:], np.cross(q[:, 1:], v) + q[:, :1] * v)


def to_matrix(q):
    return np.stack([rotate(q, axis[None]) for axis in np.eye(3)], -1)


def from_matrix(m):
    """Newton's iteration for the polar factor, then Shepperd's method."""
    m = m / np.abs(m).max((1, 2), keepdims=True)
    for _ in range(7):
        cofactors = np.cross(np.roll(m, -1, 1), np.roll(m, -2, 1))
        m = (m + cofactors / (m[:, 0] * cofactors[:, 0]).sum(1)[:, None, None]) / 2
    trace, outer = np.trace(m, axis1=1, axis2=2)[:, None, None], np.empty((len(m), 4, 4), m.dtype)
    outer[:, :1, :1] = 1 + trace
    outer[:, 0, 1:] = outer[:, 1:, 0] = (m - m.swapaxes(1, 2))[:, [2, 0, 1], [1, 2, 0]]
    outer[:, 1:, 1:] = m + m.swapaxes(1, 2) + (1 - trace) * np.eye(3)
    return _unit(outer[np.arange(len(m)), outer.diagonal(0, 1, 2).argmax(1)])


def slerp(q0, q1, t):
    a, b, t = _unit(q0), _unit(q1), t[:, None]
    b = np.where((a * b).sum(1, keepdims=True) < 0, -b, b)
    angle = (
        2 * np.arctan2(*(np.sqrt((x * x).sum(1, keepdims=True)) for x in (a - b, a + b))) + 1e-99
    )
    return (a * np.sin((1 - t) * angle) + b * np.sin(t * angle)) / np.sin(angle)
