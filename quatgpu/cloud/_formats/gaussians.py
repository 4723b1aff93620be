"""What the packed splat formats share: the arrays of a splat, under a plain PLY's names."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.ir.graph import FLOAT32, DType

from ..._io.notices import optional_module, warn
from .._fields import XYZ, gather, normal_names, positions_of
from .._moving import warn_if_coarse
from .._splats import checked_harmonics, families
from .._stream import Chunk, Records, Stream
from . import fitting


class Gaussians(NamedTuple):
    """As gsply names them. Sizes are logarithms, opacities logits, and w comes first."""

    means: NDArray[Any]
    scales: NDArray[Any]
    quats: NDArray[Any]
    opacities: NDArray[Any]
    sh0: NDArray[Any]
    #: (splats, coefficients, colours)
    shN: NDArray[Any]


def gsply_module(purpose: str) -> Any:
    return optional_module("gsply", purpose, "splats")


def splat_type(harmonics: int) -> DType:
    """With so many coefficients above degree 0 for each colour."""

    def numbered(prefix: str, count: int) -> list[str]:
        return [f"{prefix}_{i}" for i in range(count)]

    colours = [*numbered("f_dc", 3), *numbered("f_rest", 3 * harmonics)]
    names = [*XYZ, *colours, "opacity", *numbered("scale", 3), *numbered("rot", 4)]
    return np.dtype([(name, FLOAT32) for name in names])


def as_chunk(splats: Any, dtype: DType) -> Chunk:
    """From `Gaussians`, or from gsply's own class."""
    count = len(splats.means)
    rest = np.empty((count, 0, 3)) if splats.shN is None else splats.shN
    parts = [
        splats.means,
        splats.sh0,
        rest.transpose(0, 2, 1),
        splats.opacities,
        splats.scales,
        splats.quats,
    ]
    rows = np.hstack([part.reshape(count, -1) for part in parts if part.size], dtype=FLOAT32)
    return Chunk(np.ascontiguousarray(rows).view(dtype).ravel())


def to_pack(stream: Stream, most_harmonics: int, what: str) -> tuple[int, Iterator[Gaussians]]:
    """The coefficients that each colour keeps, and the splats that are finite."""
    found, rest = families(stream.names), checked_harmonics(stream)
    opacity = [n for n in stream.names if n.lower().removeprefix("scalar_") == "opacity"][:1]
    scales, quats, colours = (found.get(key, []) for key in ("scale", "rot", "f_dc"))
    used = [*positions_of(stream.names), *scales, *quats, *opacity, *colours, *rest]
    if list(map(len, (scales, quats, opacity, colours))) != [3, 4, 1, 3] or any(
        stream.dtype[name].kind not in "fiu" for name in used
    ):
        raise ValueError(
            f"{stream.name}: {what} holds only Gaussian splats, which have the fields opacity, "
            "f_dc_0 to f_dc_2, scale_0 to scale_2, and rot_0 to rot_3"
        )
    # A splat's normals are zeros that only fill out the PLY.
    dropped = [n for n in stream.names if n not in (*used, *(normal_names(stream.names) or ()))]
    fitting.report_dropped(stream, dropped, f"{what} holds only the usual fields of a splat")
    if (kept := min(len(rest) // 3, most_harmonics)) < len(rest) // 3:
        degree = round((kept + 1) ** 0.5) - 1
        warn(
            f"{stream.name}: {what} holds no harmonics above degree {degree}, "
            "so that part of f_rest is left out"
        )
    narrow = stream.retyped(dict.fromkeys(positions_of(stream.names), FLOAT32))
    narrow = (
        narrow if narrow is stream else warn_if_coarse(narrow, "Move them nearer to the origin")
    )

    def unpacked(records: Records) -> Gaussians:
        with np.errstate(over="ignore"):
            rows = gather(records, used, FLOAT32)
        rows[:, 10] = rows[:, 10].clip(-20, 20)  # An opacity of 0 or 1 has an infinite logit.
        rows = rows[np.isfinite(rows).all(axis=1) & rows[:, 6:10].any(axis=1)]
        harmonics = (
            rows[:, 14:].reshape(len(rows), 3, len(rest) // 3)[:, :, :kept].transpose(0, 2, 1)
        )
        parts = rows[:, :3], rows[:, 3:6], rows[:, 6:10], rows[:, 10], rows[:, 11:14], harmonics
        return Gaussians(*map(np.ascontiguousarray, parts))

    def blocks() -> Iterator[Gaussians]:
        count = 0
        for splats in map(unpacked, narrow.records()):
            count += len(splats.means)
            yield from [splats] * bool(len(splats.means))
        if count < stream.count:
            warn(f"{stream.name}: {stream.count - count:,} splats are not finite, and are left out")

    return kept, blocks()


def report_clipped(stream: Stream, counts: Sequence[tuple[str, np.intp]], what: str) -> None:
    if clipped := [f"{count:,} {name}" for name, count in counts if count]:
        warn(f"{stream.name}: {', '.join(clipped)} lie beyond what {what} holds, and are clipped")


@contextmanager
def spools(count: int) -> Iterator[list[IO[bytes]]]:
    """For a format that has all of one field before the next, so that it needs little memory."""
    with ExitStack() as stack:
        yield [stack.enter_context(tempfile.SpooledTemporaryFile(1 << 20)) for _ in range(count)]
