"""`exp`, `log` and the Jacobians at every angle, against long double."""

import math

import numpy as np
import pytest

import quatgpu as qg
from quatgpu import rigid

from ..support import assert_within, both_dtypes, needs_long_double, on_cpu

ROWS = 20_000
pytestmark = needs_long_double


def rotation_vectors(dtype, rng, count, top=np.pi):
    """A third each: from the tiniest angle up, evenly spread, and closing in on `top`."""
    least, part = -300 if dtype == "float64" else -30, count // 3
    angles = np.concatenate(
        [
            np.logspace(least, 0, part),
            np.linspace(1e-3, top, part),
            top - np.logspace(-16, 0, count - 2 * part),
        ]
    )
    axes = rng.normal(size=(count, 3))
    return (axes * (angles / np.linalg.norm(axes, axis=1))[:, None]).astype(dtype)


def _length(v):
    return np.sqrt((v * v).sum(-1, keepdims=True))


def _jacobian(rotvec, inverse=False):
    """About the unit axis, a form in which cancellation costs nothing beside the whole."""
    half = _length(rotvec := rotvec.astype(np.longdouble))[..., None] / 2
    axis = rotvec / (2 * half[..., 0])
    along, around = axis[:, :, None] * axis[:, None], -np.cross(axis[:, None], np.eye(3))
    if inverse:
        return along + half / np.tan(half) * (np.eye(3) - along) - half * around
    return along + np.sin(half) / half * (
        np.cos(half) * (np.eye(3) - along) + np.sin(half) * around
    )


def exact_exp(twist):
    rotvec, velocity = np.split(twist.astype(np.longdouble), 2, axis=1)
    angle = _length(rotvec)
    moved = (_jacobian(rotvec) @ velocity[..., None])[..., 0]
    return np.hstack([moved, np.cos(angle / 2), np.sin(angle / 2) / angle * rotvec])


def exact_log(pose):
    translation, w, u = np.split(pose.astype(np.longdouble), [3, 4], axis=1)
    rotvec = np.where(w < 0, -2, 2) * np.arctan2(_length(u), abs(w)) / _length(u) * u
    return np.hstack([rotvec, (_jacobian(rotvec, True) @ translation[..., None])[..., 0]])


def twists(dtype, count=ROWS):
    rng = np.random.default_rng(0)
    velocities = rng.normal(size=(count, 3)) * 10 ** rng.uniform(-6, 6, (count, 1))
    return np.hstack([rotation_vectors(dtype, rng, count), velocities.astype(dtype)])


@on_cpu
@both_dtypes
def test_exp_at_every_angle(dtype, backend):
    twist = twists(dtype)
    got, exact = rigid.exp(twist, backend=backend), exact_exp(twist)
    for part in (slice(3), slice(3, 7), slice(4, 7)):
        assert_within(4, got[:, part], exact[:, part])


@on_cpu
@both_dtypes
def test_log_at_every_angle(dtype, backend):
    pose = exact_exp(twists(dtype))
    pose[:, 3:] *= np.resize([1, -1, 2.5, -0.3, 1], (ROWS, 1))
    got, exact = rigid.log(pose := pose.astype(dtype), backend=backend), exact_log(pose)
    for part in (slice(3), slice(3, 6)):
        assert_within(4, got[:, part], exact[:, part])


@on_cpu
@both_dtypes
@pytest.mark.parametrize("inverse", [False, True])
def test_jacobians_at_every_angle(inverse, dtype, backend):
    rotvec = rotation_vectors(dtype, np.random.default_rng(1), ROWS)
    exact = _jacobian(rotvec, inverse)
    assert_within(4, qg.left_jacobian(rotvec, inverse=inverse, backend=backend), exact)
    assert_within(4, qg.right_jacobian(-rotvec, inverse=inverse, backend=backend), exact)


@on_cpu
@both_dtypes
def test_nothing_jumps_where_the_series_hand_over(dtype, backend):
    rotvec = rotation_vectors(dtype, np.random.default_rng(2), 3000, top=4)
    rotvec = np.vstack([rotvec[1000:], rotvec[2000:] * np.array(1.001, dtype)])
    for inverse in (False, True):
        got = qg.left_jacobian(rotvec, inverse=inverse, backend=backend)
        assert_within(4, got.reshape(-1, 9), _jacobian(rotvec, inverse).reshape(-1, 9))


@both_dtypes
def test_after_many_turns_only_the_motion_along_the_axis_is_left(dtype):
    pose = rigid.exp(np.array([0, 0, math.sqrt(np.finfo(dtype).max) * 10, 1, 2, 3], dtype))
    np.testing.assert_allclose(pose[:3], [0, 0, 3], atol=1e-6)
    assert np.linalg.norm(pose[3:]) == pytest.approx(1)
