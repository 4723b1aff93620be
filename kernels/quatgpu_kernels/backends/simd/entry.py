"""What every kernel begins with. All have one signature:

void kernel(PyArrayObject **arrays, int64 *geometry, int64 start, int64 stop)
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

from .ir import Function, Register, literals
from .variant import CACHE_LINE

#: Where NumPy's C interface keeps an array's data pointer. Asking for it from Python would take
#: longer than a small kernel runs.
DATA_OFFSET = object.__basicsize__

_ARRAYS, _GEOMETRY = Register("ptr", "%arrays"), Register("ptr", "%geometry")


class Entry:
    """The parameters of a kernel that is being written."""

    start, stop = Register("i64", "%start"), Register("i64", "%stop")

    def __init__(self, f: Function) -> None:
        self._f = f
        #: It loads the geometry's numbers, one after the other.
        self.geometry = (f.load("i64", f.offset(_GEOMETRY, 8 * i)) for i in count())

    def data_of(self, slot: Register | int) -> Register:
        """Where the numbers of one of the arrays start."""
        f = self._f
        place = 8 * slot if isinstance(slot, int) else f.op("mul", slot, 8)
        return f.load("ptr", f.offset(f.load("ptr", f.offset(_ARRAYS, place)), DATA_OFFSET))

    def text(self) -> str:
        return self._f.text("kernel", [_ARRAYS, _GEOMETRY, self.start, self.stop])


def on_a_cache_line(f: Function, pointer: Register) -> Register:
    misfit = f.op("mul", f.convert("ptrtoint", pointer, "i64"), -1)
    return f.offset(pointer, f.op("and", misfit, CACHE_LINE - 1))


def indices_of_lanes(
    f: Function, lanes: int, first: Register, last: Register, sizes: Sequence[Register]
) -> list[Register]:
    """For each axis, the indices of some consecutive items. Lanes past the last item repeat it."""
    rest = f.op("add", f.splat(first, lanes), literals("i64", range(lanes)))
    rest, indices = f.intrinsic("smin", rest, f.splat(last, lanes)), []
    for size in (f.splat(size, lanes) for size in reversed(sizes[1:])):
        outer = f.op("udiv", rest, size)
        indices.append(f.op("sub", rest, f.op("mul", outer, size)))
        rest = outer
    return [rest, *reversed(indices)]


def offsets_of_lanes(
    f: Function, indices: Sequence[Register], strides: Sequence[Register], start: Register
) -> Register:
    lanes = indices[0].lanes
    total = f.splat(start, lanes)
    for index, stride in zip(indices, strides):
        total = f.op("add", total, f.op("mul", index, f.splat(stride, lanes)))
    return total
