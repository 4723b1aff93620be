"""What fields mean, going by the names that exporters give them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._io.notices import warn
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
    ("normals0", "normals1", "normals2"),
]


def plain(name: str) -> str:
    """A name without its case, its punctuation, or a unit in brackets."""
    return re.sub(r"(?<=.)[\[(].*|[\W_]", "", name.strip().lower())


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
    positions = gather(records, positions_of(records.dtype.names or ()))
    return np.asarray(np.isfinite(positions).all(axis=1))


def scatter(records: Records, names: Sequence[str], columns: NDArray[Any]) -> None:
    with np.errstate(over="ignore"):
        for name, column in zip(names, columns.T, strict=True):
            records[name] = column


def guess_names(file: str, sample: NDArray[Any], known: Sequence[str] = XYZ) -> list[str]:
    """Names for columns that have none, from their first rows. A guess that matters is reported."""
    names = [*known, *(f"column_{i + 1}" for i in range(len(known), sample.shape[1]))]
    unnamed = set(range(len(known), len(names)))

    def claim(test: Callable[[NDArray[Any]], Any]) -> int | None:
        for i in sorted(unnamed):
            if unnamed >= {i, i + 1, i + 2} and len(sample) and test(sample[:, i : i + 3]):
                unnamed.difference_update((i, i + 1, i + 2))
                return i
        return None

    def are_unit(three: NDArray[Any]) -> bool:
        with np.errstate(over="ignore"):
            lengths = np.linalg.norm(three, axis=1)
        return bool((lengths > 0).any() and (abs(lengths[lengths > 0] - 1) < 0.02).all())

    def are_bytes(three: NDArray[Any]) -> bool:
        return bool(((three == np.rint(three)) & (three >= 0) & (three < 256)).all())

    if (first := claim(are_unit)) is not None:
        names[first : first + 3] = NORMALS
        warn(
            f"{file}: columns {first + 1} to {first + 3} have unit length, so are taken as normals"
        )
    elif (first := claim(lambda three: (three < 0).any(0).all())) is not None:
        warn(f"{file}: columns {first + 1} to {first + 3} have no names, so will not be turned")
    if len(unnamed) == 3 and (first := claim(are_bytes)) is not None:
        names[first : first + 3] = COLOURS
    return names
