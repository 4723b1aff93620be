"""Moving a stream: everything that has a direction turns, and nothing else changes."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.formulas import clouds
from quatgpu_kernels.ir.graph import FLOAT32, FLOAT64, DType

from .._dispatch import Call, float_type
from .._functions.algebra import conjugate, normalize
from .._functions.core import multiply
from .._functions.geometry import FLOAT32_REACH
from .._functions.transfer import to_host
from .._io.notices import warn
from .._typing import AnyArray, Precision
from ._fields import gather, normal_names, positions_of, scatter
from ._harmonics import rotate_harmonics
from ._stream import Chunk, Records, Stream

WAVEFORM = ("x_t", "y_t", "z_t")
SPLAT_ROTATION = ("rot_0", "rot_1", "rot_2", "rot_3")


class Move(Protocol):
    """Changes (n, 3) floats in place. It may look at the records that they belong to."""

    def __call__(self, vectors: NDArray[Any], records: Records, /) -> None: ...


def _single(name: str, value: AnyArray | None, shape: tuple[int, ...]) -> NDArray[Any] | None:
    if value is None:
        return None
    array = to_host(value)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, got {array.dtype}")
    if array.shape not in (shape, (1, *shape)):
        raise ValueError(
            f"a cloud moves as one, so {name} must have shape {shape}, got {array.shape}"
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array.tolist()}")
    return array.astype(FLOAT64).reshape(shape)


@dataclass(frozen=True)
class Motion:
    """One rotation, scaling and translation, as `transform` applies them."""

    q: NDArray[Any]
    translation: NDArray[Any] | None = None
    center: NDArray[Any] | None = None
    scale: float = 1.0
    inverse: bool = False
    backend: str | None = None

    @classmethod
    def of(
        cls,
        q: AnyArray,
        translation: AnyArray | None,
        center: AnyArray | None,
        scale: AnyArray | None,
        inverse: bool,
        scalar_first: bool,
        backend: str | None,
    ) -> Motion:
        rotation, factor = _single("q", q, (4,)), _single("scale", scale, ())
        if rotation is None or not rotation.any():
            raise ValueError("q is zero, which is no rotation")
        if factor is not None and factor <= 0:
            raise ValueError(
                f"scale must be above zero, as a cloud is never mirrored; got {factor}"
            )
        shifts = _single("translation", translation, (3,)), _single("center", center, (3,))
        rotation = np.roll(rotation, 0 if scalar_first else 1)
        return cls(rotation, *shifts, 1.0 if factor is None else float(factor), inverse, backend)

    @property
    def growth(self) -> float:
        return 1 / self.scale if self.inverse else self.scale

    def move_points(self, points: NDArray[Any], _records: Records | None = None, /) -> None:
        scale = None if self.scale == 1 else self.scale
        values = (self.q, points, self.translation, self.center, scale)
        options = (bool(self.inverse), points.dtype)
        call = Call(out=points, dtype=FLOAT64, backend=self.backend)
        call.run(clouds.move_stored, *values, options=options)

    def for_directions(self, scaled: bool) -> Motion:
        return replace(self, translation=None, center=None, scale=self.scale if scaled else 1.0)

    def turned(self, directions: NDArray[Any]) -> NDArray[Any]:
        self.for_directions(scaled=False).move_points(result := directions.astype(FLOAT64))
        return result


def _as_rows(records: Records, names: Sequence[str]) -> NDArray[Any] | None:
    """Three fields as an (n, 3) view, where they lie so that a kernel can write them."""
    fields: Any = records.dtype.fields
    (dtype, *others), offsets = zip(*(fields[name][:2] for name in names))
    if dtype not in (FLOAT32, FLOAT64) or others != [dtype] * 2 or records.dtype.hasobject:
        return None
    if not offsets[1] - offsets[0] == offsets[2] - offsets[1] == dtype.itemsize:
        return None
    strides = (records.itemsize, dtype.itemsize)
    return np.ndarray((len(records), 3), dtype, records, offsets[0], strides)


def _apply(move: Move, records: Records, names: Sequence[str]) -> None:
    if not len(records):
        return
    if (rows := _as_rows(records, names)) is not None:
        return move(rows, records)
    move(rows := gather(records, names, FLOAT64), records)
    return scatter(records, names, rows)


def warn_if_coarse(stream: Stream) -> Stream:
    """Once, on the way past, if float32 cannot hold these positions to a centimetre."""
    names = [n for n in positions_of(stream.names) if stream.dtype[n].itemsize < 8]

    def look(chunk: Chunk) -> Chunk:
        sample = chunk.records[:: 1 + len(chunk.records) // 1024]
        reach = max((np.fmax.reduce(abs(sample[n]), initial=0) for n in names), default=0)
        if reach > FLOAT32_REACH:
            names.clear()
            warn(
                f"{stream.name}: its float32 coordinates reach {reach:,.0f}, where they lose "
                f"precision: steps of {np.spacing(reach):.2g}. "
                "Use LAS, or dtype=np.float64 (--dtype float64)"
            )
        return chunk

    return stream.mapped(look)


def with_moved_vectors(
    stream: Stream, points: Move, directions: Move, displacements: Move, dtype: DType | None
) -> Stream:
    """Positions, normals and waveform vectors. `dtype` is the positions' type, if it changes."""
    positions = positions_of(stream.names)
    moves: dict[Sequence[str], Move] = {positions: points}
    if normals := normal_names(stream.names):
        moves[normals] = directions
    if set(WAVEFORM) <= set(stream.names):
        moves[WAVEFORM] = displacements
    changed = [name for names in moves for name in names]
    types = dict.fromkeys(positions, dtype) if dtype else {}
    for name in changed:
        if stream.dtype[name].kind not in "fiu":
            raise ValueError(f"{stream.name}: {name} must hold one number for each point")
    if whole := [name for name in changed if stream.dtype[name].kind != "f" and name not in types]:
        warn(
            f"{stream.name}: integers cannot hold the result, so {', '.join(whole)} become float64"
        )
        types |= dict.fromkeys(whole, FLOAT64)

    def change(chunk: Chunk) -> Chunk:
        for names, move in moves.items():
            _apply(move, chunk.records, names)
        return _respelled(chunk, changed)

    return stream.retyped(types).mapped(change)


def _respelled(chunk: Chunk, changed: Sequence[str]) -> Chunk:
    return Chunk(chunk.records, {k: v for k, v in chunk.spellings.items() if k not in changed})


def _with_moved_splats(stream: Stream, motion: Motion) -> Stream:
    """A Gaussian splat stores the logarithms of its sizes, and its colours channel by channel."""
    sizes = [name for name in stream.names if re.fullmatch(r"scale_[012]", name)]
    count = sum(name.startswith("f_rest_") for name in stream.names)
    harmonics = [f"f_rest_{i}" for i in range(count)]
    if count not in (0, 9, 24, 45) or not set(harmonics) <= set(stream.names):
        raise ValueError(
            f"{stream.name}: its {count} f_rest fields are not spherical harmonics "
            "of degree 1, 2 or 3, and no others can be turned"
        )
    rotation = list(SPLAT_ROTATION) if set(SPLAT_ROTATION) <= set(stream.names) else []
    changed = rotation + harmonics + (sizes if rotation and motion.scale != 1 else [])
    if packed := [name for name in changed if stream.dtype[name].kind != "f"]:
        raise ValueError(
            f"{stream.name}: quantised splats are not handled ({packed[0]} is no float)"
        )
    if not changed:
        return stream
    q = normalize(motion.q, backend="numpy")
    q = conjugate(q, backend="numpy") if motion.inverse else q

    def change(chunk: Chunk) -> Chunk:
        records, backend = chunk.records, motion.backend
        if rotation:
            scatter(records, rotation, multiply(q, gather(records, rotation), backend=backend))
        for name in set(sizes) & set(changed):
            records[name] += math.log(motion.growth)
        if harmonics:
            colours = gather(records, harmonics).reshape(len(records), 3, count // 3)
            turned = rotate_harmonics(q, colours, backend=backend)
            scatter(records, harmonics, turned.reshape(len(records), count))
        return _respelled(chunk, changed)

    return stream.mapped(change)


def moved(stream: Stream, motion: Motion, dtype: Precision) -> Stream:
    vectors = (motion, motion.for_directions(scaled=False), motion.for_directions(scaled=True))
    points, directions, displacements = (each.move_points for each in vectors)
    chosen = None if dtype is None else float_type("transform", dtype)
    stream = with_moved_vectors(stream, points, directions, displacements, chosen)
    stream = _with_moved_splats(stream, motion)
    stream = replace(stream, origin=stream.origin.moved(motion.turned, motion.growth))
    return warn_if_coarse(stream)


def centroid(stream: Stream) -> NDArray[Any]:
    """The mean of the finite points."""
    total, count = np.zeros(3), 0
    for records, _ in stream.chunks():
        points = gather(records, positions_of(stream.names), FLOAT64)
        points = points[np.isfinite(points).all(axis=1)]
        total, count = total + np.ascontiguousarray(points.T).sum(axis=1), count + len(points)
    return total / max(count, 1)
