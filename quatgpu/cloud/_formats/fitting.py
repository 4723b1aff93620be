"""Fitting fields to what a format can hold, and reporting those that it cannot."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ..._io.notices import warn
from .._fields import XYZ, Triple, is_padding, normal_names, positions_of, unique
from .._stream import Column, Stream


def report_dropped(stream: Stream, names: Sequence[str], reason: str) -> None:
    if names:
        warn(f"{stream.name}: {reason}, so these fields are left out: {', '.join(names)}")


def usual_names(stream: Stream, normals: Triple) -> list[Column]:
    """The fields of another format's cloud, under this one's names for positions and normals."""
    new = dict(zip(positions_of(stream.names), XYZ)) | dict(
        zip(normal_names(stream.names) or (), normals)
    )
    columns = [column for column in stream.columns() if not is_padding(column.name)]
    others = [column.name for column in columns if column.name not in new]
    new |= zip(others, unique([*new.values(), *others])[len(new) :])
    return [column._replace(name=new[column.name]) for column in columns]


def numeric(
    stream: Stream, columns: Sequence[Column], order: Any = "<", lists: Collection[str] = ()
) -> list[Column]:
    """Without text, and in types that binary formats have."""
    text = [
        column.name for column in columns if column.dtype.hasobject and column.name not in lists
    ]
    report_dropped(stream, text, "its format holds no text")
    fitted = []
    for column in columns:
        base = np.dtype(
            {"?": "u1", "e": "f4", "g": "f8"}.get(column.dtype.base.char, column.dtype.base)
        )
        if column.name not in text:
            fitted.append(
                column._replace(dtype=np.dtype((base.newbyteorder(order), column.dtype.shape)))
            )
    return fitted


def flattened(columns: Sequence[Column]) -> list[Column]:
    """A field of several numbers becomes name_0, name_1 and so on."""
    flat = [
        Column("_".join([name, *map(str, index)]), dtype.base, source, index)
        for name, dtype, source, *_ in columns
        for index in np.ndindex(dtype.shape)
    ]
    return [c._replace(name=name) for c, name in zip(flat, unique(c.name for c in flat))]


def one_word_names(stream: Stream, columns: Sequence[Column]) -> list[Column]:
    names = unique(re.sub(r"\s", "_", column.name) for column in columns)
    if changed := [f"{c.name!r} is {name}" for c, name in zip(columns, names) if c.name != name]:
        warn(f"{stream.name}: its format allows no spaces in names, so {', '.join(changed)}")
    return [column._replace(name=name) for column, name in zip(columns, names)]
