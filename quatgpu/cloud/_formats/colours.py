"""Finding a cloud's colours, however its format stores them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._fields import COLOURS, bare
from .._stream import Records, Stream, spans

Values: TypeAlias = Callable[[Records], NDArray[Any]]

_CHANNELS = [
    (*COLOURS, "alpha"),
    *(tuple(form + name for name in (*COLOURS, "alpha")) for form in ("diffuse", "color")),
    tuple("rgba"),
]


def packed_bits(values: NDArray[Any]) -> NDArray[np.uint32]:
    """PCL packs a colour into the bits of a float32. As text, it may be either number."""
    if values.dtype.kind != "f":
        return values.astype(np.uint32)
    bits = values.astype(np.float32).view(np.uint32)
    if values.dtype.itemsize == 4:
        return bits
    is_whole = (values == np.rint(values)) & (values >= 0) & (values < 2**32)
    return np.where(is_whole, values.astype(np.uint32), bits)


def _white(stream: Stream, names: Sequence[str], high: float) -> int:
    # Text that has only 0 and 1 reads as int64, which is no type that a writer chose.
    types = [stream.dtype[name].base for name in names]
    if high < 2 and any(each.kind == "f" or each.itemsize == 8 for each in types):
        return 1
    return 255 if high <= 255 else 65535


class Colours(NamedTuple):
    #: Red, green, blue and perhaps alpha; or the one field that holds them all.
    names: list[str]
    channels: int
    is_packed: bool = False

    def channel(self, records: Records, index: int) -> NDArray[Any]:
        if self.is_packed:
            return packed_bits(records[self.names[0]]) >> (16, 8, 0, 24)[index] & 255
        return (
            records[self.names[0]][:, index] if len(self.names) == 1 else records[self.names[index]]
        )

    def full_scale(self, stream: Stream) -> int:
        """The value of white. Writers differ, so unless the type settles it the values do."""
        if self.is_packed or all(stream.dtype[name].base == np.uint8 for name in self.names):
            return 255
        found = spans(stream, self.names[:3]).values()
        low, high = min(span.low for span in found), max(span.high for span in found)
        if low < -0.01 or high > 65535:
            raise ValueError(
                f"{stream.name}: {', '.join(self.names)} run from {low:g} to {high:g}, which is no "
                "scale of colour, so they have no native form"
            )
        return _white(stream, self.names[:3], high)

    def alpha_scale(self, stream: Stream, white: int) -> int:
        """The value of opaque. Some writers give it a scale of its own."""
        if len(self.names) < 4:
            return white
        name = self.names[3]
        if stream.dtype[name] == np.uint8:
            return 255
        high = spans(stream, [name])[name].high
        return white if high == white else _white(stream, [name], high)

    def rescaled(self, index: int, old: int, new: int) -> Values:
        def values(records: Records) -> NDArray[Any]:
            channel = np.nan_to_num(self.channel(records, index).astype(np.float64))
            if (old, new) == (65535, 255):  # Writers multiply by 256 or 257, and this undoes both.
                return np.asarray(channel // 256)
            return np.asarray((channel * (new / old)).clip(0, new).round(0 if new > 1 else 6))

        return values


def find_colours(stream: Stream) -> Colours | None:
    numeric = [name for name in stream.names if stream.dtype[name].base.kind in "fiu"]
    scalars = {bare(name): name for name in reversed(numeric) if not stream.dtype[name].shape}
    for channels in _CHANNELS:
        if scalars.keys() >= set(channels[:3]):
            names = [scalars[channel] for channel in channels if channel in scalars]
            return Colours(names, len(names))
    for key in ("rgb", "rgba"):
        if key in scalars and stream.dtype[scalars[key]].itemsize >= 4:
            return Colours([scalars[key]], len(key), is_packed=True)
    for name in numeric:
        if stream.dtype[name].shape in ((3,), (4,)) and bare(name).startswith(("colo", "rgb")):
            return Colours([name], stream.dtype[name].shape[0])
    return None
