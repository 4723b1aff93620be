"""Times at the ends of their types' ranges, against exact arithmetic."""

from datetime import UTC, datetime, timedelta, timezone
from fractions import Fraction
from itertools import pairwise, product

import numpy as np
import pytest

import quatgpu as qg

from ..support import assert_within, on_all, on_cpu

CENTURIES = np.array(["1700-01-01", "2200-01-01"], "datetime64[ns]")
SECONDS = float(np.diff(CENTURIES.astype("datetime64[s]"))[0].astype(int))


def _about_z(angles):
    half = np.asarray(angles, float)[..., None] / 2
    return np.cos(half) * [1, 0, 0, 0] + np.sin(half) * [0, 0, 0, 1]


def _landmarks(dtype):
    """The type's ends, its middle, and their neighbours. The least int64 would be NaT."""
    if dtype == "float64":
        return [-(2.0**63), -1.5, 0.0, 2.0**62, 2.0**63, 2.0**63 + 2048, 2.0**64, 1e30]
    low, high = np.iinfo(dtype).min + 1, np.iinfo(dtype).max
    middle = (low + high) // 2
    return [low, low + 3, middle - 1, middle + 1, middle + 6, high - 5, high]


def _exact_angle(times, at):
    """Key i is a turn of i / 4."""
    times, at = list(map(Fraction, times)), Fraction(at)
    shares = [min(max((at - a) / (b - a), 0), 1) for a, b in pairwise(times)]
    return float(sum(shares) / 4)


TYPES = ["int64", "uint64", "float64", "int32", "uint8"]


def _check_types(of_times, of_at, backend):
    marks = _landmarks(of_at)
    at = marks if of_at == "float64" else [*marks, marks[2] + 1, marks[3] + 1, marks[-1] - 1]
    for times in (_landmarks(of_times), _landmarks(of_times)[::6]):
        keys = _about_z(np.arange(len(times)) / 4)
        got = qg.resample(keys, np.array(times, of_times), np.array(at, of_at), backend=backend)
        assert_within(4, got, _about_z([_exact_angle(times, x) for x in at]))


@on_cpu
@pytest.mark.parametrize(("of_times", "of_at"), [*product(TYPES[:3], repeat=2), TYPES[3:]])
def test_resample_over_the_whole_range_of_each_type(of_times, of_at, backend):
    _check_types(of_times, of_at, backend)


@on_all
def test_spans_beyond_int64(backend):
    _check_types("uint64", "int64", backend)
    with qg.use_backend(backend):
        rates = qg.angular_velocity(_about_z([0, 1]), CENTURIES)
        assert_within(4, rates, [[0, 0, 1 / SECONDS]])
        assert_within(4, qg.integrate([1, 0, 0, 0], [rates[0]] * 2, CENTURIES), _about_z([0, 1]))


@on_cpu
@pytest.mark.slow
def test_squad_and_deskew_do_not_depend_on_where_the_clock_starts(backend):
    keys, places = qg.random(4, rng=0), np.arange(12.0).reshape(4, 3)
    times, at = np.array([0, 3, 9, 15], object), np.array([1, 4, 8, 14], object)
    with qg.use_backend(backend):
        squad = qg.resample(keys, times.astype(float), at.astype(float), method="squad")
        swept = qg.cloud.deskew(places, at.astype(float), times.astype(float), keys, places)
        for scale, start, dtype in ((1, 2**63 - 8, "uint64"), (2**60, 1 - 2**63, "int64")):
            own, moments = ((x * scale + start).astype(dtype) for x in (times, at))
            assert_within(8, qg.resample(keys, own, moments, method="squad"), squad)
            assert_within(8, qg.cloud.deskew(places, moments, own, keys, places), swept)


def test_python_integers_keep_every_digit():
    keys = _about_z([0, 1])
    assert_within(4, qg.resample(keys, [2**63 - 1, 2**63 + 3], 2**63), _about_z(0.25))
    assert_within(4, qg.resample(keys, [2**63 - 1, 2**63 + 3], [2**63 + 1, 0]), _about_z([0.5, 0]))


@pytest.mark.parametrize(
    ("span", "seconds"),
    [((2**62, "W"), 2**62 * 604800.0), ((3 * 10**17, "as"), 0.3), ((7, "25ms"), 0.175)],
)
def test_a_duration_in_any_unit(span, seconds):
    span, keys = np.timedelta64(*span), _about_z([0, 1])
    assert_within(4, qg.step(keys[0], [0, 0, 1 / seconds], span), keys[1])
    assert_within(4, qg.resample(keys, [0, 2 * seconds], span), _about_z(0.5))
    assert_within(4, qg.angular_velocity(keys, [0 * span, span]), [[0, 0, 1 / seconds]])


@pytest.mark.parametrize(
    ("times", "at", "message"),
    [
        (CENTURIES, np.datetime64("1500-01-01"), "at is out of the range of datetime64.ns"),
        ([np.datetime64("1500-01-01"), CENTURIES[1]], CENTURIES, "times is out of the range"),
        (np.array([0, 1], "m8[D]"), np.timedelta64(1, "as"), "units are too far apart"),
        (np.uint64([2**63, 2**63 - 1]), 0, "times go backwards"),
    ],
)
def test_times_that_would_wrap_round_are_refused(times, at, message):
    with pytest.raises(ValueError, match=message):
        qg.resample(_about_z([0, 1]), times, at)


STAMPS = np.array(["2024-03-31T00:30", "2024-03-31T01:00", "2024-03-31T02:30"], "datetime64[ns]")
PARIS = timezone(timedelta(hours=2))


def _in_pandas():
    return pytest.importorskip("pandas").Series(STAMPS)


def _in_polars():
    return pytest.importorskip("polars").Series(STAMPS)


def _across_a_change_of_clocks():
    return _in_pandas().dt.tz_localize("UTC").dt.tz_convert("Europe/Paris")


COLUMNS = {
    "pandas": _in_pandas,
    "pandas index": lambda: pytest.importorskip("pandas").DatetimeIndex(STAMPS),
    "pandas durations": lambda: _in_pandas() - STAMPS[0],
    "pandas with a zone": _across_a_change_of_clocks,
    "pandas timestamps": lambda: list(_across_a_change_of_clocks()),
    "polars": _in_polars,
    "polars durations": lambda: _in_polars() - _in_polars()[0],
    "polars with a zone": lambda: (
        _in_polars().dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Paris")
    ),
    "xarray": lambda: pytest.importorskip("xarray").DataArray(STAMPS),
    "python": lambda: STAMPS.astype("M8[us]").tolist(),
    "python durations": lambda: (STAMPS - STAMPS[0]).astype("m8[us]").tolist(),
    "python with zones": lambda: [
        datetime(2024, 3, 31, 0, 30, tzinfo=UTC),
        datetime(2024, 3, 31, 3, 0, tzinfo=PARIS),
        datetime(2024, 3, 31, 2, 30, tzinfo=UTC),
    ],
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_the_times_of_other_libraries(kind):
    times, keys = COLUMNS[kind](), _about_z([0, 0.25, 1])
    assert_within(8, qg.angular_velocity(keys, times), [[0, 0, 1 / 7200]] * 2)
    assert_within(4, qg.resample(keys[::2], times[::2], times), keys)
    assert_within(4, qg.resample(keys[::2], times[::2], times[1]), keys[1])


def test_durations_of_other_libraries_as_a_step():
    pandas, keys = pytest.importorskip("pandas"), _about_z([0, 1])
    half = timedelta(seconds=0.5)
    for dt in (half, pandas.Timedelta(half), pandas.Series([half])):
        assert_within(4, qg.step(keys[:1], [0, 0, 2], dt), keys[1:])
    with pytest.raises(ValueError, match="dt is out of the range"):
        qg.step(keys[0], [0, 0, 2], timedelta.max)


def test_a_missing_time_in_a_column():
    keys = _about_z([0, 0.25, 1])
    for times in (_in_pandas().shift(1), _in_polars().shift(1)):
        assert np.isnan(qg.resample(keys, STAMPS, times)).all(1).tolist() == [True, False, False]
        with pytest.raises(ValueError, match=r"times\[0\] is NaT"):
            qg.resample(keys, times, STAMPS)


def test_a_missing_time_goes_with_any_zone():
    zoned = _across_a_change_of_clocks()
    assert np.isnan(qg.resample(_about_z([0, 0.25, 1]), zoned, np.datetime64("NaT", "s"))).all()


def test_dates_in_an_array_of_objects():
    keys, zoned = _about_z([0, 0.25, 1]), _across_a_change_of_clocks()
    boxed = np.array(list(zoned), object)
    assert_within(4, qg.resample(keys, boxed, zoned), keys)
    with pytest.raises(TypeError, match="times has a time zone, but at has none"):
        qg.resample(keys, boxed, STAMPS)
    with pytest.raises(TypeError, match="times must hold real numbers, got object"):
        qg.resample(keys, np.array([0, 1, 2], object), 0.5)


def test_times_with_and_without_a_zone_are_not_compared():
    keys, zoned = _about_z([0, 0.25, 1]), _across_a_change_of_clocks()
    with pytest.raises(TypeError, match="times has a time zone, but at has none"):
        qg.resample(keys, zoned, STAMPS)
    with pytest.raises(TypeError, match="only some of at have a time zone"):
        qg.resample(keys, zoned, [zoned[0], datetime(2024, 3, 31)])
