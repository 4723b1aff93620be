"""Buffer views that meshoptimizer has compressed."""

from __future__ import annotations

import numpy as np

from ..._io.notices import optional_module
from .items import Item

NAMES = ("EXT_meshopt_compression", "KHR_meshopt_compression")
_STRIDES = {"ATTRIBUTES": range(4, 257, 4), "TRIANGLES": (2, 4), "INDICES": (2, 4)}
#: The library's name for each filter, and the strides that it takes.
_FILTERS = {
    "OCTAHEDRAL": ("oct", (4, 8)),
    "QUATERNION": ("quat", (8,)),
    "EXPONENTIAL": ("exp", _STRIDES["ATTRIBUTES"]),
}


def inflated_bytes(packed: Item) -> int:
    return packed["count"].whole(least=1) * packed["byteStride"].whole(least=1)


def decode(packed: Item, content: memoryview) -> bytes:
    """The library's C code asserts its arguments, so all of them are checked here first."""
    count, stride = packed["count"].whole(least=1), packed["byteStride"].whole()
    mode = packed["mode"].one_of(_STRIDES)
    filter_ = packed["filter"].one_of(["NONE", *(_FILTERS if mode == "ATTRIBUTES" else ())], "NONE")
    if stride not in (_STRIDES[mode] if filter_ == "NONE" else _FILTERS[filter_][1]):
        raise packed["byteStride"].error(f"is {stride}, which does not suit its mode and filter")
    if mode == "TRIANGLES" and count % 3:
        raise packed["count"].error(f"is {count:,}, which is no whole number of triangles")

    library = optional_module("meshoptimizer", f"{packed.file.name}: meshopt compression", "gltf")
    try:
        if mode != "ATTRIBUTES":
            kind = "buffer" if mode == "TRIANGLES" else "sequence"
            indices = getattr(library, f"decode_index_{kind}")(count, 4, content)
            return bytes(indices.astype(f"<u{stride}").tobytes())
        rows = library.decode_vertex_buffer(count, stride, content).view(np.uint8)
    except (RuntimeError, ValueError) as error:
        raise packed.error(f"is damaged: {error}") from None
    if filter_ != "NONE":
        rows = getattr(library, f"decode_filter_{_FILTERS[filter_][0]}")(rows, count, stride)
    return bytes(rows.tobytes())
