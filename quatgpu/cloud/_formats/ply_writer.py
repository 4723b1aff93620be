"""Writing PLY. One that was read keeps its header, its encoding and its other elements."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import BinaryIO

import numpy as np

from ..._io.cells import to_cells
from ..._io.notices import warn
from ..._io.region import TextStyle, decode
from .._fields import COLOURS, NORMALS, normal_names
from .._stream import Column, Records, Stream, spans
from . import fitting, ply_lists, records
from .options import Writing
from .ply import PlyOrigin
from .ply_elements import BYTE_ORDERS, TYPE_NAMES, Element, binary_blocks, word_places

ORIGIN = PlyOrigin


def _without_64_bit_integers(stream: Stream, columns: Sequence[Column]) -> list[Column]:
    wide = {c.source or "" for c in columns if c.dtype.kind in "iu" and c.dtype.itemsize == 8}
    found, fitted, dropped = spans(stream, sorted(wide)), [], []
    for column in columns:
        if span := found.get(column.source or ""):
            limits = {"u1": (0, 255)} if column.name.lower() in (*COLOURS, "alpha") else {}
            limits |= {"i4": (-(2**31), 2**31 - 1), "u4": (0, 2**32 - 1), "f8": (-(2**53), 2**53)}
            code = next((code for code, limit in limits.items() if span.fits(*limit)), None)
            if code is None:
                dropped.append(column.name)
                continue
            column = column._replace(dtype=np.dtype(column.dtype.str[0] + code))
        fitted.append(column)
    fitting.report_dropped(stream, dropped, "PLY holds no integers above 2^53")
    return fitted


def _property_line(column: Column) -> str:
    return f"property {TYPE_NAMES.get(column.dtype.str[1:], column.dtype.name)} {column.name}"


def _header(origin: PlyOrigin, count: int, columns: Sequence[Column]) -> list[str]:
    vertices, lines = origin.vertices, list(origin.header)
    own = {each.name: each.line for each in vertices.properties}
    declared = [
        lines[own[c.name]]
        if c.name in own and c.dtype == origin.dtype[c.name]
        else _property_line(c)
        for c in columns
    ]
    if count != vertices.count:
        lines[vertices.line] = f"element {vertices.name} {count}"
    places = list(own.values())
    for place, line in zip(places, declared):
        lines[place] = line
    lines[places[-1] + 1 : places[-1] + 1] = declared[len(places) :]
    return [line for i, line in enumerate(lines) if i not in places[len(declared) :]]


def _turned_blocks(origin: PlyOrigin, element: Element, normals: Sequence[int]) -> Iterator[bytes]:
    """An element, such as faces, that has normals of its own."""

    def turned(rows: Records) -> Records:
        return reduce(lambda rows, turn: turn(rows), origin.turns, rows)

    types = [element.properties[i].dtype for i in normals]
    if origin.encoding != "ascii":
        for block, places in binary_blocks(element):
            raw = np.frombuffer(block, np.uint8).copy()
            spots = [places[:, [i]] + np.arange(t.itemsize) for i, t in zip(normals, types)]
            rows = np.hstack([raw[spot].view(t) for spot, t in zip(spots, types)])
            for spot, t, column in zip(spots, types, turned(rows).T):
                raw[spot] = column.astype(t)[:, None].view(np.uint8)
            yield raw.tobytes()
        return
    for offset, block in element.body.line_blocks():
        lines = [words for line in decode(block).split("\n") if (words := line.split())]
        try:
            cells = [[word_places(words, element)[i] for i in normals] for words in lines]
            rows = np.array([[words[i] for i in at] for words, at in zip(lines, cells)], float)
        except (ValueError, IndexError):
            cause = f"a {element.name} from here on has the wrong values"
            raise element.body.error(cause, element.body.line_number(offset)) from None
        for axis, column in enumerate(turned(rows.reshape(-1, 3)).T):
            for words, at, cell in zip(lines, cells, to_cells(column.astype(types[axis]))):
                words[at[axis]] = cell
        yield origin.style.encode("".join(" ".join(words) + "\n" for words in lines))


def _write_other(origin: PlyOrigin, element: Element, file: BinaryIO) -> None:
    scalars = {p.name: i for i, p in enumerate(element.properties) if not p.counter}
    normals = [scalars[name] for name in normal_names(scalars) or () if origin.turns]
    if normals and all(element.properties[i].dtype.kind == "f" for i in normals):
        return file.writelines(_turned_blocks(origin, element, normals))
    if normals:
        warn(
            f"{element.body.name}: the normals of its {element.name}s are integers, and do not turn"
        )
    return element.body.copy_to(file)


def write(stream: Stream, file: BinaryIO, writing: Writing) -> None:
    origin = stream.origin if isinstance(stream.origin, PlyOrigin) else None
    columns = stream.columns() if origin else fitting.usual_names(stream, NORMALS)
    order = BYTE_ORDERS[origin.encoding] if origin else "<"
    declared = origin.lists if origin else {}
    lists = {
        n: each for n, each in declared.items() if n in stream.names and stream.dtype[n].hasobject
    }
    columns = fitting.flattened(fitting.numeric(stream, columns, order, lists))
    if origin is None or [c.name for c in columns] != list(origin.dtype.names or ()):
        columns = _without_64_bit_integers(stream, columns)
    columns = fitting.one_word_names(stream, columns)
    stream = stream.select(columns)

    if origin is None:
        lines = ["ply", "format binary_little_endian 1.0", f"element vertex {stream.count}"]
        file.write(
            TextStyle().encode("\n".join([*lines, *map(_property_line, columns), "end_header\n"]))
        )
        return records.write_binary(stream, file)
    indexed = [e.name for e in origin.others if any("vertex" in p.name for p in e.properties)]
    if indexed and stream.count != origin.vertices.count:
        raise ValueError(
            f"{stream.name}: its {indexed[0]} elements refer to {origin.vertices.count:,} points, "
            f"but there are now {stream.count:,}. Make a new Cloud to leave them out"
        )
    file.write(origin.style.encode("\n".join(_header(origin, stream.count, columns)) + "\n"))
    for element in origin.elements:
        if element is not origin.vertices:
            _write_other(origin, element, file)
        elif origin.encoding == "ascii":
            spelled = ply_lists.spelled(stream, lists)
            records.write_ascii(spelled, file, origin.style, writing.decimals)
        elif lists:
            ply_lists.write_binary(stream, file, lists)
        else:
            records.write_binary(stream, file)
    return None
