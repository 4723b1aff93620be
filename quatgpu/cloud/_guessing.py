"""Names for columns that have none: the user's, or a guess from their first rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._io.notices import warn
from .._io.region import Region
from ._fields import COLOURS, NORMALS, XYZ, is_padding, position_names, unique

SAMPLE_ROWS = 1000
NAME_THEM = "Name the columns with --columns (columns=)"
# No map coordinate is as large as this, and every Unix time is larger.
_BEYOND_MAPS = 1e8


def checked_columns(columns: Sequence[str]) -> list[str]:
    if isinstance(columns, str) or not all(isinstance(name, str) and name for name in columns):
        raise TypeError(
            f"columns must be a list of names, such as ['x', 'y', 'z']; got {columns!r}"
        )
    names = list(columns)
    if twice := [name for name in names if names.count(name) > 1 and not is_padding(name)]:
        raise ValueError(f"--columns (columns=) names {twice[0]} twice")
    if not position_names(names):
        raise ValueError(f"--columns (columns=) must name x, y and z, but has {', '.join(names)}")
    return unique(names)


def check_width(file: Region, columns: Sequence[str], width: int) -> None:
    if len(columns) != width:
        raise file.error(f"it has {width} columns, but --columns (columns=) names {len(columns)}")


def _are_unit(three: NDArray[Any]) -> bool:
    with np.errstate(over="ignore"):
        lengths = np.linalg.norm(three, axis=1)
    return bool((lengths > 0).any() and (abs(lengths[lengths > 0] - 1) < 0.02).all())


def _are_bytes(values: NDArray[Any]) -> bool:
    return bool(((values == np.rint(values)) & (values >= 0) & (values < 256)).all())


def _check_first_column(file: Region, sample: NDArray[Any], has_normals_next: bool) -> None:
    """An id or a time may stand before the position, and must not be turned as x."""
    if sample.shape[1] < 4 or len(sample) < 2 or np.isnan(sample[:, 3]).all():
        return
    whole = ((sample[:, :4] == np.rint(sample[:, :4])) | np.isnan(sample[:, :4])).all(axis=0)
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(sample[:, 0])
    only_whole_one = whole[0] and not whole[1:].any()
    if only_whole_one and len(sample) > 2 and (steps > 0).all() and not has_normals_next:
        raise file.error(f"the first column counts up, as an id does. {NAME_THEM}")
    if abs(sample[:, 0]).min() > _BEYOND_MAPS > 10 * abs(sample[:, 1:4]).max():
        raise file.error(f"the first column is as large as a time, so may not be x. {NAME_THEM}")
    rises = (steps == 1).all() or ((steps >= 0).all() and not whole[3])
    if not has_normals_next and len(sample) > 3 and (only_whole_one or rises):
        warn(
            f"{file.name}: the first column is taken as x, but may be an id or a time. {NAME_THEM}"
        )


def _normals_at(file: Region, sample: NDArray[Any]) -> int | None:
    width = sample.shape[1]
    starts = [i for i in range(3, width - 2) if _are_unit(sample[:, i : i + 3])]
    # A column of zeros beside level normals gives three of unit length too.
    rivals = [i for i in starts if i < starts[0] + 3]
    if len(rivals) > 1:
        likely = [i for i in rivals if i - 3 in (0, 1, 3, 4) and width - i - 3 in (0, 1, 3, 4)]
        if len(likely) != 1:
            raise file.error(
                f"its normals may start at column {rivals[0] + 1} or {rivals[1] + 1}. {NAME_THEM}"
            )
        return likely[0]
    return rivals[0] if rivals else None


def guess_names(
    file: Region, sample: NDArray[Any], known: Sequence[str] = XYZ, is_pts: bool = False
) -> list[str]:
    """`known` are the first names. A guess that matters is reported."""
    names = [*known, *(f"column_{i + 1}" for i in range(len(known), sample.shape[1]))]
    first = _normals_at(file, sample) if len(known) == 3 else None
    if not is_pts and len(known) == 3:
        _check_first_column(file, sample, first == 3)
    unnamed = list(range(len(known), len(names)))
    if first is not None:
        names[first : first + 3] = NORMALS
        unnamed = [i for i in unnamed if not first <= i < first + 3]
        warn(
            f"{file.name}: columns {first + 1} to {first + 3} have unit length, "
            "so are taken as normals"
        )
    if is_pts and len(unnamed) not in (0, 2, 3):  # Leica's order.
        names[unnamed.pop(0)] = "intensity"
    runs = [i for i in unnamed if i + 1 in unnamed and i + 2 in unnamed]
    signed = (
        i
        for i in runs
        if (sample[:, i : i + 3] < 0).any(0).all() or _are_unit(sample[:, i : i + 3])
    )
    if (start := next(signed, None)) is not None:
        warn(
            f"{file.name}: columns {start + 1} to {start + 3} have no names, "
            f"so will not be turned. {NAME_THEM}"
        )
    elif runs and (
        is_pts or (len(unnamed) == 3 and len(sample) and _are_bytes(sample[:, unnamed]))
    ):
        names[runs[0] : runs[0] + 3] = COLOURS
    return names
