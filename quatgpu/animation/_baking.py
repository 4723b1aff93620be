"""A whole clip as an .npz, written a few frames at a time."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from .._functions.geometry import FLOAT32_REACH
from ._clip import Clip
from ._pose import Pose
from ._rig import Rig

_CHUNK_BYTES = 8 << 20
# A BVH file rounds its Frame Time, as 1 / 120 to 0.0083333.
_SAME_RATE = 1e-4
MOST_FRAMES = 10_000_000


def frame_times(
    source: str, start: float, end: float, fps: float, frame_time: float | None
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The times i / fps, and the clip's own times for them. Only BVH has a `frame_time`."""
    step = frame_time if frame_time and abs(frame_time * fps - 1) <= _SAME_RATE else None
    first, last = (time / step if step else time * fps for time in (start, end))
    if last - first >= MOST_FRAMES:
        raise ValueError(
            f"{source}: {end - start:g} s at {fps:g} fps "
            f"is over the limit of {MOST_FRAMES:,} frames"
        )
    frames = np.arange(round(first), round(last) + 1)
    return frames / fps, frames * step if step else frames / fps


def clip_times(source: str, clip: Clip, fps: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """`frame_times` for a whole clip, which may have keys before zero."""
    return frame_times(source, clip._start, clip.duration, fps, clip._frame_time)


class Member(NamedTuple):
    name: str
    row: tuple[int, ...]
    dtype: type
    compute: Callable[[Pose], Any]


def _members(rig: Rig, first: Pose) -> Iterator[Member]:
    def positions(pose: Pose) -> Any:
        return rig.world_matrices(pose)[..., :3, 3]

    count = len(rig.names)
    yield Member("rotations", (count, 4), np.float64, lambda pose: pose.rotations)
    yield Member("translations", (count, 3), np.float64, lambda pose: pose.translations)
    yield Member("scales", (count, 3), np.float64, lambda pose: pose.scales)
    slots = first.morph_weights.shape
    yield Member("morph_weights", slots, np.float64, lambda pose: pose.morph_weights)
    yield Member("positions", (count, 3), np.float64, positions)
    dtype = np.float64 if abs(positions(first)).max(initial=0) > FLOAT32_REACH else np.float32
    for i, mesh in enumerate(rig.meshes):
        name = f"vertices_{mesh.node}_{mesh.primitive}"
        yield Member(name, mesh.vertices.shape, dtype, partial(rig.vertices, mesh=i))


def bake(
    rig: Rig, clip: int | str, times: NDArray[Any], own_times: NDArray[Any], file: BinaryIO
) -> tuple[int, Generator[int]]:
    """The number of numbers to write, and steps that each write some and say how many."""
    members = list(_members(rig, rig.sample(own_times[0], clip=clip)))
    pose_size = 48 * len(rig.names) + 4 * len(rig._rest.morph_weights)  # With its scratch.

    def steps() -> Generator[int]:
        with zipfile.ZipFile(file, "w") as archive:
            whole = {"times": times, "names": np.array(rig.names, str), "parents": rig.parents}
            for name, array in whole.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as part:
                    npy_format.write_array(part, array, allow_pickle=False)
            for name, row, dtype, compute in members:
                header = {
                    "descr": np.dtype(dtype).str,
                    "fortran_order": False,
                    "shape": (len(times), *row),
                }
                frames = 1 + _CHUNK_BYTES // (8 * (2 * math.prod(row) + pose_size + 1))
                with archive.open(f"{name}.npy", "w", force_zip64=True) as part:
                    npy_format.write_array_header_1_0(part, header)
                    for start in range(0, len(times), frames):
                        values = compute(rig.sample(own_times[start : start + frames], clip=clip))
                        with np.errstate(over="ignore"):
                            part.write(np.ascontiguousarray(values, dtype).reshape(-1).data)
                        yield values.size

    return len(times) * sum(math.prod(member.row) for member in members), steps()
