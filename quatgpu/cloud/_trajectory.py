"""Reading trajectories. Their times become whole nanoseconds, with no digit lost."""

from __future__ import annotations

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._functions.core import from_matrix, to_matrix
from .._io.cells import Rows, read_rows
from .._io.notices import optional_module
from .._io.region import Region, quoted
from .._io.sniffing import Table, find_table, holds_numbers
from ._fields import plain
from ._formats import PathLike
from ._pose_columns import PoseColumns, commented_columns, named_columns

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}

_TUM, _EUROC = PoseColumns(0, [1, 2, 3, 7, 4, 5, 6]), PoseColumns(0, [1, 2, 3, 4, 5, 6, 7])
_ADD_A_HEADER = "Add a header such as: time x y z qw qx qy qz"
# In Feather, the size of a buffer stands before its LZ4 or Zstandard frame.
_COMPRESSED_BUFFER = re.compile(rb"(?s)(.{8})(?:\x04\x22\x4d\x18|\x28\xb5\x2f\xfd)")
_MOST_EXPANSION, _ALWAYS_ALLOWED = 100, 16 << 20
_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d{1,9})?")


class Trajectory(NamedTuple):
    name: str
    #: Empty if the file has none.
    times: NDArray[np.int64]
    #: x, y, z, and the quaternion with w first.
    poses: NDArray[np.float64]

    def require_times(self) -> None:
        if not len(self.times):
            raise ValueError(f"{self.name}: its poses have no times. Give them with --pose-times")
        if len(self.times) < 2:
            raise ValueError(f"{self.name}: a trajectory needs at least two poses, and it has 1")


def seconds(nanoseconds: int) -> str:
    return f"{Decimal(int(nanoseconds)).scaleb(-9).normalize():f}"


def _blocks(table: Table) -> Iterator[Rows]:
    return (rows for rows in read_rows(table.body, table.dialect, table.width) if len(rows))


def _time_unit(table: Table, first: Rows, column: int) -> int:
    """The nanoseconds in one unit of a column."""
    name, is_whole = (
        (table.names[column] if table.names else ""),
        first.cells[0, column].strip().isdecimal(),
    )
    if stated := re.search(r"[\[(_ .]([mun]?s)(?:ecs?)?[\])]?$", name.lower()):
        return NANOSECONDS[stated[1]]
    # EuRoC and rostopic count nanoseconds, even on a clock that starts at zero.
    if is_whole and any(plain(each).startswith(("qrs", "field")) for each in table.names or ()):
        return 1
    # No clock is past the year 5000, so a larger number is in a smaller unit.
    time = abs(first.numbers(column, float, "the time")[0])
    return next((size for size in NANOSECONDS.values() if time * size < 1e20), 1)


def _times(
    table: Table, column: int, nanoseconds: int | None, unit: int | None
) -> NDArray[np.int64]:
    times: list[int] = []
    for rows in _blocks(table):
        unit = unit or _time_unit(table, rows, column)
        if (bad := ~(abs(rows.numbers(column, float, "the time")) < 2**62 / unit)).any():
            raise rows.error(bad.argmax(), "its time must be finite, and before the year 2116")
        cells = rows.spelling(column).as_bare_numbers(table.dialect.decimal).strings()
        stamps = np.array([round(time * unit) for time in map(Decimal, cells)], np.int64)
        if nanoseconds is not None:
            stamps += rows.numbers(nanoseconds, np.uint32, "the nanoseconds")
        if (backwards := np.diff(stamps, prepend=times[-1:] or stamps[:1]) < 0).any():
            raise rows.error(backwards.argmax(), "its time is before that of the row above")
        times += stamps.tolist()
    return np.array(times, np.int64)


def _poses(table: Table, columns: list[int]) -> Iterator[NDArray[Any]]:
    for rows in _blocks(table):
        poses = np.transpose([rows.numbers(i, float, f"column {i + 1}") for i in columns])
        with np.errstate(all="ignore"):
            lengths = np.linalg.norm(poses[:, 3:], axis=1)
        if (bad := ~np.isfinite(poses).all(axis=1) | (abs(lengths - 1) > 0.1)).any():
            cause = "its position must be finite, and its quaternion of length near 1"
            raise rows.error(bad.argmax(), f"{quoted(' '.join(rows.cells[bad.argmax()]))}: {cause}")
        yield poses


def _poses_of_matrices(table: Table) -> Iterator[NDArray[Any]]:
    """KITTI's: the first three rows of a 4 by 4 matrix, or all four."""
    for rows in _blocks(table):
        matrices = rows.numbers(slice(None), float, "a matrix's entry").reshape(len(rows), -1, 4)
        q = from_matrix(matrices[:, :3, :3], backend="numpy")
        with np.errstate(invalid="ignore"):
            is_good = (abs(to_matrix(q, backend="numpy") - matrices[:, :3, :3]) < 0.01).all((1, 2))
        is_good &= np.isfinite(matrices).all((1, 2)) & (matrices[:, 3:] == [0, 0, 0, 1]).all((1, 2))
        if not is_good.all():
            raise rows.error(
                is_good.argmin(),
                f"its {table.width} numbers are no pose as KITTI has it: a rotation matrix and a "
                f"position, row by row. For another layout: {_ADD_A_HEADER}",
            )
        yield np.hstack([matrices[:, :3, 3], q])


def _unnamed_columns(table: Table, first: Rows) -> tuple[PoseColumns, int | None]:
    """The columns, and the unit of time if that is settled too."""
    try:
        commented = commented_columns(table.preamble)
    except ValueError as error:
        cause = f"the comment {quoted(str(error))} leaves the order of its columns unclear"
        raise table.body.error(f"{cause}. {_ADD_A_HEADER}") from None
    if commented and (table.width == 8 or (table.width > 8 and commented.time == 0)):
        stated = re.search(r"(?i)(?:time|stamp)\w*? ?[\[(_]([mun]?s)\b", table.preamble)
        return commented, NANOSECONDS[stated[1].lower()] if stated else None
    unit = _time_unit(table, first, 0)
    if table.width == 8 and unit == NANOSECONDS["s"]:
        return _TUM, unit
    is_euroc = unit == 1 or (table.width == 17 and first.cells[0, 0].isdecimal())
    if table.dialect.delimiter and table.width >= 8 and is_euroc:
        return _EUROC, 1
    raise first.error(
        0,
        "this is neither TUM (seconds x y z qx qy qz qw) nor EuRoC (nanoseconds,x,y,z,qw,qx,qy,qz) "
        f"nor KITTI (12 numbers of a matrix), so the order is ambiguous. {_ADD_A_HEADER}",
    )


def _from_feather(file: Region) -> Region:
    """Argoverse's own files, as the same table in text."""
    polars = optional_module("polars", "A Feather trajectory", "text")
    content = file.read()
    claimed = sum(int.from_bytes(size, "little") for size in _COMPRESSED_BUFFER.findall(content))
    if claimed > max(_ALWAYS_ALLOWED, _MOST_EXPANSION * len(file)):
        raise file.error(f"damaged: {len(file):,} bytes claim to hold {claimed:,}")
    try:
        return Region.holding(file.name, polars.read_ipc(content).write_csv().encode())
    except (polars.exceptions.PolarsError, polars.exceptions.PanicException, OSError) as error:
        raise file.error(f"truncated or damaged: {error}") from error


def _read_pose_times(path: PathLike) -> NDArray[np.int64]:
    """One to a line: numbers, or dates in UTC as KITTI's raw recordings have them."""
    file = Region.of(path)
    text = file.as_text()[0]
    if _DATE.match(text.head(64).decode("latin-1")):
        lines = [line.strip() for line in text.read().decode("latin-1").split("\n") if line.strip()]
        try:
            times = np.array([line if _DATE.fullmatch(line) else "?" for line in lines], "M8[ns]")
        except ValueError:
            raise file.error("each line must be a date, such as 2011-09-26 13:02:25.96") from None
        if (wrapped := times.astype("M8[Y]") != np.array(lines, "U4").astype("M8[Y]")).any():
            raise file.error(f"{lines[wrapped.argmax()]} is not between the years 1678 and 2261")
        if (backwards := times[1:] < times[:-1]).any():
            raise file.error(f"{lines[backwards.argmax() + 1]} is before the time above it")
        return times.astype(np.int64)
    table = find_table(
        file, 1, lambda names: len(names) == 1 and not holds_numbers(names), "a time"
    )
    if table.width != 1:
        raise file.error(f"it must have one time to a line, but has {table.width} columns")
    return _times(table, 0, None, None)


def read_trajectory(path: PathLike, pose_times: PathLike | None = None) -> Trajectory:
    file, wanted = Region.of(path), "a time, x, y, z, qw, qx, qy and qz"
    file = _from_feather(file) if file.head(6) == b"ARROW1" else file
    table = find_table(file, 7, lambda names: bool(named_columns(names)), wanted)
    if (first := next(_blocks(table), None)) is None:
        raise file.error("it has no poses")
    times, columns, unit = np.empty(0, np.int64), named_columns(table.names or []), None
    if columns is None and table.width in (12, 16) and _time_unit(table, first, 0) != 1:
        poses = np.concatenate(list(_poses_of_matrices(table)))
    else:
        if columns is None:
            columns, unit = _unnamed_columns(table, first)
        poses = np.concatenate(list(_poses(table, columns.pose)))
        if columns.time is not None:
            unit = NANOSECONDS["s"] if columns.nanoseconds is not None else unit
            times = _times(table, columns.time, columns.nanoseconds, unit)
    if pose_times is not None:
        if len(times):
            raise file.error("it has times of its own, and --pose-times is for one that has none")
        if len(times := _read_pose_times(pose_times)) != len(poses):
            raise file.error(
                f"it has {len(poses):,} poses, but {pose_times} has {len(times):,} times"
            )
    return Trajectory(file.name, times, poses)
