"""Deskewing a stream: which field is the time, what its unit is, and whether poses cover it."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._functions.geometry import transform
from ._deskew import deskew
from ._fields import finite_points, plain
from ._motion import SPLAT_ROTATION, Move, with_moved_vectors
from ._stream import Records, Stream
from ._trajectory import NANOSECONDS, Trajectory, seconds

_TIME_NAMES = (
    "timestamp",
    "time",
    "t",
    "gpstime",
    "offsettime",
    "timeoffset",
    "timestamps",
    "stamp",
)
# A sweep lasts between these nanoseconds. They are a thousandfold apart, as the units are.
_SHORTEST, _LONGEST = 2e6, 2e9
_LEAST_GAP, _GAP_IN_INTERVALS = 250_000_000, 5


def _time_field(stream: Stream, given: str | None) -> str:
    if given is None:
        found = [n for n in stream.names if plain(n).removeprefix("scalar") in _TIME_NAMES]
    else:
        found = (
            [given]
            if given in stream.names
            else [n for n in stream.names if plain(n) == plain(given)]
        )
    if len(found) != 1 or stream.dtype[found[0]].kind not in "fiu":
        raise ValueError(
            f"{stream.name}: name the field of numbers that holds each point's time with "
            f"--time-field; its fields are {', '.join(stream.names)}"
        )
    return found[0]


def _nanoseconds(times: NDArray[Any], unit: int, start: int) -> NDArray[np.int64]:
    whole = np.floor(times) if times.dtype.kind == "f" else times
    rest = np.rint((times - whole).astype(np.float64) * unit).astype(np.int64)
    return np.asarray(whole.astype(np.int64) * unit + rest + start)


class _Sweep:
    """The times of a stream's finite points. The others stay as they are, whatever their time."""

    def __init__(self, stream: Stream, field: str | None) -> None:
        self.stream, self.field = stream, _time_field(stream, field)
        ends = [(t.min(), t.max()) for t in map(self.times, self.chunks()) if len(t)]
        self.ends = np.array([np.min(ends), np.max(ends)] if ends else [])
        if not np.isfinite(self.ends).all():
            raise ValueError(f"{stream.name}: a point's {self.field} is not finite")

    def chunks(self) -> Any:
        return (chunk.records for chunk in self.stream.chunks())

    def times(self, records: Records) -> NDArray[Any]:
        return np.asarray(records[self.field][finite_points(records)])

    def unit(self, given: str | None, start: int | None, path: Trajectory) -> int:
        """The one unit in which the sweep lies on the trajectory, or has a sweep's length."""
        low, high = self.ends.tolist()
        sizes = [NANOSECONDS[given]] if given else list(NANOSECONDS.values())
        first, last = (time - (start or 0) for time in path.times[[0, -1]].tolist())
        inside = [
            size
            for size in sizes
            if first <= Decimal(low) * size + 1 and Decimal(high) * size - 1 <= last
        ]
        usual = [size for size in sizes if given or _SHORTEST <= (high - low) * size < _LONGEST]
        is_absolute = start is None and len(inside) == 1 and low > 100 * (high - low)
        if is_absolute or (len(usual) == 1 and usual[0] in inside):
            return inside[0] if is_absolute else usual[0]
        if inside and not usual:
            raise ValueError(
                f"{self.stream.name}: {self.field} runs from {low} to {high}, "
                "in a unit that is ambiguous. Pass --time-unit"
            )
        size = (usual or sizes)[0]
        span = [seconds(round(Decimal(end) * size) + (start or 0)) for end in (low, high)]
        hint = " For times relative to the sweep, pass --sweep-start." * (start is None)
        raise ValueError(
            f"{self.stream.name}: its points run from {span[0]} to {span[1]} s, outside "
            f"{path.name}, which runs from {seconds(path.times[0])} to {seconds(path.times[-1])} s."
            f"{hint}"
        )


def _start_time(start: Decimal, path: Trajectory) -> int:
    """In seconds, or in whichever unit puts it within a sweep's length of the trajectory."""
    options = [round(start * size) for size in NANOSECONDS.values()]
    first, last = path.times[[0, -1]].tolist()
    return next((t for t in options if first - _LONGEST <= t <= last + _LONGEST), options[0])


def _refuse_gaps(
    sweep: _Sweep, clock: Callable[..., Any], path: Trajectory, gap: float | None
) -> None:
    intervals = np.diff(path.times)
    longest = (
        max(_LEAST_GAP, _GAP_IN_INTERVALS * np.median(intervals)) if gap is None else gap * 1e9
    )
    for records in sweep.chunks() if (intervals > longest).any() else ():
        times = clock(sweep.times(records))
        keys = np.searchsorted(path.times[:-1], times, "right") - 1
        strictly = (path.times[keys] < times) & (times < path.times[keys + 1])
        if len(bad := keys[strictly & (intervals[keys] > longest)]):
            low, high, start, end = map(seconds, (*clock(sweep.ends), *path.times[bad[0] :][:2]))
            raise ValueError(
                f"{sweep.stream.name}: its points run from {low} to {high} s, but {path.name} has "
                f"a gap from {start} to {end} s. --max-gap is {seconds(round(longest))} s"
            )


def deskewed(
    stream: Stream,
    path: Trajectory,
    field: str | None,
    unit: str | None,
    sweep_start: Decimal | None,
    extrinsic: tuple[Any, Any] | None,
    max_gap: float | None,
) -> Stream:
    """`extrinsic` is the sensor's rotation and translation in the trajectory's moving frame."""
    if set(SPLAT_ROTATION) <= set(stream.names):
        raise ValueError(f"{stream.name}: Gaussian splats cannot be deskewed")
    sweep = _Sweep(stream, field)
    if not sweep.ends.size:
        return stream
    start = None if sweep_start is None else _start_time(sweep_start, path)
    size = sweep.unit(unit, start, path)
    if sweep.ends.dtype.kind == "f" and (step := np.spacing(abs(sweep.ends)).max()) * size > 1e6:
        raise ValueError(
            f"{stream.name}: {sweep.field} is {sweep.ends.dtype}, "
            f"which at {sweep.ends[1]} has steps "
            f"of {step:.2g}: too coarse to tell the points of a sweep apart"
        )

    def clock(times: NDArray[Any]) -> NDArray[np.int64]:
        return _nanoseconds(times, size, start or 0).clip(*path.times[[0, -1]])

    _refuse_gaps(sweep, clock, path, max_gap)
    ends = clock(sweep.ends)
    first, last = np.searchsorted(path.times, ends, "right")
    near = slice(first - 1, last + 1)
    path = path._replace(
        times=path.times[near], rotations=path.rotations[near], translations=path.translations[near]
    )
    mount, lever = extrinsic or (np.eye(4)[0], np.zeros(3))

    def mover(shifts: bool) -> Move:
        def move(vectors: NDArray[Any], records: Records, /) -> None:
            rows, offset = finite_points(records), lever * shifts
            in_body = transform(mount, vectors[rows], translation=offset, dtype=np.float64)
            poses = path.times, path.rotations, path.translations * shifts
            times = clock(records[sweep.field][rows])
            at_end = deskew(in_body, times, *poses, reference_time=ends[1])
            vectors[rows] = transform(mount, at_end, translation=offset, inverse=True)

        return move

    return with_moved_vectors(stream, mover(True), mover(False), mover(False), None)
