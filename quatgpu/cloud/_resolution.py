"""The step to which a file gives its positions."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal, InvalidOperation

import numpy as np

from ._fields import positions_of
from ._stream import Chunk, Stream

#: Text with fewer digits, such as whole numbers, is not to be rounded as coarsely again.
COARSEST_STEP = 0.01
_MOST_DECIMALS = 12


def _decimals(cell: str) -> int:
    try:
        exponent = Decimal(cell.replace(",", ".").replace("−", "-")).as_tuple().exponent
    except InvalidOperation:
        return 0
    return max(0, -exponent) if isinstance(exponent, int) else 0


class _Gauge:
    """Text resolves its last decimal, and a float its last bit at the largest coordinate."""

    def __init__(self, stream: Stream) -> None:
        self.stream, self.names = stream, positions_of(stream.names)
        self.decimals: int | None = None
        self.spacing, self.has_seen_all = 0.0, False

    def see(self, chunk: Chunk) -> None:
        if self.decimals is None and all(name in chunk.spellings for name in self.names):
            cells = (cell for name in self.names for cell in chunk.spellings[name][0].strings(200))
            self.decimals = max(map(_decimals, cells), default=None)
        for values in (chunk.records[name] for name in self.names):
            if values.dtype.kind != "f":
                self.spacing = max(self.spacing, 1)
                continue
            values = values[np.isfinite(values)]
            self.spacing = max(self.spacing, float(np.spacing(abs(values).max(initial=0))))
            # Later rows may have more digits than the first.
            while self.decimals is not None and self.decimals < _MOST_DECIMALS:
                with np.errstate(over="ignore", invalid="ignore"):
                    off = abs(values.astype(float).round(self.decimals) - values).max(initial=0)
                if off <= 2 * self.spacing:
                    break
                self.decimals += 1

    def chunks(self) -> Iterator[Chunk]:
        for chunk in self.stream.chunks():
            if not self.has_seen_all:
                self.see(chunk)
            yield chunk
        self.has_seen_all = True

    def step(self) -> float:
        for _ in () if self.has_seen_all else self.chunks():
            pass
        last_bit = 10.0 ** math.floor(math.log10(np.clip(self.spacing, 1e-30, 1e30)))
        return last_bit if self.decimals is None else max(last_bit, 10.0**-self.decimals)


def measured(stream: Stream) -> Stream:
    """With a `step`, which costs no pass of its own once the stream has been read."""
    if stream.step is not None:
        return stream
    gauge = _Gauge(stream)
    return replace(stream, chunks=gauge.chunks, step=gauge.step)


def finer(growth: float) -> float:
    """The power of ten by which a step must shrink with its cloud. Rounding does not count."""
    return 10.0 ** min(0, math.floor(math.log10(growth) + 0.05))
