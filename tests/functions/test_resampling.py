"""Each way that `resample` finds its keys, against NumPy's search and SciPy's SLERP."""

from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

import quatgpu as qg
from tests.simulator.machine import machine

from ..support import assert_within, both_dtypes, on_all, on_cpu, on_gpu


def _orders(at, rng):
    """A merge must cope with long steps, with steps back, and with times that are missing."""
    yield from (at, at[::-1], at[::97], rng.permutation(at))
    yield np.concatenate([at[900:], at[:900]])
    yield at + rng.normal(0, 2, len(at)).astype(at.dtype)
    yield np.repeat(at[::50], 40)


@on_cpu
@pytest.mark.parametrize("clock", ["float64", "float32", "int64", "uint64"])
def test_the_key_before_each_time_in_any_order(clock, backend):
    rng = np.random.default_rng(0)
    times = (50 + np.cumsum(rng.integers(0, 4, 1500))).astype(clock)
    keys = qg.random(len(times), rng=rng)
    for at in _orders(np.linspace(30, float(times[-1]) + 20, 3001), rng):
        at = at.astype(clock)
        before = np.maximum(np.searchsorted(times, at, "right") - 1, 0)
        assert_within(2, qg.resample(keys, times, at, method="step", backend=backend), keys[before])


@on_cpu
@both_dtypes
def test_one_track_and_many_follow_scipy(dtype, backend):
    rng = np.random.default_rng(1)
    times = np.cumsum(rng.uniform(0.5, 1.5, 200))
    keys, at = qg.random((200, 3), rng=rng).astype(dtype), np.linspace(times[0], times[-1], 2001)
    turns = Slerp(times, Rotation.from_quat(keys[:, 1], scalar_first=True))(at)
    at[700:703] = np.nan
    many = qg.resample(keys, times, at, backend=backend)
    np.testing.assert_array_equal(qg.resample(keys[:, 1], times, at, backend=backend), many[:, 1])
    known = ~np.isnan(at)
    assert np.isnan(many[~known]).all()
    errors = qg.angle_between(many[known, 1], turns.as_quat(scalar_first=True)[known])
    assert errors.max() < 12 * np.finfo(dtype).eps


@both_dtypes
@pytest.mark.parametrize("tracks", [24, 37, 64])
def test_many_tracks_give_the_same_bits_as_each_alone(tracks, dtype):
    """Their keys are loaded a vector at a time, and a vector may reach into the next sample."""
    rng = np.random.default_rng(tracks)
    keys, times = qg.random((9, tracks), rng=rng).astype(dtype), np.arange(9.0)
    for at in (rng.uniform(-1, 9, 23), 2.5):
        alone = [qg.resample(keys[:, i].copy(), times, at) for i in range(tracks)]
        np.testing.assert_array_equal(qg.resample(keys, times, at), np.stack(alone, -2))


@pytest.mark.slow
def test_many_tracks_of_poses_and_of_squad():
    rng = np.random.default_rng(0)
    poses, times, at = rng.normal(size=(5, 25, 7)), np.arange(5.0), rng.uniform(-1, 5, 11)
    squad = partial(qg.resample, method="squad")
    for function, keys in ((qg.rigid.resample, poses), (squad, poses[..., 3:].copy())):
        got = function(keys, times, at)
        np.testing.assert_allclose(got, function(keys, times, at, backend="numpy"), atol=1e-14)


def test_threads_do_not_change_the_result():
    times = np.cumsum(np.random.default_rng(2).uniform(0.5, 1.5, 50_000))
    keys, at = qg.random(len(times), rng=2), np.linspace(0, times[-1], 500_001)
    whole = qg.resample(keys, times, at)
    np.testing.assert_array_equal(whole[::1001], qg.resample(keys, times, at[::1001].copy()))


@on_cpu
@pytest.mark.slow
def test_squad_is_the_same_for_few_samples_as_for_many(backend):
    keys, times = qg.random((30, 2), rng=3), np.cumsum(np.random.default_rng(3).random(30))
    at = np.linspace(-1, times[-1] + 1, 300)
    many = qg.resample(keys, times, at, method="squad", backend=backend)
    assert_within(
        4, qg.resample(keys, times, at[::20], method="squad", backend=backend), many[::20]
    )


@pytest.mark.slow
def test_squad_prepares_no_key_that_it_does_not_use():
    """The inner points of all these keys would take 64 GB."""
    keys = np.broadcast_to([0.0, 0, 0, 2], (10**6, 1000, 4))
    got = qg.resample(keys, np.arange(1e6), [0.5, 7e5], method="squad")
    assert_within(2, got, keys[:2] / 2)


@pytest.mark.parametrize("bad", [0, 2**18 - 1, 2**18, 2**18 + 1, 700_000, 1_199_999])
def test_disorder_is_found_anywhere_in_long_times(bad):
    times = np.arange(1_200_001.0)
    keys = np.broadcast_to([1.0, 0, 0, 0], (len(times), 4))
    times[bad] += 1.5
    with pytest.raises(ValueError, match=f"at index {bad} to"):
        qg.resample(keys, times, 0)
    times[bad] = np.inf
    with pytest.raises(ValueError, match=rf"times\[{bad}\] is inf"):
        qg.resample(keys, times, 0)


@on_gpu
@pytest.mark.simulated
def test_a_gpu_needs_few_launches_and_no_upload(backend):
    keys, times = qg.random((9, 2), rng=4), np.arange(9.0)
    on_device = [qg.to_device(x, backend=backend) for x in (keys, times, times[:5] + 0.3)]
    qg.resample(*on_device)
    machine.reset_records()
    got = qg.resample(*on_device)
    assert (len(machine.launches), machine.copies, machine.waits) == (2, [], 0)
    assert_within(4, qg.to_host(got), qg.slerp(keys[:5], keys[1:6], 0.3))


@on_all
@pytest.mark.parametrize("clock", ["float64", "uint64"])
def test_deskew_finds_the_latest_time_where_the_points_are(clock, backend):
    start = np.array(0 if clock == "float64" else 2**63 - 4, clock)
    times, at = start + np.array([0, 8], clock), start + np.array([[1, 6], [2, 3]], clock)
    places, points = [[0, 0, 0], [8, 0, 0]], np.zeros((2, 2, 3))
    at = qg.to_device(at, backend=backend)
    got = qg.to_host(qg.cloud.deskew(points, at, times, qg.identity(2), places, backend=backend))
    assert_within(4, got[..., 0], [[-5, 0], [-4, -3]])


_PLACES = np.array([[0.0, 0, 0], [1, 2, 0], [3, 1, 4]])
SAMPLERS = {
    "slerp": lambda q, times, at: qg.resample(q, times, at),
    "squad": lambda q, times, at: qg.resample(q, times, at, method="squad"),
    "poses": lambda q, times, at: qg.rigid.resample(np.hstack([_PLACES, q]), times, at),
    "deskew": lambda q, times, at: qg.cloud.deskew(
        [1.0, 2, 3], at, times, q, _PLACES, reference_time=1.5
    ),
}


@pytest.mark.frameworks
@pytest.mark.parametrize("kind", SAMPLERS)
def test_exactly_at_a_key_the_slope_is_that_of_the_next_segment(kind):
    torch = pytest.importorskip("torch")
    sampled = partial(SAMPLERS[kind], qg.random(3, rng=5), np.array([0.0, 1, 3]))
    at = torch.tensor([0, 0.4, 1, 2, 2.5], dtype=torch.float64, requires_grad=True)
    sampled(at).sum().backward()
    now = at.detach().numpy()
    slopes = (sampled(now + 1e-7) - sampled(now)).sum(1) / 1e-7
    np.testing.assert_allclose(at.grad, slopes, atol=1e-5)


@pytest.mark.parametrize("kind", ["slerp", "squad", "poses"])
@pytest.mark.parametrize("bad", [0, np.nan, np.inf])
def test_exactly_at_a_key_the_next_one_may_be_bad(kind, bad):
    keys = qg.random(3, rng=6)
    keys[1] = bad
    got = SAMPLERS[kind](keys, np.array([0.0, 1, 3]), np.array([-1, 0, 0.5, 3]))
    assert np.isnan(got[2]).all()
    assert_within(2, got[[0, 1, 3], -4:], keys[[0, 0, 2]])
