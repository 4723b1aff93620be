"""What every reader and every writer is told."""

from __future__ import annotations

from typing import NamedTuple


class Reading(NamedTuple):
    format: str
    #: The caller named the format, so it is not to be doubted.
    is_named: bool = False
    #: For a file whose columns have no names.
    columns: list[str] | None = None
    #: The stream goes to the same format, so the fields that do not move may stay undecoded.
    carry: bool = False


class Writing(NamedTuple):
    format: str
    #: Of every float that is written as new text.
    decimals: int | None = None
    #: Of the coordinates in LAS.
    step: float | None = None
