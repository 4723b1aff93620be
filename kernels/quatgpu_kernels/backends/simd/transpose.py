"""Between rows in memory and registers that hold one component of many rows.

Shuffles are cheapest within 128 bits, so each 128-bit group of a register takes whole rows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from .ir import Function, Register, vector


def _merge(f: Function, picks: Sequence[tuple[Register, int] | None]) -> Register:
    """A register whose lanes are the given lanes of others, by a tree of two-way shuffles."""
    sources = list(dict.fromkeys(pick[0] for pick in picks if pick))
    if len(sources) > 2:
        halves = sources[: len(sources) // 2], sources[len(sources) // 2 :]
        a, b = (_merge(f, [p if p and p[0] in half else None for p in picks]) for half in halves)
        return _merge(f, [p and (a if p[0] in halves[0] else b, i) for i, p in enumerate(picks)])
    a, b = sources[0], sources[-1]
    return f.shuffle(a, b, [pick and pick[1] + a.lanes * (pick[0] != a) for pick in picks])


def _four_by_four(f: Function, registers: Sequence[Register]) -> list[Register]:
    """Transpose each 128-bit group of four registers, in eight shuffles where `_merge` takes 12."""
    lanes = registers[0].lanes

    def mixed(a: Register, b: Register, *picks: int) -> Register:
        starts = range(0, lanes, 4)
        return f.shuffle(a, b, [i + p % 4 + p // 4 * lanes for i in starts for p in picks])

    a, b, c, d = registers
    halves = [(mixed(a, b, *p), mixed(c, d, *p)) for p in ((0, 4, 1, 5), (2, 6, 3, 7))]
    return [mixed(*half, *p) for half in halves for p in ((0, 1, 4, 5), (2, 3, 6, 7))]


def _join(f: Function, parts: Sequence[Register]) -> Register:
    if len(parts) == 1:
        return parts[0]
    a, b = _join(f, parts[: len(parts) // 2]), _join(f, parts[len(parts) // 2 :])
    return f.shuffle(a, b, range(2 * a.lanes))


def _components(f: Function, pieces: Sequence[Register], size: int, lanes: int) -> list[Register]:
    """Split consecutive pieces of `lanes` rows, each of `size` numbers, by component."""
    return _split(f, [_join(f, pieces[i::size]) for i in range(size)], pieces[0].lanes, lanes)


def _split(f: Function, registers: Sequence[Register], group: int, lanes: int) -> list[Register]:
    size = len(registers)
    if size == group == 4:
        return _four_by_four(f, registers)

    def source(row: int, component: int) -> tuple[Register, int]:
        register, position = divmod(row % group * size + component, group)
        return registers[register], row // group * group + position

    return [_merge(f, [source(row, c) for row in range(lanes)]) for c in range(size)]


def load_packed(
    f: Function, pointer: Register, element: str, itemsize: int, size: int, lanes: int
) -> list[Register]:
    """Load `lanes` rows that follow each other."""
    group = lanes if size == 1 else min(lanes, 16 // itemsize)
    starts = range(0, size * lanes * itemsize, group * itemsize)
    pieces = [f.load(vector(group, element), f.offset(pointer, start)) for start in starts]
    return _components(f, pieces, size, lanes)


def _row_pieces(lanes: int, itemsize: int, size: int) -> tuple[int, list[int]]:
    """The length and the starts of pieces that cover a row and never reach beyond it."""
    group = min(lanes, 16 // itemsize, 1 << size.bit_length() - 1)
    return group, [*range(0, size - group, group), size - group]


def load_rows(
    f: Function, pointers: Sequence[Register], element: str, itemsize: int, size: int
) -> list[Register]:
    """Load one row from each pointer."""
    group, starts = _row_pieces(len(pointers), itemsize, size)
    components: dict[int, Register] = {}
    for first in reversed(starts):
        pieces = [f.load(vector(group, element), f.offset(at, first * itemsize)) for at in pointers]
        components.update(enumerate(_components(f, pieces, group, len(pointers)), first))
    return [components[c] for c in range(size)]


def load_blend(
    f: Function,
    terms: Sequence[tuple[Callable[[int], Register], Register]],
    itemsize: int,
    size: int,
) -> list[Register]:
    """A sum of rows. A term is each lane's pointer, and the weights. Only the sum is transposed."""
    lanes, element = terms[0][1].lanes, terms[0][1].element
    group, starts = _row_pieces(lanes, itemsize, size)
    sums: dict[tuple[int, int], Register] = {}
    for i in range(group):
        for pointer_of, weights in terms:
            pointers = [pointer_of(lane) for lane in range(i, lanes, group)]
            own = f.shuffle(weights, weights, [lane // group * group + i for lane in range(lanes)])
            for first in starts:
                places = [f.offset(at, first * itemsize) for at in pointers]
                rows = _join(f, [f.load(vector(group, element), at) for at in places])
                if so_far := sums.get((first, i)):
                    sums[first, i] = f.intrinsic("fmuladd", rows, own, so_far)
                else:
                    sums[first, i] = f.op("fmul", rows, own)
    components: dict[int, Register] = {}
    for first in starts:
        pieces = [sums[first, i] for i in range(group)]
        components.update(enumerate(_split(f, pieces, group, lanes), first))
    return [components[c] for c in range(size)]


def store_rows(
    f: Function, pointers: Sequence[Register], components: Sequence[Register], itemsize: int
) -> None:
    """Store one row at each pointer."""
    group, starts = _row_pieces(len(pointers), itemsize, len(components))
    for first in starts:
        pieces = packed_pieces(f, components[first : first + group], itemsize)
        rows = [
            f.shuffle(p, p, range(i, i + group)) for p in pieces for i in range(0, p.lanes, group)
        ]
        for pointer, row in zip(pointers, rows, strict=True):
            f.store(row, f.offset(pointer, first * itemsize))


def packed_pieces(f: Function, components: Sequence[Register], itemsize: int) -> list[Register]:
    """The rows in memory order, in pieces of 128 bits or less."""
    size, lanes = len(components), components[0].lanes
    group = min(lanes, 16 // itemsize)

    def source(register: int, lane: int) -> tuple[Register, int]:
        row, component = divmod(register * group + lane % group, size)
        return components[component], lane // group * group + row

    if size == group == 4:
        registers = _four_by_four(f, components)
    else:
        registers = [_merge(f, [source(i, lane) for lane in range(lanes)]) for i in range(size)]
    return [
        f.shuffle(register, register, range(first, first + group))
        for first in range(0, lanes, group)
        for register in registers
    ]
