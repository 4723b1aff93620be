"""Resampling, the scan and the mean, at their edges."""

import numpy as np
import pytest

import quatgpu as qg
from quatgpu import rigid

from ..support import on_cpu

KEYS = np.array([[x, 0, 0, np.cos(x / 8), 0, 0, np.sin(x / 8)] for x in (0.0, 2, 5, 6)])


@on_cpu
@pytest.mark.parametrize("method", ["slerp", "step", "screw"])
def test_resampling_meets_the_keys_holds_the_ends_and_jumps(method, backend):
    got = rigid.resample(
        KEYS, [0, 1, 1, 2], [-9, 0, 1, 2, 9, np.nan], method=method, backend=backend
    )
    np.testing.assert_allclose(got, [*KEYS[[0, 0, 2, 3, 3]], [np.nan] * 7], atol=1e-15)


@on_cpu
@pytest.mark.parametrize("method", ["slerp", "screw"])
def test_a_lost_pose_spoils_only_the_segments_beside_it(method, backend):
    keys = KEYS.copy()
    keys[2, 1] = np.nan
    got = rigid.resample(keys, [0, 1, 2, 3], np.arange(7) / 2, method=method, backend=backend)
    assert np.isnan(got).sum(1).tolist() == [0, 0, 0, 7, 7, 7, 0]


def test_nanosecond_stamps_lose_nothing_with_float32_poses():
    start = np.datetime64("2026-01-01", "ns")
    stamps = start + np.array([0, 2, 5, 6], "m8[ns]")
    got = rigid.resample(KEYS.astype("f4"), stamps, start + np.timedelta64(3, "ns"))
    assert got.dtype == np.float32
    np.testing.assert_allclose(got, [3, 0, 0, np.cos(3 / 8), 0, 0, np.sin(3 / 8)], atol=1e-6)


@on_cpu
def test_a_long_scan_goes_round_a_circle_whatever_the_quaternions_length(backend):
    count = 100_000
    step = [np.sin(1e-3), 1 - np.cos(1e-3), 0, 3 * np.cos(5e-4), 0, 0, 3 * np.sin(5e-4)]
    got = rigid.cumulative_product(np.tile(step, (count, 1)), backend=backend)
    angles = 1e-3 * np.arange(1, count + 1)
    np.testing.assert_allclose(got[:, :2].T, [np.sin(angles), 1 - np.cos(angles)], atol=1e-10)
    np.testing.assert_allclose(
        got[:, [3, 6]].T, [np.cos(angles / 2), np.sin(angles / 2)], atol=1e-10
    )


@on_cpu
@pytest.mark.parametrize("bad", [[np.nan, 0, 0, 1, 0, 0, 0], [0] * 7])
def test_a_lost_motion_spoils_the_rest_of_its_track_alone(bad, backend):
    tracks = np.stack([KEYS, KEYS], axis=1)
    tracks[2, 0] = bad
    got = rigid.cumulative_product(tracks, backend=backend)
    assert np.isnan(got).sum(-1).T.tolist() == [[0, 0, 7, 7], [0, 0, 0, 0]]


@on_cpu
def test_the_mean_is_that_of_each_part(backend):
    rng = np.random.default_rng(0)
    poses, weights = rng.normal([5_400_000, 0, 0, 2, 0, 0, 0], size=(3, 50, 7)), rng.random(50)
    got = rigid.mean(poses, weights=weights, axis=1, backend=backend)
    np.testing.assert_allclose(got[:, :3], np.average(poses[..., :3], 1, weights), rtol=1e-13)
    np.testing.assert_allclose(got[:, 3:], qg.mean(poses[..., 3:], weights=weights, axis=1))
    for spoiled in (0 * weights, weights - 0.1):
        assert np.isnan(rigid.mean(poses, weights=spoiled, axis=1, backend=backend)).all()


def test_errors_name_their_cause():
    with pytest.raises(ValueError, match=r"rigid.resample: times go backwards"):
        rigid.resample(KEYS, [0, 2, 1, 3], 0)
    with pytest.raises(ValueError, match="poses is empty"):
        rigid.resample(KEYS[:0], [], 0)
    with pytest.raises(ValueError, match="method must be 'slerp' or 'step' or 'screw'"):
        rigid.resample(KEYS, range(4), 0, method="squad")
    with pytest.raises(ValueError, match="axis is 1, but poses has 1 axes"):
        rigid.cumulative_product(KEYS, axis=1)
    with pytest.raises(ValueError, match=r"rigid.mean: poses must have shape \(..., 7\)"):
        rigid.mean(KEYS[:, 3:])
