"""The elements of a PLY file: what its header says of them, and where each one's data lies."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.ir.graph import DType

from ..._io.cells import take_lines
from ..._io.region import BLOCK_BYTES, Region, decode, quoted

TYPE_NAMES = {
    "i1": "char", "u1": "uchar", "i2": "short", "u2": "ushort",
    "i4": "int", "u4": "uint", "f4": "float", "f8": "double",
}  # fmt: skip
_TYPES = {name: code for code, name in TYPE_NAMES.items()} | {
    np.dtype(code).name: code for code in (*TYPE_NAMES, "i8", "u8")
}
BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}


class Property(NamedTuple):
    name: str
    dtype: DType
    #: The type of a list's length.
    counter: DType | None
    #: Its place in the header.
    line: int


@dataclass
class Element:
    name: str
    count: int
    line: int
    body: Region
    properties: list[Property] = field(default_factory=list)


def parse_header(file: Region, lines: list[str]) -> tuple[str, list[Element]]:
    encoding = ""
    elements: list[Element] = []

    def type_of(word: str) -> DType:
        return np.dtype(BYTE_ORDERS[encoding] + _TYPES[word.lower()])

    for i, line in list(enumerate(lines))[1:-1]:
        keyword, *words = line.split() or ["comment"]
        try:
            match [keyword.lower(), *words]:
                case ["comment" | "obj_info", *_]:
                    pass
                case ["format", name, "1.0" | "1"] if name.lower() in BYTE_ORDERS and not elements:
                    encoding = name.lower()
                case ["element", name, count] if count.isdecimal() and encoding:
                    elements.append(Element(name, int(count), i, file))
                case ["property", "list", counter, kind, name] if type_of(counter).kind != "f":
                    elements[-1].properties.append(
                        Property(name, type_of(kind), type_of(counter), i)
                    )
                case ["property", kind, name]:
                    elements[-1].properties.append(Property(name, type_of(kind), None, i))
                case _:
                    raise ValueError
        except (LookupError, ValueError):
            raise file.error(f"{quoted(line)} does not belong here in PLY 1.0", i + 1) from None
    return encoding, elements


def _measure(block: bytes, start: int, element: Element) -> list[int] | None:
    """Where each property of one record starts, and where it ends. None if it is cut off."""
    places = [start]
    for _, dtype, counter, _ in element.properties:
        length, at = 1, places[-1]
        if counter:
            if at + counter.itemsize > len(block):
                return None
            raw, at = block[at : at + counter.itemsize], at + counter.itemsize
            order: Literal["big", "little"] = "big" if counter.str[0] == ">" else "little"
            length = int.from_bytes(raw, order, signed=counter.kind == "i")
        if length < 0:
            raise element.body.error(f"a list in its {element.name} elements has length {length}")
        places.append(at + length * dtype.itemsize)
    return places if places[-1] <= len(block) else None


def _measure_alike(
    block: bytes, first: list[int], most: int, element: Element
) -> NDArray[Any] | None:
    """Most meshes have only triangles, and then one look at the first record does for all."""
    count = min(most, len(block) // first[-1])
    rows = np.frombuffer(block, np.uint8, count * first[-1]).reshape(count, -1)
    for (_, _, counter, _), at in zip(element.properties, first):
        if (
            counter
            and (rows[:, at : at + counter.itemsize] != rows[0, at : at + counter.itemsize]).any()
        ):
            return None
    return np.add.outer(np.arange(count) * first[-1], first)


def binary_blocks(element: Element) -> Iterator[tuple[bytes, NDArray[Any]]]:
    """Blocks of whole records, with `_measure` of each."""
    rest, left, size = element.body, element.count, BLOCK_BYTES
    while left:
        block = rest.head(size)
        if (first := _measure(block, 0, element)) is None:
            if size >= min(len(rest), 64 * BLOCK_BYTES):
                done = element.count - left
                raise rest.error(
                    f"truncated: {element.name} {done + 1:,} of {element.count:,} starts at "
                    f"byte {rest.start:,}, but does not end within the file or within 64 MB"
                )
            size *= 4
            continue
        if (places := _measure_alike(block, first, left, element)) is None:
            found = [first]
            while len(found) < left and (following := _measure(block, found[-1][-1], element)):
                found.append(following)
            places = np.array(found)
        yield block[: places[-1, -1]], places
        rest, left = rest.take(int(places[-1, -1]), element.name)[1], left - len(places)


def word_places(words: list[str], element: Element) -> list[int]:
    """As `_measure`, for the words of one line. Raises ValueError or IndexError."""
    places = [0]
    for each in element.properties:
        places.append(places[-1] + 1 + (abs(int(words[places[-1]])) if each.counter else 0))
    if places[-1] != len(words):
        raise ValueError
    return places


def take_element(rest: Region, element: Element, encoding: str) -> tuple[Region, Region]:
    what = f"{element.name} elements"
    if not element.properties or not element.count:
        return rest.take(0, what)
    if encoding == "ascii":
        body, rest = take_lines(rest, element.count, what)
        last = decode(body.take(max(0, len(body) - BLOCK_BYTES), what)[1].read()).rstrip()
        try:
            word_places(last.rpartition("\n")[2].split(), element)
        except (ValueError, IndexError):
            cause = f"truncated or damaged: the last of the {what} has the wrong number of values"
            raise body.error(cause, body.line_number(len(body) - 1)) from None
        return body, rest
    size = element.count * sum((p.counter or p.dtype).itemsize for p in element.properties)
    rest.take(size, f"{element.count:,} {what}")  # With lists, this is the least that they take.
    if any(each.counter for each in element.properties):
        size = sum(len(block) for block, _ in binary_blocks(replace(element, body=rest)))
    return rest.take(size, what)
