"""Clips laid out as tables, once, so that a few launches sample all their nodes."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.formulas import clips as formulas
from quatgpu_kernels.tracing.operation import EXACT, FACTOR, NUMBER, POSITION, optional

from .._dispatch import (
    Call,
    Constant,
    Operand,
    Steps,
    as_model,
    broadcast,
    float_type,
    recipe,
    type_of,
)
from .._typing import AnyArray
from ._clip import PATHS, WEIGHT, Clip
from ._pose import Pose

_ONE_KEY = np.zeros(1)


class _Pool:
    """Arrays end to end. One that several channels share is stored once."""

    def __init__(self) -> None:
        self._parts: list[NDArray[Any]] = []
        self._starts: dict[int, int] = {}
        self._size = 0

    def start_of(self, array: NDArray[Any]) -> int:
        if id(array) not in self._starts:
            self._starts[id(array)] = self._size
            self._parts.append(array)
            self._size += len(array)
        return self._starts[id(array)]

    def joined(self, dtype: type) -> Constant:
        """With a row to spare, since a table may not be empty."""
        spare = np.zeros((1, *self._parts[0].shape[1:]))
        with np.errstate(over="ignore"):
            return Constant(np.concatenate([*self._parts, spare], dtype=dtype))


class ClipTables:
    """The keys of some clips of one rig. `formulas.clips` says what each table holds."""

    def __init__(self, clips: Sequence[Clip]) -> None:
        self.clips, self._times, vectors = clips, _Pool(), _Pool()
        self._values = {"rotation": _Pool(), "translation": vectors, "scale": vectors}
        self._values[WEIGHT] = _Pool()
        self._distinct: dict[Hashable, NDArray[Any]] = {}

        rest = clips[0]._rest
        sizes = dict(zip(self._values, map(len, (*rest, rest.morph_weights))))
        tracks = {path: np.zeros((size, len(clips), 3), np.int64) for path, size in sizes.items()}
        own = [
            self._add(clip, {k: v[:, i] for k, v in tracks.items()}) for i, clip in enumerate(clips)
        ]
        timelines = np.tile([0, 1, 0], (max(map(len, own)), len(clips), 1))
        for i, rows in enumerate(own):
            timelines[: len(rows), i] = rows

        self.modes = tuple(frozenset(np.unique(x[..., 2]).tolist()) for x in tracks.values())
        self.indices = (
            self._times.joined(np.float64),
            _indices(timelines),
            Constant(np.array([clip.duration for clip in clips], float)),
            _indices(np.concatenate([tracks[path] for path in PATHS], axis=2)),
            _indices(tracks[WEIGHT]),
        )

    def _first_of(self, times: NDArray[Any]) -> int:
        """Many files give every channel its own copy of the same times."""
        if id(times) not in self._distinct:
            key = times.dtype, times.tobytes()
            self._distinct[id(times)] = self._distinct.setdefault(key, times)
        return self._times.start_of(self._distinct[id(times)])

    def _add(self, clip: Clip, tracks: dict[str, NDArray[Any]]) -> list[tuple[int, int, bool]]:
        """Fill in its tracks, and return its timelines."""
        for (path, pool), rest in zip(
            self._values.items(), (*clip._rest, clip._rest.morph_weights)
        ):
            tracks[path][:, 0] = pool.start_of(rest) + np.arange(len(rest))
            tracks[path][:, 2] = formulas.AT_REST
        timelines: dict[tuple[int, int, bool], int] = {}
        for (path, index), (times, values, mode) in clip._channels.items():
            first, start = self._first_of(times), self._values[path].start_of(values)
            if len(times) == 1 and mode != formulas.CUBIC:
                tracks[path][index, 0] = start
            else:
                timeline = first, first + len(times), mode == formulas.STEP
                tracks[path][index] = start, timelines.setdefault(timeline, len(timelines)), mode
        return list(timelines) or [(self._first_of(_ONE_KEY), self._first_of(_ONE_KEY) + 1, False)]

    def _joined(self, dtype: type) -> list[Constant]:
        return [self._values[path].joined(dtype) for path in ("rotation", "scale", WEIGHT)]

    @cached_property
    def wide(self) -> list[Constant]:
        return self._joined(np.float64)

    @cached_property
    def narrow(self) -> list[Constant]:
        return self._joined(np.float32)

    def __reduce__(self) -> tuple[type[ClipTables], tuple[Sequence[Clip]]]:
        """Pools know their arrays by ids, which a copy does not keep."""
        return ClipTables, (self.clips,)


def _indices(array: NDArray[Any]) -> Constant:
    return Constant(array.astype(np.int32) if array.max(initial=0) < 2**31 else array)


def _check_clips(clip: NDArray[Any], durations: NDArray[Any]) -> None:
    count = len(durations)
    if clip.size and not -count <= int(clip.min()) <= int(clip.max()) < count:
        index = tuple(np.argwhere((clip < -count) | (clip >= count))[0].tolist())
        raise ValueError(
            f"sample: clip{list(index) or ''} is {clip[index]}, but the rig has {count} clips"
        )


@recipe(
    "sample",
    like=optional(NUMBER),
    times=EXACT,
    clip=optional(POSITION),
    key_times=EXACT,
    timelines=POSITION,
    durations=EXACT,
    node_tracks=POSITION,
    weight_tracks=POSITION,
    rotations=FACTOR,
    vectors=FACTOR,
    weights=FACTOR,
)
def _sample(
    steps: Steps,
    _like: Operand | None,
    times: Operand,
    clip: Operand | None,
    key_times: Operand,
    timelines: Operand,
    durations: Operand,
    node_tracks: Operand,
    weight_tracks: Operand,
    rotations: Operand,
    vectors: Operand,
    weights: Operand,
    modes: tuple[formulas.Modes, ...],
    loop: bool,
    parts: tuple[str, ...],
) -> tuple[Operand, ...]:
    if clip is not None:
        broadcast("sample", {"times": times.shape, "clip": clip.shape})
        steps.require(_check_clips, clip, durations)
        clip = clip[..., None]
    clocks = key_times, timelines, durations, times[..., None], clip
    keys = steps.run(formulas.find_keys, *clocks, options=(loop,))
    places = steps.run(formulas.measure_keys, *clocks, keys, options=(loop, steps.dtype))
    of_nodes, of_weights = formulas.ON_ONE_TIMELINE
    if timelines.shape[0] > 1:
        of_nodes, of_weights = formulas.sample_nodes, formulas.sample_weights
        keys, places = keys[..., None, :], places[..., None, :, :]
    found, results = (keys, places, clip), list[Operand]()
    if "nodes" in parts:
        tables = rotations, vectors, node_tracks
        results += steps.finish(of_nodes, *tables, *found, options=(modes[:3],))
    if "weights" in parts:
        results += [steps.finish(of_weights, weights, weight_tracks, *found, options=(modes[3],))]
    return tuple(results)


def sample(
    tables: ClipTables,
    times: AnyArray,
    clip: AnyArray | None,
    like: AnyArray | None,
    loop: bool,
    out: Pose | None,
    **keywords: Any,
) -> tuple[AnyArray, ...]:
    """A pose's four arrays. `clip` holds indices into the tables' clips, or None for the first."""
    like = as_model(out.rotations if like is None and out is not None else like)
    if keywords["dtype"] is not None:
        is_narrow = float_type("sample", keywords["dtype"], narrowest=2).itemsize < 8
    else:
        is_narrow = like is not None and type_of("sample", "like", like) == np.float32
    inputs = like, times, clip, *tables.indices, *(tables.narrow if is_narrow else tables.wide)

    def run(into: AnyArray, *parts: str) -> tuple[AnyArray, ...]:
        call, options = Call(out=into, **keywords), (tables.modes, bool(loop), parts)
        arrays: tuple[AnyArray, ...] = call.run_any(_sample, *inputs, options=options)
        return arrays

    if out is None:
        return run(None, "nodes", "weights")
    # A call's `out` belongs to one kernel, so the morph weights take a call of their own.
    if out.morph_weights is not None:
        run(out.morph_weights, "weights")
    elif len(tables.clips[0]._rest.morph_weights):
        raise ValueError("sample: the rig has morph weights, so out must have them too")
    return *run(tuple(out), "nodes"), out.morph_weights
