"""Moving a stream: everything that has a direction turns, and nothing else changes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.ir.graph import FLOAT32, FLOAT64, DType

from .._dispatch import float_type
from .._functions.core import to_matrix
from .._functions.geometry import FLOAT32_REACH
from .._io.notices import warn
from .._typing import Precision
from ._fields import gather, positions_of, scatter
from ._motion import Motion, Similarity
from ._resolution import COARSEST_STEP, finer, measured
from ._splats import is_splat, with_moved_splats
from ._stream import Chunk, Records, Stream
from ._vectors import Role, find_vectors, role_of

#: Changes (n, 3) floats in place. It may look at the records that they belong to.
Move: TypeAlias = Callable[[Role, NDArray[Any], Records], None]


def moving_fields(dtype: DType) -> list[str]:
    """Those that `moved` changes or speaks of. A reader need not decode the others."""
    named = {name for vector in find_vectors(dtype) for name in vector.names}
    names = dtype.names or ()
    return [n for n in names if n in named or (is_splat(names) and not dtype[n].hasobject)]


def _as_rows(records: Records, names: Sequence[str]) -> NDArray[Any] | None:
    """The fields as an (n, 3) view, where they lie so that a kernel can write them."""
    fields: Any = records.dtype.fields
    (dtype, *others), offsets = zip(*(fields[name][:2] for name in names))
    if dtype.base not in (FLOAT32, FLOAT64) or set(others) - {dtype} or records.dtype.hasobject:
        return None
    if (np.diff(offsets) != dtype.itemsize).any():
        return None
    strides = (records.itemsize, dtype.base.itemsize)
    return np.ndarray((len(records), 3), dtype.base, records, offsets[0], strides)


def _apply(move: Move, role: Role, records: Records, names: Sequence[str]) -> None:
    if (rows := _as_rows(records, names)) is not None:
        move(role, rows, records)
    elif len(names) == 1:
        move(role, rows := records[names[0]].astype(FLOAT64), records)
        records[names[0]] = rows
    else:
        move(role, rows := gather(records, names, FLOAT64), records)
        scatter(records, names, rows)


def warn_if_coarse(
    stream: Stream, remedy: str = "Use LAS, or dtype=np.float64 (--dtype float64)"
) -> Stream:
    """Once, on the way past, if float32 cannot hold these positions to a centimetre."""
    names = [n for n in positions_of(stream.names) if stream.dtype[n].itemsize < 8]

    def look(chunk: Chunk) -> Chunk:
        sample = chunk.records[:: 1 + len(chunk.records) // 1024]
        reach = max((np.fmax.reduce(abs(sample[n]), initial=0) for n in names), default=0)
        if reach > FLOAT32_REACH:
            names.clear()
            warn(
                f"{stream.name}: its float32 coordinates reach {reach:,.0f}, where they lose "
                f"precision: steps of {np.spacing(reach):.2g}. {remedy}"
            )
        return chunk

    return stream.mapped(look)


def report_unknown_vectors(stream: Stream) -> None:
    unknown = [name for v in find_vectors(stream.dtype) if v.role is None for name in v.names]
    unknown += [n for n in stream.origin.own_fields() if n in stream.names and role_of(n)]
    if unknown:
        warn(
            f"{stream.name}: these fields look like vectors, but are not three numbers of a known "
            f"kind, so they are not moved: {', '.join(unknown)}"
        )


def with_moved_vectors(stream: Stream, move: Move, dtype: DType | None) -> Stream:
    """`dtype` is the positions' type, if it changes."""
    vectors = [(names, role) for names, role in find_vectors(stream.dtype) if role]
    changed = [name for names, _ in vectors for name in names]
    types = dict.fromkeys(positions_of(stream.names), dtype) if dtype else {}
    for name in (name for names, _ in vectors if len(names) == 3 for name in names):
        if stream.dtype[name].kind not in "fiu":
            raise ValueError(f"{stream.name}: {name} must hold one number for each point")
    if whole := [n for n in changed if stream.dtype[n].base.kind != "f" and n not in types]:
        warn(
            f"{stream.name}: integers cannot hold the result, so {', '.join(whole)} become float64"
        )
        types |= {name: np.dtype((FLOAT64, stream.dtype[name].shape)) for name in whole}

    def change(chunk: Chunk) -> Chunk:
        # The position goes last, since a move may ask where a point was.
        for names, role in reversed(vectors) if len(chunk.records) else ():
            _apply(move, role, chunk.records, names)
        return chunk.respelled(changed)

    return stream.retyped(types).mapped(change)


def report_left_behind(stream: Stream, mirrors: bool = False) -> None:
    for remark in stream.origin.left_behind(mirrors):
        warn(f"{stream.name}: {remark}")


def moved(stream: Stream, motion: Motion, dtype: Precision, keeps_origin: bool = True) -> Stream:
    """`keeps_origin` is false if what the file holds beside its points will be left out anyway."""
    chosen = None if dtype is None else float_type("transform", dtype)
    if not motion.is_identity:
        report_unknown_vectors(stream)
        if keeps_origin:
            report_left_behind(stream, motion.mirrors)
    stream = with_moved_splats(stream, motion)
    stream = with_moved_vectors(stream, lambda role, rows, _: motion.move(role, rows), chosen)

    def turn_normals(normals: NDArray[Any]) -> NDArray[Any]:
        motion.move(Role.NORMAL, turned := normals.astype(FLOAT64))
        return turned

    refinement, step = finer(motion.growth), stream.step
    origin = stream.origin.moved(turn_normals, refinement)
    stream = replace(stream, origin=origin, step=step and (lambda: step() * refinement))
    return warn_if_coarse(stream)


def warn_if_unlike(stream: Stream, matrix: NDArray[Any], motion: Similarity) -> Stream:
    """After a pass, if `motion` puts a point visibly elsewhere than its matrix would."""
    rotation = to_matrix(motion.q, backend="numpy")
    pivot = np.zeros(3) if motion.center is None else motion.center
    if motion.inverse:
        matrix, rotation = np.linalg.inv(matrix), rotation.T
        pivot = pivot if motion.translation is None else pivot + motion.translation
    if abs(matrix - rotation).max() < 1e-14:
        return stream
    source, difference, is_checked = measured(stream), motion.growth * (matrix - rotation).T, False

    def chunks() -> Iterator[Chunk]:
        nonlocal is_checked
        farthest = 0.0
        for chunk in source.chunks():
            if not is_checked:
                with np.errstate(all="ignore"):
                    apart = (gather(chunk.records, positions_of(stream.names)) - pivot) @ difference
                    squares = np.einsum("ij,ij->i", apart, apart)
                farthest = max(farthest, squares.max(initial=0, where=np.isfinite(squares)) ** 0.5)
            yield chunk
        step = min(source.step(), COARSEST_STEP) if source.step else COARSEST_STEP
        if not is_checked and farthest > step * motion.growth:
            warn(
                f"{stream.name}: --matrix is not exactly a rotation, and the nearest one puts "
                f"points up to {farthest:.2g} from where the matrix would. "
                "--affine applies a matrix as it is given"
            )
        is_checked = True

    return replace(source, chunks=chunks)


def centroid(stream: Stream) -> NDArray[Any]:
    """The mean of the finite points."""
    total, count = np.zeros(3), 0
    for records in stream.records():
        points = gather(records, positions_of(stream.names), FLOAT64)
        points = points[np.isfinite(points).all(axis=1)]
        total, count = total + np.ascontiguousarray(points.T).sum(axis=1), count + len(points)
    return total / max(count, 1)
