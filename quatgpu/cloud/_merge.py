"""Many sweeps as one stream, in the world's frame."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from quatgpu_kernels.ir.graph import FLOAT64, DType

from .. import rigid
from .._io.notices import collected, warn
from .._io.progress import progress_shown, with_progress
from . import _sweep
from ._fields import COLOURS, NORMALS, XYZ, returned_points
from ._formats import fitting
from ._motion import Similarity
from ._moving import moved, warn_if_coarse
from ._stream import Chunk, Column, Origin, Stream
from ._trajectory import Trajectory


class _Part(NamedTuple):
    """What the first pass learns of a sweep. The file is opened again for its points."""

    dtype: DType
    points: int
    step: float | None


def _portable(stream: Stream) -> Stream:
    """The points that had a return, under the usual names, and with no tie to their format."""
    lists = [name for name in stream.names if name in stream.origin.own_fields()]
    columns = [c for c in fitting.usual_names(stream, NORMALS) if c.source not in lists]
    if lost := [*stream.origin.contents(), *lists]:
        warn(f"{stream.name}: a merged cloud leaves out: {', '.join(lost)}")

    def returned(chunk: Chunk) -> Chunk:
        rows = returned_points(chunk.records)
        return Chunk(chunk.records if rows.all() else chunk.records[rows])

    return replace(stream.select(columns).mapped(returned), origin=Origin())


def _common_fields(paths: Sequence[str], parts: Sequence[_Part]) -> dict[str, DType]:
    types: dict[str, DType] = {}
    # Text with no rows cannot tell what its columns hold.
    filled = [pair for pair in zip(paths, parts) if pair[1].points] or [(paths[0], parts[0])]
    for path, part in filled:
        for name in part.dtype.names or ():
            known, own = types.get(name, part.dtype[name]), part.dtype[name]
            if known.shape != own.shape or known.hasobject != own.hasobject:
                kinds = ["text" if each.hasobject else each for each in (own, known)]
                raise ValueError(
                    f"{path}: its {name} is {kinds[0]}, but an earlier sweep's is {kinds[1]}"
                )
            types[name] = np.dtype((np.result_type(known.base, own.base), own.shape))
    for path, part in filled:
        if missing := [name for name in types if name not in (part.dtype.names or ())]:
            warn(f"{path}: it lacks {', '.join(missing)}, which other sweeps have. They get zeros")
            break
    for name in (name for name in types if name.lower() in COLOURS):
        stored = [part.dtype[name] for _, part in filled if name in (part.dtype.names or ())]
        if types[name] != np.uint8 and np.dtype(np.uint8) in stored:
            warn(
                "only some sweeps have their colours in bytes, so the scales may differ. "
                "Convert them alike first, with quatgpu rotate --fields native"
            )
            break
    return types


def _starts(starts: Sequence[Decimal], count: int) -> Sequence[Decimal | None]:
    if len(starts) not in (0, 1, count):
        raise ValueError(f"--sweep-start has {len(starts)} times, but there are {count} sweeps")
    return starts if len(starts) == count else [starts[0] if starts else None] * count


def merged(
    paths: Sequence[str],
    open_stream: Callable[[str], Stream],
    trajectory: Trajectory,
    timing: _sweep.Timing,
    starts: Sequence[Decimal],
    is_wide: bool,
) -> Stream:
    """`is_wide` says that the target keeps float64, whatever the sweeps have."""
    shares_start, own_starts = len(starts) < len(paths), _starts(starts, len(paths))
    is_wide = is_wide or _sweep.outruns_float32(trajectory)
    clocks: list[_sweep.Clock | None] = []
    parts, said, are_timed = [], dict[str, str](), None
    for path, start in with_progress(zip(paths, own_starts), lambda _: 1, len(paths), "checking"):
        with collected() as messages, progress_shown(False):
            sweep = _portable(open_stream(path))
            is_timed = timing.field is not None or bool(_sweep.time_fields(sweep))
            if are_timed not in (None, is_timed):
                timed, other = (path, paths[0]) if is_timed else (paths[0], path)
                raise ValueError(f"{timed} has point times, but {other} has none")
            are_timed = is_timed
            if not is_timed and len(trajectory.poses) != len(paths):
                raise ValueError(
                    f"{path} has no point times, so the sweeps take one pose each. But there are "
                    f"{len(paths):,} sweeps, and {trajectory.name} "
                    f"has {len(trajectory.poses):,} poses"
                )
            clocks.append(_sweep.clock_of(sweep, trajectory, timing, start) if is_timed else None)
            count = sum(map(len, sweep.records()))
            parts.append(_Part(sweep.dtype, count, sweep.step() if sweep.step else None))
        # A thousand sweeps have the same things to say.
        for message in messages:
            said.setdefault(message.removeprefix(path), message)
    restarts = [path for path, clock in zip(paths, clocks) if clock and clock.starts_at_zero]
    if shares_start and len(restarts) > 1:
        raise ValueError(
            f"the times of both {restarts[0]} and {restarts[1]} start at zero, so are relative to "
            "each sweep. Give --sweep-start one time for each"
        )

    def in_world(index: int, sweep: Stream) -> Stream:
        if clock := clocks[index]:
            return _sweep.deskewed(sweep, trajectory, clock, timing.extrinsic, True, None)
        pose = trajectory.poses[min(index, len(trajectory.poses) - 1)]
        q, shift = rigid.unpack(rigid.compose(pose, timing.extrinsic, backend="numpy"))
        return moved(sweep, Similarity(q, shift), None)

    types = _common_fields(paths, parts)
    if is_wide or any(types[axis].kind != "f" for axis in XYZ):
        types |= dict.fromkeys(XYZ, FLOAT64)

    def placed(index: int) -> Stream:
        sweep = _portable(open_stream(paths[index]))
        own = sweep.names if parts[index].points else ()
        columns = [Column(n, dtype, n if n in own else None) for n, dtype in types.items()]
        return in_world(index, sweep.select(columns))

    def chunks() -> Iterator[Chunk]:
        for index in with_progress(range(len(paths)), lambda _: 1, len(paths), "merging"):
            with collected(), progress_shown(False):
                chunks = placed(index).chunks()
            count = 0
            while True:
                with collected(), progress_shown(False):
                    chunk = next(chunks, None)
                if chunk is None:
                    break
                count += len(chunk.records)
                yield chunk
            if count != parts[index].points:
                raise ValueError(f"{paths[index]}: it changed while it was being read")

    with collected() as messages:
        dtype = placed(0).dtype
    for message in messages:
        said.setdefault(message.removeprefix(paths[0]), message)
    for message in said.values():
        # Beside later sweeps, times that start at zero are plainly the trajectory's own.
        if len(paths) == 1 or _sweep.STARTS_AT_ZERO not in message:
            warn(message)
    steps = [part.step for part in parts if part.step and part.points]
    total = sum(part.points for part in parts)
    whole = Stream(paths[0], dtype, total, chunks, step=(lambda: min(steps)) if steps else None)
    return warn_if_coarse(whole, "Write LAS")
