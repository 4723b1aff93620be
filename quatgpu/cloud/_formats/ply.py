"""Reading PLY: ASCII, and binary in both byte orders."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from quatgpu_kernels.ir.graph import FLOAT64, DType

from ..._io.region import Region, TextStyle, quoted
from .._fields import normal_names, position_names
from .._stream import Origin, Records, Stream
from .._vectors import find_vectors
from . import ply_lists, records
from .options import Reading
from .ply_elements import Element, Property, parse_header, take_element

_NO_POSE = (0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1)


def _vectors_left_behind(element: Element) -> list[str]:
    """Of an element other than the vertices, only the normals turn."""
    scalars = {each.name: each.dtype for each in element.properties if not each.counter}
    in_vectors = {name for v in find_vectors(np.dtype(list(scalars.items()))) for name in v.names}
    in_vectors -= set(normal_names(scalars) or ())
    return [name for name in scalars if name in in_vectors]


def _is_unset_camera(element: Element, is_ascii: bool) -> bool:
    """PCL ends every file with its VIEWPOINT: a position and three axes, mostly the identity."""
    pose = element.properties[:12]
    if element.name != "camera" or element.count != 1 or any(each.counter for each in pose):
        return False
    if not is_ascii:
        dtype = np.dtype([("", each.dtype) for each in pose])
        return bool(np.frombuffer(element.body.head(dtype.itemsize), dtype).item() == _NO_POSE)
    try:
        return tuple(map(float, element.body.head(1024).split()[:12])) == _NO_POSE
    except ValueError:
        return False


@dataclass(frozen=True)
class PlyOrigin(Origin):
    header: list[str]
    encoding: str
    style: TextStyle
    elements: list[Element]
    #: The vertices' fields as they were read.
    dtype: DType
    #: To apply to the normals of other elements.
    turns: tuple[Callable[[Records], Records], ...] = ()

    @property
    def vertices(self) -> Element:
        return next(element for element in self.elements if element.name.lower() == "vertex")

    @property
    def others(self) -> list[Element]:
        return [e for e in self.elements if e is not self.vertices and e.count]

    @property
    def lists(self) -> dict[str, Property]:
        return {each.name: each for each in self.vertices.properties if each.counter}

    def own_fields(self) -> Collection[str]:
        return self.lists

    def is_ascii(self) -> bool:
        return self.encoding == "ascii"

    def contents(self) -> list[str]:
        comments = any(line.lstrip().startswith(("comment", "obj_info")) for line in self.header)
        return [f"{e.count:,} {e.name} elements" for e in self.others] + ["comments"] * comments

    def in_memory(self) -> Self:
        kept = [
            replace(e, body=e.body.emptied() if e is self.vertices else e.body.in_memory())
            for e in self.elements
        ]
        return replace(self, elements=kept)

    def left_behind(self, mirrors: bool) -> list[str]:
        remarks = [
            f"{', '.join(vectors)} of its {element.name} elements are not moved"
            for element in self.others
            if (vectors := _vectors_left_behind(element))
            and not _is_unset_camera(element, self.is_ascii())
        ]
        if mirrors and any(element.name.lower() == "face" for element in self.others):
            remarks.append("the matrix is a mirror, so its faces now wind the other way round")
        return remarks

    def moved(self, turn: Callable[[Records], Records], finer: float) -> Self:
        return replace(self, turns=(*self.turns, turn))


def read(file: Region, _: Reading) -> Stream:
    file, style = records.as_text(file, rb"format[ \t]+binary")
    if file.head(64).lstrip()[:3].lower() != b"ply":
        raise file.error("it is not a PLY file, which starts with 'ply'", 1)
    file = file.take(len(file.head(64)) - len(file.head(64).lstrip()), "")[1]
    lines, rest = records.split_header(file, b"end_header", "end_header")
    encoding, elements = parse_header(file, lines)
    if encoding != "ascii":
        records.refuse_recoded(file, style)
    if sum(element.name.lower() == "vertex" for element in elements) != 1:
        raise file.error("its header must have one 'element vertex'")
    origin = PlyOrigin(lines, encoding, style.portable(), elements, np.dtype([]))
    vertices = origin.vertices
    names = [each.name for each in vertices.properties]
    if not 0 < len(names) <= records.MOST_NUMBERS:
        raise file.error(
            f"vertices must have 1 to {records.MOST_NUMBERS:,} properties", vertices.line + 1
        )
    for i, each in enumerate(vertices.properties):
        if each.name in names[:i]:
            raise file.error(f"property {quoted(each.name)} comes twice", each.line + 1)

    for element in elements:
        element.body, rest = take_element(rest, element, encoding)
    if encoding == "ascii":
        records.refuse_trailing_lines(rest)
    else:
        records.report_trailing(rest)
    if "packed_position" in names:
        from . import compressed_ply

        return compressed_ply.read(file, encoding, elements)

    dtype = np.dtype([(p.name, object if p.counter else p.dtype) for p in vertices.properties])
    if origin.lists and encoding == "ascii":
        wide = [name for name in position_names(names) or () if dtype[name].kind == "f"]
        dtype = np.dtype([(name, FLOAT64 if name in wide else dtype[name]) for name in names])
        chunks = ply_lists.ascii_chunks(vertices, dtype)
    elif origin.lists:
        chunks = ply_lists.binary_chunks(vertices, dtype)
    elif encoding == "ascii":
        dtype = records.with_room_for_digits(vertices.body, dtype)
        chunks = records.ascii_chunks(vertices.body, dtype)
    else:
        chunks = records.binary_chunks(vertices.body, dtype)
    return Stream(file.name, dtype, vertices.count, chunks, replace(origin, dtype=dtype))
