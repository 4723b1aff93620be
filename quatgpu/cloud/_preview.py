"""A picture of a cloud before and after."""

from __future__ import annotations

from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._io.notices import optional_module
from ._fields import gather, positions_of
from ._stream import Stream

_MOST_POINTS = 30_000


def _sample(stream: Stream) -> NDArray[Any]:
    step, seen, parts = 1 + stream.count // _MOST_POINTS, 0, [np.empty((0, 3))]
    for records in stream.records():
        parts.append(gather(records[-seen % step :: step], positions_of(stream.names), float))
        seen += len(records)
    return np.concatenate(parts)


def draw(before: Stream, after: Stream, file: BinaryIO, title: str) -> None:
    """From above and from the side. A point has the colour of its height before, in all four."""
    figure = optional_module("matplotlib.figure", "--preview", "preview").Figure(
        (9, 8), layout="constrained"
    )
    clouds = np.stack([_sample(before), _sample(after)])
    clouds = clouds[:, np.isfinite(clouds).all(axis=(0, 2))]
    for row, name, points in zip(figure.subplots(2, 2), ("before", "after"), clouds):
        for axes, view, up in zip(row, ("from above", "from the side"), (1, 2)):
            axes.scatter(points[:, 0], points[:, up], s=1, c=clouds[0, :, 2], linewidths=0)
            axes.set(title=f"{name}, {view}", xlabel="x", ylabel="xyz"[up])
            axes.set_aspect("equal", "datalim")
            axes.locator_params(nbins=5)
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False)
    figure.savefig(file, format="png", dpi=100)
