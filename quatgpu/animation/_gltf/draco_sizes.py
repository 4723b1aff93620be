"""How large a Draco mesh is, found without decoding it.

The decoder takes no limit, and a few bytes can describe gigabytes. The list of attributes comes
after the faces, so these are stepped over, as version 2.2 of the bitstream lays them out.
"""

from __future__ import annotations

import io
import struct

_HAS_METADATA, _POINT_CLOUD, _MESH, _SEQUENTIAL = 0x8000, 0, 1, 0
_PLAIN_TRAVERSAL, _VALENCE_TRAVERSAL, _VALENCES = 0, 2, 6
#: Symbols are entropy-coded themselves, or are plain bits after their entropy-coded widths.
_TAGGED, _RAW = 0, 1
_WIDTH_BITS, _WIDEST, _MOST_SYMBOL_BITS = 5, 32, 18


class StreamError(Exception):
    """It says what is wrong with the stream."""


def _expect(is_right: bool, what: str) -> None:
    if not is_right:
        raise StreamError(f"it has {what}")


class _Reader(io.BytesIO):
    def take(self, size: int) -> bytes:
        _expect(len(content := self.read(size)) == size, "too few bytes")
        return content

    def whole(self, size: int = 1) -> int:
        return int.from_bytes(self.take(size), "little")

    def varint(self) -> int:
        number = 0
        for shift in range(0, 35, 7):
            number |= ((byte := self.whole()) & 127) << shift
            if byte < 128:
                break
        _expect(byte < 128 and number < 2**32, "too long a number")
        return number

    def block(self) -> bytes:
        return self.take(self.varint())

    def skip_bits(self, count: int) -> None:
        self.take(-(-count // 8))


def _skip_element(reader: _Reader) -> None:
    """Keys and values, and then elements of the same form, each after its name."""
    left = 1
    while left:
        for _ in range(reader.varint()):
            reader.take(reader.whole())
            reader.block()
        if left := left - 1 + reader.varint():
            reader.take(reader.whole())


def _skip_metadata(reader: _Reader) -> None:
    for _ in range(reader.varint()):
        reader.varint()
        _skip_element(reader)
    _skip_element(reader)


def _frequencies(reader: _Reader, total: int) -> dict[int, int]:
    """Of each symbol that occurs."""
    count, symbol, frequencies = reader.varint(), 0, {}
    while symbol < count:
        low, more_bytes = divmod(reader.whole(), 4)
        if more_bytes == 3:  # A run of symbols that do not occur.
            symbol += low
        elif frequency := low + (reader.whole(more_bytes) << 6):
            frequencies[symbol] = frequency
        symbol += 1
    _expect(symbol == count and sum(frequencies.values()) == total, "a wrong table of symbols")
    return frequencies


def _sum_of_symbols(coded: bytes, frequencies: dict[int, int], count: int) -> int:
    """An rANS stream is read backwards. Its top two bits say how long the first state is."""
    slots = [(symbol, size, i) for symbol, size in frequencies.items() for i in range(size)]
    least, left, total = 4 * len(slots), len(coded) - 1 - (coded[-1] >> 6), 0
    state = least + int.from_bytes(coded[left:-1] + bytes([coded[-1] & 63]), "little")
    for _ in range(count):
        while state < least and left:
            left -= 1
            state = state << 8 | coded[left]
        state, slot = divmod(state, len(slots))
        symbol, size, place = slots[slot]
        state, total = state * size + place, total + symbol
    return total


def _skip_symbols(reader: _Reader, count: int) -> None:
    if not count:
        return
    scheme = reader.whole()
    bits = reader.whole() if scheme == _RAW else _WIDTH_BITS
    _expect(scheme in (_TAGGED, _RAW) and 0 < bits <= _MOST_SYMBOL_BITS, "an unknown coding")
    frequencies = _frequencies(reader, 2 ** min(max(3 * bits // 2, 12), 20))
    coded = reader.block()
    _expect(bool(coded) and len(coded) > coded[-1] >> 6, "too few bytes")
    if scheme == _TAGGED:
        _expect(max(frequencies) <= _WIDEST, "too long a number")
        reader.skip_bits(_sum_of_symbols(coded, frequencies, count))


class Outline:
    """`points` and `faces` come first, so that they can be limited before `width` does its work."""

    def __init__(self, content: bytes) -> None:
        reader = self._reader = _Reader(content)
        magic, major, minor, kind, method, flags = struct.unpack("<5s4BH", reader.take(11))
        _expect(magic == b"DRACO" and kind in (_POINT_CLOUD, _MESH), "no Draco header")
        _expect((major, minor) >= (2, 2), f"version {major}.{minor} of Draco, and glTF needs 2.2")
        if flags & _HAS_METADATA:
            _skip_metadata(reader)
        self._is_mesh, self._is_sequential = kind == _MESH, method == _SEQUENTIAL
        if not self._is_mesh:
            self.points, self.faces = reader.whole(4), 0
        elif self._is_sequential:
            self.faces, self.points = reader.varint(), reader.varint()
        else:
            self._traversal = reader.whole()
            self.points, self.faces = reader.varint(), reader.varint()

    def _skip_indices(self) -> None:
        reader, corners = self._reader, 3 * self.faces
        if reader.whole() == 0:
            _skip_symbols(reader, corners)
        elif 2**16 <= self.points < 2**21:
            for _ in range(corners):
                reader.varint()
        else:
            reader.take(corners * (1 if self.points < 2**8 else 2 if self.points < 2**16 else 4))

    def _skip_edgebreaker(self) -> None:
        reader = self._reader
        _expect(self._traversal in (_PLAIN_TRAVERSAL, _VALENCE_TRAVERSAL), "an unknown coding")
        seams, _symbols, _split_symbols = reader.whole(), reader.varint(), reader.varint()
        for _ in range(2 * (splits := reader.varint())):
            reader.varint()
        reader.skip_bits(splits)
        if self._traversal == _PLAIN_TRAVERSAL:
            reader.block()
        for _ in range(1 + seams):  # Coded bits, the first of them for where to start.
            reader.take(1)
            reader.block()
        for _ in range(_VALENCES if self._traversal == _VALENCE_TRAVERSAL else 0):
            _expect((count := reader.varint()) <= self.faces, "more symbols than faces")
            _skip_symbols(reader, count)

    def width(self) -> int:
        """How many numbers a point has, in all its attributes. Ask only once."""
        reader, width = self._reader, 0
        if self._is_mesh:
            (self._skip_indices if self._is_sequential else self._skip_edgebreaker)()
        groups = reader.whole()
        if self._is_mesh and not self._is_sequential:
            reader.take(3 * groups)
        for _ in range(groups):
            for _ in range(count := reader.varint()):
                _meaning, _type, components, _normalized = reader.take(4)
                reader.varint()
                width += components
            if self._is_mesh or self._is_sequential:
                reader.take(count)  # How each is coded.
        return width
