"""TUM and EuRoC trajectories. Their times become whole nanoseconds, with no digit lost."""

from __future__ import annotations

import os
import re
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._io.cells import Rows, read_rows
from .._io.region import Region, quoted
from .._io.sniffing import Table, find_table
from ._fields import plain

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}

_TIME = r"t|sec(ond)?s|(time)?stamp(s|[mun]s)?|time(s|[mun]s)?"
_POSITIONS = [rf"(t|p|pos|position|prsr)?{axis}" for axis in "xyz"]
_ROTATIONS = [rf"(q|qrs|quat|rot|orientation){axis}" for axis in "wxyz"]
_TUM, _EUROC = [0, 1, 2, 3, 7, 4, 5, 6], list(range(8))


class Trajectory(NamedTuple):
    name: str
    times: NDArray[np.int64]
    #: w first.
    rotations: NDArray[Any]
    translations: NDArray[Any]


def seconds(nanoseconds: int) -> str:
    return f"{Decimal(int(nanoseconds)).scaleb(-9).normalize():f}"


def _named_columns(names: list[str]) -> list[int] | None:
    """Where the time, the position, and w, x, y and z are."""
    found = [
        next((i for i, name in enumerate(names) if re.fullmatch(pattern, plain(name))), -1)
        for pattern in (_TIME, *_POSITIONS, *_ROTATIONS)
    ]
    return None if -1 in found else found


def _layout(table: Table, rows: Rows) -> tuple[list[int], int]:
    """The columns, and the nanoseconds in one unit of time."""
    columns = _named_columns(table.names or [])
    first = abs(rows.numbers((columns or [0])[0], float, "the time")[0])
    # No clock is past the year 5000, so a larger number is in a smaller unit.
    unit = next((unit for unit, size in NANOSECONDS.items() if first * size < 1e20), "ns")
    if table.names and columns:
        stated = re.search(r"(?:[\[(_ ])([mun]?s)[\])]?$", table.names[columns[0]].lower())
        is_euroc = "rs" in plain(table.names[columns[4]]) and rows.cells[0, columns[0]].isdecimal()
        return columns, NANOSECONDS[stated[1] if stated else "ns" if is_euroc else unit]
    if table.width == 8 and unit == "s":
        return _TUM, NANOSECONDS["s"]
    if table.dialect.delimiter and (
        unit == "ns" or (table.width == 17 and rows.cells[0, 0].isdecimal())
    ):
        return _EUROC, NANOSECONDS["ns"]
    raise rows.error(
        0,
        "this is neither TUM (seconds x y z qx qy qz qw) "
        "nor EuRoC (nanoseconds,x,y,z,qw,qx,qy,qz), "
        "so the order is ambiguous. Add a header such as: time x y z qw qx qy qz",
    )


def read_trajectory(path: str | os.PathLike[str]) -> Trajectory:
    file, wanted = Region.of(path), "a time, x, y, z, qw, qx, qy and qz"
    table = find_table(file, 8, lambda names: bool(_named_columns(names)), wanted)
    times: list[int] = []
    poses, layout = [], None
    for rows in read_rows(table.body, table.dialect, table.width):
        if not len(rows.cells):
            continue
        columns, unit = layout = layout or _layout(table, rows)
        numbers = np.transpose([rows.numbers(i, float, f"column {i + 1}") for i in columns])
        with np.errstate(all="ignore"):
            lengths = np.linalg.norm(numbers[:, 4:], axis=1)
            good = np.isfinite(numbers).all(axis=1) & (abs(numbers[:, 0]) * unit < 2**62)
        if (bad := ~good | (abs(lengths - 1) > 0.1)).any():
            cause = "its time and position must be finite, and its quaternion of length near 1"
            raise rows.error(bad.argmax(), f"{quoted(' '.join(rows.cells[bad.argmax()]))}: {cause}")
        cells = "\n".join(rows.cells[:, columns[0]]).replace(",", ".").replace("−", "-").split("\n")
        stamps = [round(time * unit) for time in map(Decimal, cells)]
        if (backwards := np.diff([*(times or stamps[:1])[-1:], *stamps]) < 0).any():
            raise rows.error(backwards.argmax(), "its time is before that of the row above")
        times += stamps
        poses.append(numbers[:, 1:])
    if len(times) < 2:
        raise file.error(f"a trajectory needs at least two poses, and it has {len(times)}")
    pose = np.concatenate(poses)
    return Trajectory(file.name, np.array(times, np.int64), pose[:, 3:], pose[:, :3])
