"""What fields mean, going by the names that exporters give them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._stream import Records

Triple: TypeAlias = tuple[str, str, str]

XYZ = ("x", "y", "z")
NORMALS = ("nx", "ny", "nz")
COLOURS = ("red", "green", "blue")

_POSITIONS = [
    *(
        tuple(form.format(axis) for axis in XYZ)
        for form in ("{}", "pos{}", "position{}", "point{}")
    ),
    *(tuple(form.format(axis) for axis in XYZ) for form in ("{}coord", "{}coordinate", "{}m")),
    ("points0", "points1", "points2"),
    *(
        (east, north, up)
        for east, north in (("easting", "northing"), ("east", "north"), ("x", "y"))
        for up in ("elevation", "height", "altitude", "elev", "up", "z")
    ),
]
_NORMALS = [
    *(tuple(form.format(axis) for axis in XYZ) for form in ("n{}", "normal{}", "normals{}")),
    *(tuple(form.format(axis) for axis in XYZ) for form in ("norm{}", "{}normal", "scalarn{}")),
    tuple(f"scalarnormal{axis}" for axis in XYZ),
    ("normals0", "normals1", "normals2"),
]


def plain(name: str) -> str:
    """A name without its case, its punctuation, or a unit in brackets."""
    return re.sub(r"(?<=.)[\[(].*|[\W_]", "", name.strip().lower())


def bare(name: str) -> str:
    """As `plain`, and without the prefix that CloudCompare gives every field."""
    return plain(name).removeprefix("scalar")


def _find(names: Iterable[str], choices: Sequence[tuple[str, ...]]) -> Triple | None:
    # Lower case sorts last and so wins, as a LAS file's x does over its X.
    own = {plain(name): name for name in sorted(names, key=lambda name: (-len(name), name))}
    found = (tuple(own[x] for x in triple) for triple in choices if own.keys() >= set(triple))
    return next(((x, y, z) for x, y, z in found), None)


def position_names(names: Iterable[str]) -> Triple | None:
    return _find(names, _POSITIONS)


def normal_names(names: Iterable[str]) -> Triple | None:
    return _find(names, _NORMALS)


def positions_of(names: Iterable[str]) -> Triple:
    """For a stream, which has been checked to have them."""
    return position_names(names) or XYZ


def is_padding(name: str) -> bool:
    return bool(re.fullmatch(r"_(\.\d+)?", name))


def unique(names: Iterable[str]) -> list[str]:
    """A name that comes again gets a number."""
    taken: dict[str, None] = {}
    for name in names:
        options = (f"{name}.{i}" if i > 1 else name for i in range(1, len(taken) + 3))
        taken[next(option for option in options if option not in taken)] = None
    return list(taken)


def gather(records: Records, names: Sequence[str], dtype: Any = None) -> NDArray[Any]:
    """Some fields, as the columns of a new array."""
    dtype = dtype or np.result_type(*(records.dtype[name].newbyteorder("=") for name in names))
    return np.stack([records[name] for name in names], axis=-1, dtype=dtype)


def finite_points(records: Records) -> NDArray[np.bool_]:
    x, y, z = (np.isfinite(records[name]) for name in positions_of(records.dtype.names or ()))
    return np.asarray(x & y & z)


def returned_points(records: Records) -> NDArray[np.bool_]:
    """A lidar marks a beam that had no return with NaN, or with a point at the sensor itself."""
    x, y, z = (records[name] != 0 for name in positions_of(records.dtype.names or ()))
    return np.asarray(finite_points(records) & (x | y | z))


def scatter(records: Records, names: Sequence[str], columns: NDArray[Any]) -> None:
    with np.errstate(over="ignore"):
        for name, column in zip(names, columns.T, strict=True):
            records[name] = column
