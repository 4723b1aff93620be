"""Moving a cloud from file to file, in chunks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, TypeAlias

from .._typing import AnyArray, Precision
from . import _formats
from ._fields import finite_points
from ._formats import PathLike
from ._motion import Affine, Motion, Similarity
from ._moving import moved
from ._resolution import measured
from ._stream import Stream

Fields: TypeAlias = Literal["keep", "native"]


def checked(stream: Stream, check: bool) -> Stream:
    start = 0
    for records in stream.records() if check else ():
        finite = finite_points(records)
        if not finite.all():
            row = start + finite.argmin()
            raise ValueError(f"{stream.name}: row {row} has no answer: the point is not finite")
        start += len(records)
    return stream


def open_for(
    source: PathLike, target: PathLike, columns: Sequence[str] | None, carry: bool
) -> Stream:
    """`carry` says that only the fields which move are needed."""
    _formats.target_format(target)
    carry = carry and _formats.can_carry(source, target)
    stream = _formats.open_stream(source, None, columns, carry)
    return measured(stream) if _formats.needs_step(target) else stream


def moved_for(stream: Stream, target: PathLike, motion: Motion, dtype: Precision) -> Stream:
    keeps_origin = _formats.can_carry(stream.name, target)
    return moved(stream, motion, _formats.position_type(target, dtype), keeps_origin)


def _move_file(
    source: PathLike,
    target: PathLike,
    motion: Motion,
    columns: Sequence[str] | None,
    fields: Fields,
    dtype: Precision,
    check: bool,
) -> None:
    stream = checked(open_for(source, target, columns, fields == "keep"), check)
    _formats.write(moved_for(stream, target, motion, dtype), target, fields=fields)


def transform_file(
    source: PathLike,
    target: PathLike,
    q: AnyArray,
    *,
    translation: AnyArray | None = None,
    center: AnyArray | None = None,
    scale: float | None = None,
    inverse: bool = False,
    columns: Sequence[str] | None = None,
    fields: Fields = "keep",
    dtype: Precision = None,
    scalar_first: bool = True,
    backend: str | None = None,
    check: bool = False,
) -> None:
    """Read, transform and write in chunks, so that a file of any size needs little memory.

    Parameters
    ----------
    source, target
        The target appears whole or not at all. It replaces any file of that name, which may be
        the source.
    q, translation, center, scale, inverse
        As in `Cloud.transformed`.
    columns
        As in `read`.
    fields
        As in `Cloud.write`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> _ = (folder / "in.csv").write_text("x,y,z,label\\n1,2,3,007\\n")
    >>> qg.cloud.transform_file(folder / "in.csv", folder / "out.csv", [0.5, 0.5, 0.5, 0.5])
    >>> (folder / "out.csv").read_text().split()
    ['x,y,z,label', '3.0,1.0,2.0,007']
    """
    motion = Similarity.of(q, translation, center, scale, inverse, scalar_first, backend)
    _move_file(source, target, motion, columns, fields, dtype, check)


def affine_file(
    source: PathLike,
    target: PathLike,
    matrix: AnyArray,
    *,
    columns: Sequence[str] | None = None,
    fields: Fields = "keep",
    dtype: Precision = None,
    backend: str | None = None,
    check: bool = False,
) -> None:
    """As `transform_file`, with a matrix that is applied exactly as it is given.

    Parameters
    ----------
    matrix : (3, 4) or (4, 4)
        As in `Cloud.affine`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> _ = (folder / "in.xyz").write_text("1 2 3\\n")
    >>> qg.cloud.affine_file(folder / "in.xyz", folder / "out.xyz", np.diag([2, 1, -1, 1]))
    >>> (folder / "out.xyz").read_text().split()
    ['2.0', '2.0', '-3.0']
    """
    _move_file(source, target, Affine.of(matrix, backend), columns, fields, dtype, check)
