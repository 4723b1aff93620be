"""Times as callers pass them: their units, and whether they are in order."""

from __future__ import annotations

from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from quatgpu_kernels.formulas import times as formulas
from quatgpu_kernels.numerics.storage import as_floats

from .._dispatch import (
    Steps,
    host_values,
    type_of,
)
from .along import fold

_SECONDS_IN = {"W": Fraction(604800), "D": Fraction(86400), "h": Fraction(3600), "m": Fraction(60)}
_SECONDS_IN |= {f"{p}s": Fraction(1, 1000**i) for i, p in enumerate(["", *"munpfa"])}


def _tick(clock: NDArray[Any]) -> Fraction:
    """The seconds in one of its units."""
    unit, count = np.datetime_data(clock.dtype)
    return count * _SECONDS_IN.get(unit, Fraction(1))  # Only NaT can be a date with no unit.


def _seconds(span: NDArray[Any]) -> NDArray[np.float64]:
    """NumPy's own division first converts to a common unit, in integers that wrap round."""
    ticks, tick = np.where(np.isnat(span), np.nan, span.view(np.int64)), _tick(span)
    return np.asarray(ticks * float(tick.numerator) / float(tick.denominator))


def _converted(call: str, name: str, clock: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """In a finer unit. NumPy's conversion wraps round without a word."""
    if clock.dtype == dtype:
        return clock
    converted = clock.astype(dtype)
    if (converted.astype(clock.dtype).view(np.int64) != clock.view(np.int64)).any():
        raise ValueError(f"{call}: {name} is out of the range of {converted.dtype}")
    return converted


def _items(given: Any) -> list[Any]:
    return (
        [x for item in given for x in _items(item)] if isinstance(given, list | tuple) else [given]
    )


def _with_every_digit(given: Any) -> Any:
    """Python's integers as uint64 if they need it, where NumPy would round them to float64."""
    last = given
    while isinstance(last, list | tuple) and last:
        last = last[-1]
    if type(last) is not int:
        return given
    items = _items(given)
    if set(map(type, items)) == {int} and min(items) >= 0 and max(items).bit_length() == 64:
        with suppress(ValueError):  # A ragged list is reported later, by name.
            return np.array(given, np.uint64)
    return given


def _with_a_unit(call: str, name: str, given: Any) -> NDArray[Any] | None:
    """The argument as datetime64 or timedelta64, if it is either."""
    if not isinstance(given, np.ndarray | np.generic | list | tuple):
        return None
    array = np.asarray(host_values(call, name, given))
    if array.dtype.kind not in "mM":
        return None
    unit = np.datetime_data(array.dtype)[0]
    if array.dtype.kind == "m" and unit in ("Y", "M", "generic"):
        raise TypeError(f"{call}: {name} is {array.dtype}, whose unit has no fixed length")
    if isinstance(given, list | tuple):  # Its items have all been given the finest one's unit.
        for item in _items(given):
            if getattr(item, "dtype", array.dtype) != array.dtype:
                _converted(call, name, np.asarray(item), array.dtype)
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    return _converted(call, name, array, "datetime64[D]") if unit in "YM" else array


def in_seconds(call: str, dt: Any) -> Any:
    span = None if type(dt) is float else _with_a_unit(call, "dt", dt)
    return dt if span is None or span.dtype.kind == "M" else _seconds(span)


def _ticks(call: str, times: NDArray[Any]) -> NDArray[np.int64]:
    if np.isnat(times).any():
        raise ValueError(f"{call}: times[{np.isnat(times).argmax()}] is NaT")
    return times.view(np.int64)


def with_unit(call: str, times: Any) -> tuple[Any, NDArray[np.float64]]:
    """Times as plain numbers, and the seconds in one of them."""
    if (clock := _with_a_unit(call, "times", times)) is not None:
        return _ticks(call, clock), np.asarray(float(_tick(clock)))
    if (dtype := type_of(call, "times", times)).kind in "iub":
        raise TypeError(
            f"{call}: times are {dtype}, which has no unit. Pass float seconds, or give the unit, "
            "as in np.asarray(times).astype('timedelta64[ns]')"
        )
    return times, np.array(1.0)


def in_one_unit(call: str, **given: Any) -> list[Any]:
    """Arrays of times as plain numbers on one scale. The first, the keys' own, allows no NaT."""
    present = {name: x for name, x in given.items() if x is not None}
    clocks = {k: c for k, x in present.items() if (c := _with_a_unit(call, k, x)) is not None}
    if not clocks:
        return list(map(_with_every_digit, given.values()))
    types = {name: type_of(call, name, x) for name, x in present.items()}
    kinds = {dtype.kind for dtype in types.values()}
    if kinds == {"m", "f"}:
        return [_seconds(clocks[k]) if k in clocks else x for k, x in given.items()]
    listed = " and ".join(f"{name} is {dtype}" for name, dtype in types.items())
    if len(kinds) > 1:
        raise TypeError(f"{call}: {listed}, which cannot be compared. Give one kind of time")
    _ticks(call, next(iter(clocks.values())))
    try:
        finest = np.result_type(*clocks.values())
    except OverflowError:
        raise ValueError(f"{call}: {listed}, whose units are too far apart") from None
    for name, clock in clocks.items():
        given[name] = _converted(call, name, clock, finest).view(np.int64)
    return list(given.values())


def _check_order(call: str, times: NDArray[Any]) -> None:
    numbers = as_floats(times)
    if not (finite := np.isfinite(numbers)).all():
        raise ValueError(f"{call}: times[{finite.argmin()}] is {numbers[finite.argmin()]}")
    if (backwards := numbers[1:] < numbers[:-1]).any():
        i = backwards.argmax()
        raise ValueError(
            f"{call}: times go backwards, from {numbers[i]} at index {i} "
            f"to {numbers[i + 1]}. Sort them"
        )


def checked_times(steps: Steps, times: Any, name: str, rows: Any) -> Any:
    """Make sure of one time for each entry of `rows`, and on the host of their order."""
    if len(rows.shape) < 2:
        raise ValueError(
            f"{steps.name}: {name} must have shape (T, ..., {rows.shape[-1]}), got {rows.shape}"
        )
    if times.shape != rows.shape[:1]:
        raise ValueError(
            f"{steps.name}: times must have shape {rows.shape[:1]}, one for each entry along the "
            f"first axis of {name}, got {times.shape}"
        )
    steps.require(partial(_check_order, steps.name), times)
    return times


def locate(steps: Steps, times: Any, at: Any) -> tuple[Any, Any]:
    """For each of `at`, the key before it and the fraction of the way to the next.

    Times on a GPU cannot be looked at without a wait, so there any disorder makes every row NaN.
    """
    fault = np.array(0.0)
    if not steps.is_on_host(times):
        pairs = (times[:-1], times[1:]) if times.size > 1 else (times, times)
        fault = fold(steps, formulas.add_faults, steps.run(formulas.order_fault, *pairs))
    key, fraction = steps.run(formulas.locate, times, at, fault)
    return key, fraction
