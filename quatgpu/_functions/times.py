"""Times as callers pass them: their units, whether they are in order, and where others fall."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from quatgpu_kernels.backends import threads
from quatgpu_kernels.formulas import times as formulas
from quatgpu_kernels.numerics.storage import as_floats
from quatgpu_kernels.tracing.operation import AnyOperation

from .._dispatch import Operand, Options, Steps, host_values, is_compiling, type_of
from .._frameworks import Held
from .along import moved, padded
from .dates import as_numpy_times, has_time_zone

_SECONDS_IN = {"W": Fraction(604800), "D": Fraction(86400), "h": Fraction(3600), "m": Fraction(60)}
_SECONDS_IN |= {f"{p}s": Fraction(1, 1000**i) for i, p in enumerate(["", *"munpfa"])}
_PLAIN_NUMBERS = {float, int, np.float64, np.float32}
# The comparisons of so many times stay in the cache.
_CHECKED_AT_ONCE = 1 << 18


def _tick(clock: NDArray[Any]) -> Fraction:
    """The seconds in one of its units."""
    unit, count = np.datetime_data(clock.dtype)
    return count * _SECONDS_IN.get(unit, Fraction(1))  # Only NaT can be a date with no unit.


def _seconds(span: NDArray[Any]) -> NDArray[np.float64]:
    """NumPy's own division first converts to a common unit, in integers that wrap round."""
    ticks, tick = np.where(np.isnat(span), np.nan, span.view(np.int64)), _tick(span)
    return np.asarray(ticks * float(tick.numerator) / float(tick.denominator))


def _converted(call: str, name: str, clock: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """In a finer unit. Before version 2.5, NumPy's conversion wraps round without a word."""
    if clock.dtype == dtype:
        return clock
    with suppress(OverflowError):
        converted = clock.astype(dtype)
        if (converted.astype(clock.dtype).view(np.int64) == clock.view(np.int64)).all():
            return converted
    raise ValueError(f"{call}: {name} is out of the range of {np.dtype(dtype)}")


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


def _is_plain(given: Any) -> bool:
    """The usual arguments, told at little cost."""
    kind = type(given)
    return given.dtype.kind == "f" if kind is np.ndarray else kind in _PLAIN_NUMBERS


def _with_a_unit(call: str, name: str, given: Any) -> NDArray[Any] | None:
    """The argument as datetime64 or timedelta64, if it is either."""
    if _is_plain(given):
        return None
    given = as_numpy_times(call, name, given)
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
    if type(dt) in _PLAIN_NUMBERS or is_compiling():
        return dt
    if (span := _with_a_unit(call, "dt", dt)) is None:
        return dt
    return span if span.dtype.kind == "M" else _seconds(span)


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
    if all(map(_is_plain, given.values())) and int not in map(type, given.values()):
        return list(given.values())
    present = {name: x for name, x in given.items() if x is not None}
    clocks = {k: c for k, x in present.items() if (c := _with_a_unit(call, k, x)) is not None}
    if not clocks:
        return list(map(_with_every_digit, given.values()))
    types = {k: clocks[k].dtype if k in clocks else type_of(call, k, x) for k, x in present.items()}
    kinds = {dtype.kind for dtype in types.values()}
    if kinds == {"m", "f"}:
        return [_seconds(clocks[k]) if k in clocks else x for k, x in given.items()]
    listed = " and ".join(f"{name} is {dtype}" for name, dtype in types.items())
    if len(kinds) > 1:
        raise TypeError(f"{call}: {listed}, which cannot be compared. Give one kind of time")
    zoned = {name: has_time_zone(given[name]) for name in clocks}
    if len(set(zoned.values())) > 1:
        zoned = {name: has for name, has in zoned.items() if not np.isnat(clocks[name]).all()}
    if len(set(zoned.values())) > 1:
        with_zone, without = (pick(zoned, key=zoned.__getitem__) for pick in (max, min))
        raise TypeError(f"{call}: {with_zone} has a time zone, but {without} has none")
    _ticks(call, next(iter(clocks.values())))
    try:
        finest = np.result_type(*clocks.values())
    except OverflowError:
        raise ValueError(f"{call}: {listed}, whose units are too far apart") from None
    for name, clock in clocks.items():
        given[name] = _converted(call, name, clock, finest).view(np.int64)
    return list(given.values())


def _is_ordered(times: NDArray[Any]) -> bool:
    """Between finite ends, an infinity or a NaN is out of order too."""
    pairs = len(times) - 1
    if pairs >= 0 and not (math.isfinite(times[0]) and math.isfinite(times[-1])):
        return False
    if pairs <= _CHECKED_AT_ONCE:
        return bool(np.count_nonzero(times[1:] >= times[:-1]) >= pairs)
    verdicts: list[bool] = []

    def check(start: int, stop: int) -> None:
        for first in range(start, stop, _CHECKED_AT_ONCE):
            verdicts.append(_is_ordered(times[first : min(first + _CHECKED_AT_ONCE, stop) + 1]))

    threads.share(check, pairs, times.nbytes // threads.BYTES_EACH)
    return all(verdicts)


def _check_order(call: str, times: NDArray[Any]) -> None:
    if _is_ordered(numbers := as_floats(times)):
        return
    if not (finite := np.isfinite(numbers)).all():
        raise ValueError(f"{call}: times[{finite.argmin()}] is {numbers[finite.argmin()]}")
    i = (numbers[1:] < numbers[:-1]).argmax()
    raise ValueError(
        f"{call}: times go backwards, from {numbers[i]} at index {i} to {numbers[i + 1]}. Sort them"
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


def _order_fault(steps: Steps, times: Operand) -> Operand | None:
    """Times on a GPU cannot be looked at without a wait, so there disorder makes every row NaN."""
    return None if steps.is_on_host(times) else steps.run(formulas.order_fault, times[None])


def locate(steps: Steps, times: Operand, at: Operand) -> tuple[Operand, Operand]:
    """For each of `at`, the key before it and the fraction of the way to the next."""
    key, fraction = steps.run(formulas.locate, times, at, _order_fault(steps, times))
    return key, fraction


def as_table(keys: Operand) -> Operand:
    """From (K, ..., row) to a table of K entries for each track."""
    return moved(keys, 0, len(keys.shape) - 2)


def sample(
    steps: Steps,
    op: AnyOperation,
    tables: Sequence[Operand],
    times: Operand,
    at: Operand,
    options: Options = (),
) -> Any:
    """Finish with `op`, whose rows are the tables, a key and a fraction, for each of `at`."""
    tracks, arrays = tables[0].shape[:-2], [*tables, times, at]
    at = padded(at, len(at.shape) + len(tracks))
    # On a CPU many tracks share one search. A framework may have too few digits to search with.
    is_shared = math.prod(tracks) > 1 and all(map(steps.is_on_host, arrays))
    if is_shared or any(isinstance(array, Held) for array in arrays):
        return steps.finish(op, *tables, *locate(steps, times, at), options=options)
    fault = _order_fault(steps, times)
    return steps.finish(formulas.with_search(op), *tables, times, at, fault, options=options)
