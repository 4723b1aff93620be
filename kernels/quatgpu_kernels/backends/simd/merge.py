"""A search of a sorted table as a merge: each vector of rows starts where the last one ended.

Rows that are sorted too then cost a step for each entry that they pass. Any others are bisected.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...ir.graph import Value
from ...ir.passes import Step, walk
from ...ir.search import search_parts
from .ir import Register

if TYPE_CHECKING:
    from .arithmetic import Arithmetic

# Beyond so many entries for each row, bisection is quicker.
_MOST_STEPS_EACH = 16


def merged(arithmetic: Arithmetic, loop: Value, body: Sequence[Step]) -> list[Register] | None:
    """The loop's results, or None unless all rows search the whole of the same table."""
    f, lanes, (first, stop, passed) = arithmetic.f, arithmetic.lanes, search_parts(loop)
    if first.op != "constant" or first.data or stop.op != "length":
        return None
    table = arithmetic.tables.get(stop.data[0])
    if table is None or table.access.mode != "uniform":
        return None
    (entry,) = [x for x in walk([passed]) if x.op == "gather" and loop.data in x.sources]
    needed = set(walk([passed], skip=[entry]))
    test = [step for step in body if step.value in needed]
    last = f.op("sub", table.length, 1)

    def has_passed(index: Register) -> Register:
        """For each row. No row has passed an entry beyond the end."""
        offset = f.op("mul", f.intrinsic("smin", index, last), table.table_stride)
        arithmetic.registers[entry] = table.load_one(f.offset(table.line, offset))[entry.data[1]]
        arithmetic.emit(test)
        flags = arithmetic.registers[passed]
        return f.select(f.op("icmp sle", index, last), flags, f.op("xor", flags, flags))

    # Any start gives the same result, so the first vector may take whatever the stack holds.
    slot = f.allocate(8)
    remembered = f.let("i64", f"load volatile i64, {slot}")
    start = f.intrinsic("umin", f.let("i64", f"freeze {remembered}"), last)
    behind = f.op("and", f.any(f.op("xor", has_passed(start), 1)), f.op("icmp sgt", start, 0))
    astray = f.op("or", behind, f.any(has_passed(f.op("add", start, _MOST_STEPS_EACH * lanes))))

    found = f.splat(start, lanes)
    with f.when(f.op("xor", astray, 1), [found], seldom=False) as near:
        with f.repeat([start, found]) as state:
            index = f.op("add", state[0], 1)
            flags = has_passed(index)
            state[:] = index, f.op("sub", state[1], f.convert("sext", flags, "i64")), f.any(flags)
        near[0] = state[1]
    with f.when(astray, near) as either:
        either[0] = arithmetic.loop(loop, body)[1]
    (found,) = either
    f.store(f.let("i64", f"extractelement {found}, i32 {lanes - 1}"), slot)
    return [found] * 3
