"""Deskewing a stream: which field is the time, what its unit is, and whether poses cover it."""

from __future__ import annotations

from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.ir.graph import DType

from .. import rigid
from .._functions.core import rotate
from .._io.notices import warn
from ._deskew import deskew
from ._fields import bare, plain, returned_points
from ._moving import report_left_behind, report_unknown_vectors, with_moved_vectors
from ._splats import is_splat
from ._stream import Records, Stream
from ._trajectory import NANOSECONDS, Trajectory, seconds
from ._vectors import Role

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
# Beyond this, float32 has steps of a millimetre.
_FLOAT32_MAP = 8192
STARTS_AT_ZERO = "its times start at zero"


class Timing(NamedTuple):
    """What the user says of the sweeps. None is for what must be found out."""

    field: str | None
    #: The nanoseconds in one unit of the point times.
    unit: int | None
    max_gap: float | None
    #: The sensor's pose in the trajectory's moving frame.
    extrinsic: NDArray[np.float64]


class Clock(NamedTuple):
    """From a sweep's own times to the trajectory's."""

    field: str
    unit: int
    start: int
    #: The earliest and the latest point time, as the file has them.
    ends: NDArray[Any]

    @property
    def starts_at_zero(self) -> bool:
        low, high = self.ends.tolist()
        return bool(min(abs(low), abs(high)) <= (high - low) / 2)

    def on(self, path: Trajectory, times: NDArray[Any]) -> NDArray[np.int64]:
        whole = np.floor(times) if times.dtype.kind == "f" else times
        rest = np.rint((times - whole).astype(np.float64) * self.unit).astype(np.int64)
        nanoseconds = whole.astype(np.int64) * self.unit + rest + self.start
        return np.asarray(nanoseconds.clip(*path.times[[0, -1]]))


def outruns_float32(path: Trajectory) -> bool:
    return bool(abs(path.poses[:, :3]).max() > _FLOAT32_MAP)


def time_fields(stream: Stream) -> list[str]:
    return [name for name in stream.names if bare(name) in _TIME_NAMES]


def _time_field(stream: Stream, given: str | None) -> str:
    if given is None:
        found = time_fields(stream)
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


class _Sweep:
    """The times of the points that had a return. The others stay put, whatever their time."""

    def __init__(self, stream: Stream, field: str | None) -> None:
        self.stream, self.field = stream, _time_field(stream, field)
        ends = [(t.min(), t.max()) for t in map(self.times, stream.records()) if len(t)]
        self.ends = np.array([np.min(ends), np.max(ends)] if ends else [])
        if not np.isfinite(self.ends).all():
            raise ValueError(f"{stream.name}: a point's {self.field} is not finite")

    def times(self, records: Records) -> NDArray[Any]:
        return np.asarray(records[self.field][returned_points(records)])

    def unit(self, given: int | None, start: int | None, path: Trajectory) -> int:
        """The one unit in which the sweep lies on the trajectory, or has a sweep's length."""
        low, high = self.ends.tolist()
        if (
            not given
            and self.ends.dtype.kind == "f"
            and max(-low, high) <= 1
            and 0.9 < high - low < 1.001
        ):
            raise ValueError(
                f"{self.stream.name}: {self.field} runs from {low:.3g} to {high:.3g}, "
                "so may be the fraction of a sweep. Pass --sweep-duration with its seconds, "
                "such as 0.1. If it is in seconds, pass --time-unit s"
            )
        sizes = [given] if given else list(NANOSECONDS.values())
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


def _refuse_gaps(sweep: _Sweep, clock: Clock, path: Trajectory, gap: float | None) -> None:
    intervals = np.diff(path.times)
    longest = (
        max(_LEAST_GAP, _GAP_IN_INTERVALS * np.median(intervals)) if gap is None else gap * 1e9
    )
    for records in sweep.stream.records() if (intervals > longest).any() else ():
        times = clock.on(path, sweep.times(records))
        keys = np.searchsorted(path.times[:-1], times, "right") - 1
        strictly = (path.times[keys] < times) & (times < path.times[keys + 1])
        if len(bad := keys[strictly & (intervals[keys] > longest)]):
            low, high, start, end = map(
                seconds, (*clock.on(path, sweep.ends), *path.times[bad[0] :][:2])
            )
            raise ValueError(
                f"{sweep.stream.name}: its points run from {low} to {high} s, but {path.name} has "
                f"a gap from {start} to {end} s. --max-gap is {seconds(round(longest))} s"
            )


def clock_of(
    stream: Stream, path: Trajectory, timing: Timing, sweep_start: Decimal | None
) -> Clock | None:
    """Checked against the trajectory. None if no point had a return."""
    if is_splat(stream.names):
        raise ValueError(f"{stream.name}: Gaussian splats cannot be deskewed")
    path.require_times()
    sweep = _Sweep(stream, timing.field)
    if not sweep.ends.size:
        return None
    start = None if sweep_start is None else _start_time(sweep_start, path)
    size = sweep.unit(timing.unit, start, path)
    if sweep.ends.dtype.kind == "f" and (step := np.spacing(abs(sweep.ends)).max()) * size > 1e6:
        raise ValueError(
            f"{stream.name}: {sweep.field} is {sweep.ends.dtype}, "
            f"which at {sweep.ends[1]} has steps "
            f"of {step:.2g}: too coarse to tell the points of a sweep apart"
        )
    clock = Clock(sweep.field, size, start or 0, sweep.ends)
    _refuse_gaps(sweep, clock, path, timing.max_gap)
    has_room = np.ptp(path.times) > 2 * np.ptp(clock.on(path, sweep.ends))
    if start is None and clock.starts_at_zero and has_room:
        warn(
            f"{stream.name}: {STARTS_AT_ZERO}, and are taken to be on the trajectory's clock. "
            "If they are relative to the sweep, pass --sweep-start; if not, --sweep-start 0"
        )
    return clock


def deskewed(
    stream: Stream,
    path: Trajectory,
    clock: Clock,
    extrinsic: NDArray[Any],
    in_world: bool,
    dtype: DType | None,
) -> Stream:
    """In the world's frame, or in the sensor's at the sweep's end."""
    ends = clock.on(path, clock.ends)
    first, last = np.searchsorted(path.times, ends, "right")
    times, poses = path.times[first - 1 : last + 1], path.poses[first - 1 : last + 1]
    # The body's frame is the one that moves steadily between poses, and not the sensor's.
    if in_world:
        before, after = last - 1, min(last, len(path.times) - 1)
        part = (ends[1] - path.times[before]) / max(1, path.times[after] - path.times[before])
        final = rigid.interpolate(path.poses[before], path.poses[after], part, backend="numpy")
    else:
        final = rigid.inverse(extrinsic, backend="numpy")

    def move(role: Role, vectors: NDArray[Any], records: Records) -> None:
        rows = returned_points(records)
        kept = np.repeat([role is Role.POSITION, True], [3, 4])  # A direction is not shifted.
        in_body = rigid.apply(extrinsic * kept, vectors[rows], dtype=np.float64)
        at, shifts = clock.on(path, records[clock.field][rows]), (poses * kept)[:, :3]
        at_end = deskew(in_body, at, times, poses[:, 3:], shifts, reference_time=ends[1])
        vectors[rows] = rigid.apply(final * kept, at_end)

    report_unknown_vectors(stream)
    stream = with_moved_vectors(stream, move, dtype)
    if in_world:
        report_left_behind(stream)
        stream = replace(stream, origin=stream.origin.moved(partial(rotate, final[3:]), 1.0))
    return stream
