"""Scans, averages and resampling: shapes, signs, times and gaps."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatgpu as qg
from tests.simulator.machine import machine
from tests.support import assert_within, both_dtypes, on_all, on_cpu, on_gpu

RNG = np.random.default_rng(0)
KEYS, TIMES = qg.random((9, 2, 3), rng=1), np.cumsum(RNG.uniform(0.05, 2, 9))
SIGNS = RNG.choice([-1, 1], (9, 2, 3, 1))
METHODS = ["slerp", "step", "squad"]


def _scipy(q):
    return Rotation.from_quat(q, scalar_first=True)


def _about_z(angles):
    return qg.from_axis_angle([0, 0, 1], np.asarray(angles, float))


@on_cpu
@pytest.mark.parametrize("length", [0, 1, 2, 3, 4, 5, 16, 17, 100])
def test_scans_of_every_length(length, backend):
    q = qg.random((2, length), rng=length)
    products, continuous = q.copy(), q.copy()
    for i in range(1, length):
        products[:, i] = qg.multiply(products[:, i - 1], q[:, i])
        continuous[:, i] *= np.sign(qg.dot(continuous[:, i - 1], q[:, i]))[:, None]
    got = qg.cumulative_product(q, axis=-1, backend=backend)
    np.testing.assert_allclose(got, products, atol=1e-14)
    assert qg.make_continuous(q, axis=1, out=q, backend=backend) is q
    assert np.array_equal(q, continuous)


def test_a_product_of_neighbours_may_be_out_of_range():
    q = np.float32([1e-30, 1, 1e30, 1e30, 1e-30])[:, None] * np.eye(4, dtype="float32")[0]
    np.testing.assert_allclose(qg.cumulative_product(q)[:, 0], [1e-30, 1e-30, 1, 1e30, 1], 1e-6)


@on_cpu
@both_dtypes
def test_a_long_product_may_leave_the_range_and_come_back(dtype, backend):
    powers = np.repeat([7, -7, -7, 7], 400)
    q = qg.random(len(powers), rng=2, dtype=dtype)
    got = qg.cumulative_product(np.ldexp(q, powers[:, None]), backend=backend)
    with np.errstate(over="ignore"):
        want = np.ldexp(qg.cumulative_product(q, backend=backend), np.cumsum(powers)[:, None])
    np.testing.assert_allclose(got, want, rtol=0, atol=2 * np.finfo(dtype).smallest_subnormal)
    assert np.isinf(got[399]).all() & (got[1199] == 0).all() & (abs(qg.norm(got[-1]) - 1) < 1e-4)


@on_cpu
def test_gaps_of_any_length_are_stepped_over(backend):
    rng = np.random.default_rng(3)
    q = qg.random(3000, rng=rng)
    for start, length in zip([0, 300, 700, 1500, 2990], [20, 1, 600, 16, 10]):
        q[start : start + length] = rng.choice([0, np.nan, np.inf], (length, 1))
    good = np.isfinite(q[:, 0]) & q.any(1)
    signs = np.cumprod([1, *np.sign(qg.dot(q[good][1:], q[good][:-1]))])
    got = qg.make_continuous(q, backend=backend)
    assert np.array_equal(got[good], q[good] * signs[:, None])
    np.testing.assert_array_equal(abs(got[~good]), q[~good])


@on_cpu
@pytest.mark.parametrize("frame", ["body", "world"])
def test_integrate_takes_short_and_long_steps(frame, backend):
    rng = np.random.default_rng(6)
    omega, times = rng.normal(size=(500, 3)), np.cumsum(10 ** rng.uniform(-3, 1, 500))
    want = [_scipy(KEYS[0, 0, 0])]
    for turn in Rotation.from_rotvec((omega[1:] + omega[:-1]) * np.diff(times)[:, None] / 2):
        want.append(want[-1] * turn if frame == "body" else turn * want[-1])
    got = qg.integrate(KEYS[0, 0, 0], omega, times, frame=frame, backend=backend)
    assert_within(100, got, Rotation.concatenate(want).as_quat(scalar_first=True))


@on_cpu
def test_integrate_starts_at_q0_whatever_the_first_rate(backend):
    got = qg.integrate([0, 2, 0, 0], [[np.inf, 0, 0], [0, 0, 0]], [0.0, 1.0], backend=backend)
    np.testing.assert_array_equal(got, [[0, 1, 0, 0], [np.nan] * 4])


@on_cpu
def test_steps_below_the_rounding_error_add_up(backend):
    count, start = 200_000, KEYS[0, 0, 0].astype("float32")
    omega = np.broadcast_to(np.float32([0, 0, 1e-8]), (count, 3))
    got = qg.integrate(start, omega, np.arange(float(count)), backend=backend)[-1]
    assert_within(16, got, qg.multiply(start.astype(float), _about_z(1e-8 * (count - 1))))


@on_cpu
def test_checked_scans_name_the_first_bad_row(backend):
    q, times = qg.random((600, 2), rng=5), np.arange(600.0)
    q[400, 1, 3] = np.nan
    with qg.use_backend(backend):
        for function in (qg.cumulative_product, qg.make_continuous):
            with pytest.raises(ValueError, match=r"row \(400, 1\) has no answer: q holds NaN"):
                function(q, check=True)
        with pytest.raises(ValueError, match=r"row \(400, 1\) has no answer: omega holds NaN"):
            qg.integrate(q[0], q[..., 1:], times, check=True)
        with pytest.raises(ValueError, match="q0 is zero"):
            qg.integrate([0, 0, 0, 0], q[:, 0, 1:], times, check=True)
        with pytest.raises(ValueError, match=r"row 1 has no answer: .* a step's angle overflows"):
            qg.integrate(q[0, 0], q[:, 0, 1:] * 1e300, times * 1e300, check=True)


@on_cpu
@pytest.mark.parametrize("place", [slice(1, -1), slice(2, None), slice(-2), slice(-2, 0, -1)])
def test_out_may_overlap_a_track(place, backend):
    q = qg.random(503, rng=7)
    for function in (qg.cumulative_product, qg.make_continuous):
        memory = q.copy()
        function(memory[1:-1], out=memory[place], backend=backend)
        assert np.array_equal(memory[place], function(q[1:-1], backend=backend))


@on_cpu
def test_integrate_may_write_over_all_its_arguments(backend):
    table = np.column_stack([np.arange(501) / 10, np.random.default_rng(8).normal(size=(501, 3))])
    arguments = table[300], table[:, 1:], table[:, 0]
    want = qg.integrate(*arguments, backend=backend)
    assert np.array_equal(qg.integrate(*arguments, out=table, backend=backend), want)


@on_all
def test_make_continuous_steps_over_gaps(backend):
    one, nan, zero = np.array([1.0, 0, 0, 0]), np.full(4, np.nan), np.zeros(4)
    got = qg.make_continuous([nan, -one, one, nan, zero, one, -one], backend=backend)
    np.testing.assert_array_equal(got, [nan, -one, -one, nan, zero, -one, -one])


@on_cpu
def test_signs_do_not_matter(backend):
    at = np.linspace(-1, 12, 50)
    with qg.use_backend(backend):
        assert np.array_equal(qg.mean(KEYS), qg.mean(KEYS * SIGNS))
        assert np.array_equal(*(qg.angular_velocity(q, TIMES) for q in (KEYS, KEYS * SIGNS)))
        for method in METHODS:
            a, b = (qg.resample(q, TIMES, at, method=method) for q in (KEYS, KEYS * SIGNS))
            assert np.array_equal(qg.canonical(a), qg.canonical(b))


@on_cpu
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_mean_agrees_with_scipy(axis, backend):
    weights = RNG.random(KEYS.shape[:-1])
    for w in (None, weights, RNG.random(KEYS.shape[:-1][axis])):
        full = (
            w
            if w is None or w.ndim > 1
            else np.moveaxis(np.ones(np.delete(weights.shape, axis))[..., None] * w, -1, axis)
        )
        want = _scipy(KEYS).mean(full, axis).as_quat(canonical=True, scalar_first=True)
        np.testing.assert_allclose(
            qg.mean(KEYS, weights=w, axis=axis, backend=backend), want, atol=1e-13
        )


@both_dtypes
def test_the_mean_of_a_million_keeps_its_accuracy(dtype):
    turns = qg.from_rotvec(np.random.default_rng(4).normal(size=(500_000, 3)) / 4).astype(dtype)
    pairs = np.concatenate([turns, qg.conjugate(turns)])
    sizes = np.full(len(pairs), np.finfo(dtype).max, dtype)
    assert_within(4, qg.mean(pairs, weights=sizes), [1, 0, 0, 0])
    assert_within(
        4, qg.mean(np.tile(KEYS[0, 0, 0].astype(dtype), (10**6, 1))), qg.canonical(KEYS[0, 0, 0])
    )


@on_cpu
def test_averages_with_no_answer(backend):
    q = KEYS[:2, 0, 0]
    for rows, weights in [(q, [1, -0.1]), (q, [0, 0]), (q * [[1], [0]], None), (q[:0], None)]:
        assert np.isnan(qg.mean(rows, weights=weights, backend=backend)).all()
        with pytest.raises(ValueError, match="mean: the row has no answer"):
            qg.mean(rows, weights=weights, backend=backend, check=True)
    assert np.isnan(qg.align(np.zeros((3, 3)), np.eye(3), backend=backend)).all()
    with pytest.raises(ValueError, match="no pair has any length and weight"):
        qg.align(np.zeros((3, 3)), np.eye(3), backend=backend, check=True)
    assert qg.mean(KEYS[:, :0], backend=backend).shape == (0, 3, 4)


@on_cpu
def test_align_agrees_with_scipy_and_never_mirrors(backend):
    rng = np.random.default_rng(5)
    source, weights = rng.normal(size=(50, 3)) * [3, 2, 1], rng.random((4, 50))
    targets = qg.rotate(KEYS[:4, 0, :1], source) + rng.normal(size=(4, 50, 3)) / 5
    targets[2:] *= [1, 1, -1]
    found = qg.align(source * 1e200, targets * 1e200, weights=weights, backend=backend)
    for q, target, w in zip(found, targets, weights):
        want = Rotation.align_vectors(target, source, w)[0]
        np.testing.assert_allclose(qg.to_matrix(q), want.as_matrix(), atol=1e-13)
    for a, b in [
        ([[1, 2, 2]], [[0, 3, 0]]),
        ([[1, 2, 2], [2, 4, 4]], [[-1, -2, -2], [-2, -4, -4]]),
    ]:
        np.testing.assert_allclose(qg.rotate(qg.align(a, b, backend=backend), a), b, atol=1e-14)


@pytest.mark.parametrize("frame", ["body", "world"])
def test_rates_and_steps_undo_each_other(frame):
    rates = qg.angular_velocity(KEYS, TIMES, frame=frame)
    stepped = qg.step(KEYS[:-1], rates, np.diff(TIMES)[:, None, None], frame=frame)
    assert_within(16, stepped, KEYS[1:], either_sign=True)
    # One track of rates, from many starts.
    track = qg.integrate(KEYS[0], rates[:, 0, 0], TIMES[:-1], frame=frame)
    assert track.shape == (8, 2, 3, 4)
    means = (rates[:-1, 0, 0] + rates[1:, 0, 0])[:, None, None] / 2
    stepped = qg.step(track[:-1], means, np.diff(TIMES[:-1])[:, None, None], frame=frame)
    assert_within(8, stepped, track[1:])


@pytest.mark.slow
@both_dtypes
def test_ten_million_steps_keep_unit_length(dtype):
    count, rate = 10_000_000, np.array([0.25, -0.5, 0.5], dtype)
    times = np.arange(count) / 1024
    track = qg.integrate(qg.identity(dtype=dtype), np.broadcast_to(rate, (count, 3)), times)
    assert abs(qg.norm(track, dtype="float64") - 1).max() <= 4 * np.finfo(dtype).eps
    exact = qg.from_rotvec(rate.astype(float) * times[-1])
    assert qg.angle_between(track[-1], exact) < 0.75 * times[-1] * 8 * np.finfo(dtype).eps


@on_all
def test_nanosecond_times_lose_nothing(backend):
    stamps, keys = 1403715273262142977 + np.array([0, 4, 8]), _about_z([0, 0.4, 1.2])
    clock = stamps.astype("datetime64[ns]")
    with qg.use_backend(backend):
        for times in (stamps, stamps.astype("uint64"), clock, clock - np.datetime64(0, "s")):
            at = times[:2] + np.array([1, 3]).astype(np.diff(times).dtype)
            assert_within(4, qg.resample(keys, times, at), _about_z([0.1, 1.0]))
        rates = qg.angular_velocity(keys, clock)
        np.testing.assert_allclose(rates[:, 2], [1e8, 2e8], 1e-15)
        assert_within(4, qg.integrate(keys[0], [rates[0]] * 3, clock), _about_z([0, 0.4, 0.8]))


def test_kinds_of_time_that_mix():
    keys, span = _about_z([0, 1]), np.array([0, 2], "timedelta64[s]")
    day = np.datetime64("2026-03-01")
    for times, at in [
        (span, np.timedelta64(500, "ms")),
        (span, 0.5),
        ([0.0, 2.0], np.timedelta64(500, "ms")),
        ([0, 2], 0.5),
        ([2**60 - 1, 2**60 + 3], 2.0**60),
        (np.float32([0, 4]), 1),
        ([day, day + np.timedelta64(1, "D")], day + np.timedelta64(6, "h")),
    ]:
        assert_within(4, qg.resample(keys, times, at), _about_z(0.25))
    assert np.isnan(qg.resample(keys, span, np.timedelta64("NaT", "s"))).all()


@on_cpu
@pytest.mark.parametrize("method", METHODS)
def test_ends_jumps_and_gaps(method, backend):
    keys, times = _about_z([0, 1, 2, 3, 4, np.nan, 5]), [0, 0, 1, 1, 2, 3, 4]
    at = [[-np.inf, -1, 0], [1, 2, 2.5], [4, np.inf, np.nan]]
    want = [[0, 0, 1], [3, 4, 4 if method == "step" else np.nan], [5, 5, np.nan]]
    with qg.use_backend(backend):
        assert_within(4, qg.resample(keys, times, at, method=method), _about_z(want))
        between = qg.resample(keys, times, [0.25, 1.5], method=method)
        assert_within(4, between, _about_z([1, 3] if method == "step" else [1.25, 3.5]))
        assert_within(2, qg.resample(keys[1:2], [7], [0, 9], method=method), keys[[1, 1]])
        assert qg.resample(KEYS, TIMES, np.empty((0, 5)), method=method).shape == (0, 5, 2, 3, 4)


def test_squad_has_no_jump_in_angular_velocity():
    def jump(method):
        around = qg.resample(
            KEYS, TIMES, np.add.outer([-1e-7, 0, 1e-7], TIMES[1:-1]), method=method
        )
        assert_within(4, around[1], KEYS[1:-1])
        before, after = qg.angular_velocity(around, [0, 1e-7, 2e-7])
        return abs(after - before).max()

    assert jump("squad") < 1e-3 < 1 < jump("slerp")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: qg.resample(KEYS, TIMES[::-1], 0), ValueError, "times go backwards, from .* 0"),
        (lambda: qg.resample(KEYS, TIMES * np.nan, 0), ValueError, r"times\[0\] is nan"),
        (lambda: qg.resample(KEYS, TIMES[1:], 0), ValueError, r"times must have shape \(9,\)"),
        (lambda: qg.resample(KEYS[:0], [], 0), ValueError, "at least one"),
        (lambda: qg.resample(KEYS[0, 0, 0], 0, 0), ValueError, r"\(T, \.\.\., 4\)"),
        (lambda: qg.resample(KEYS, TIMES, 0, method="cubic"), ValueError, "method must be"),
        (lambda: qg.resample(KEYS, np.arange(9).astype("M8[s]"), 1.0), TypeError, "compared"),
        (
            lambda: qg.resample(KEYS, np.full(9, "NaT", "m8[s]"), np.timedelta64(1, "s")),
            ValueError,
            "NaT",
        ),
        (lambda: qg.angular_velocity(KEYS, np.arange(9)), TypeError, "no unit.*timedelta64"),
        (lambda: qg.angular_velocity(KEYS, np.ones(9), check=True), ValueError, "not increase"),
        (lambda: qg.integrate(KEYS[0], KEYS[..., 1:], -TIMES), ValueError, "backwards"),
        (lambda: qg.integrate(KEYS[:, 0, 0], KEYS[..., 1:], TIMES), ValueError, "broadcast"),
        (lambda: qg.step(KEYS, [1, 0, 0], 1, frame="inertial"), ValueError, "frame must be"),
        (lambda: qg.step(KEYS, [1, 0, 0], np.timedelta64(1, "M")), TypeError, "no fixed length"),
        (lambda: qg.mean(KEYS, axis=3), ValueError, "axis is 3, but q has 3 axes before its last"),
        (lambda: qg.mean(KEYS, weights=[1, 2]), ValueError, "broadcast"),
        (lambda: qg.align(np.eye(3), np.eye(3)[:2]), ValueError, "source has 3 and target has 2"),
    ],
)
def test_errors_name_the_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


@on_gpu
def test_bad_times_on_a_gpu_give_nan(backend):
    keys, rates = (qg.to_device(x, backend=backend) for x in (KEYS, KEYS[..., 1:]))
    times = qg.to_device(TIMES[[0, 1, 2, 3, 4, 5, 7, 6, 8]], backend=backend)
    assert np.isnan(qg.to_host(qg.resample(keys, times, TIMES))).all()
    spoiled = np.isnan(qg.to_host(qg.integrate(keys[0], rates, times))).all((1, 2, 3))
    assert spoiled.tolist() == [False] * 7 + [True] * 2


@on_gpu
@pytest.mark.simulated
def test_gpu_tracks_stay_on_the_gpu(backend):
    keys, rates, times = (qg.to_device(x, backend=backend) for x in (KEYS, KEYS[..., 1:], TIMES))
    machine.reset_records()
    results = [
        *(function(keys) for function in (qg.cumulative_product, qg.make_continuous, qg.mean)),
        qg.integrate(keys[0], rates, times),
        qg.resample(keys, times, times),
        qg.align(rates, rates),
    ]
    assert {type(result) for result in results} == {type(keys)}
    assert (machine.waits, [copy for copy in machine.copies if copy[0] != "up"]) == (0, [])
