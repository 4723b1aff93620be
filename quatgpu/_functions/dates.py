"""The dates and durations of Python, pandas, polars and xarray, as NumPy's own."""

from __future__ import annotations

from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

_MICROSECOND = timedelta(microseconds=1)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def _library(given: object) -> str:
    return type(given).__module__.partition(".")[0]


def _unboxed(given: Any) -> Any:
    """Times with a zone come out of pandas' `to_numpy` as an array of objects."""
    return given.tolist() if type(given) is np.ndarray and given.dtype == object else given


def has_time_zone(given: Any) -> bool:
    """For what `as_numpy_times` has read."""
    given = _unboxed(given)
    if isinstance(given, list | tuple):
        return any(map(has_time_zone, given))
    if isinstance(given, datetime):
        return given.tzinfo is not None
    dtype = getattr(given, "dtype", None)
    dtype = getattr(dtype, "pyarrow_dtype", dtype)
    return bool(getattr(dtype, "tz", None) or getattr(dtype, "time_zone", None))


def _one_time(call: str, name: str, given: date | timedelta) -> Any:
    if _library(given) == "pandas":
        return given.to_numpy()  # type: ignore[union-attr]
    if isinstance(given, timedelta):
        if abs(ticks := given // _MICROSECOND) >= 2**63:
            raise ValueError(f"{call}: {name} is out of the range of timedelta64[us]")
        return np.timedelta64(ticks, "us")
    if isinstance(given, datetime) and given.tzinfo is not None:
        return np.datetime64((given - _EPOCH) // _MICROSECOND, "us")
    return np.datetime64(given)


def as_numpy_times(call: str, name: str, given: Any) -> Any:
    """Times with a zone come in UTC, and missing ones as NaT. Other values stay as they are."""
    given = _unboxed(given)
    if isinstance(given, date | timedelta):
        return _one_time(call, name, given)
    if isinstance(given, list | tuple):
        if set(map(type, given)) <= {float, int}:
            return given
        dated = [x for x in given if isinstance(x, datetime) and x == x]
        if len(set(map(has_time_zone, dated))) > 1:
            raise TypeError(f"{call}: only some of {name} have a time zone")
        return [as_numpy_times(call, name, item) for item in given]
    if (library := _library(given)) not in ("pandas", "polars", "xarray"):
        return given
    if (dtype := getattr(given, "dtype", None)) is None:
        return given
    if library == "polars":
        return given.to_numpy() if dtype.is_temporal() else given
    if dtype.kind not in "mM":
        return given
    plain = getattr(dtype, "numpy_dtype", None) or dtype.base
    return given.to_numpy(plain) if library == "pandas" else np.asarray(given.data, plain)
