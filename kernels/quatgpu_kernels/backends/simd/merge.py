"""A search of a sorted table as a merge: each vector of rows starts where the last one ended.

Rows that are sorted too then cost a step for each entry that they pass. Any others are bisected.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...ir.graph import Value
from ...ir.passes import Step, walk
from ...ir.search import whole_table_search
from .ir import Register

if TYPE_CHECKING:
    from .arithmetic import Arithmetic

# Beyond so many entries for each row, bisection is quicker.
_MOST_STEPS_EACH = 16
# A vector usually passes fewer entries than this, and then its branch is never mispredicted.
_STEPS_AT_ONCE = 3


def merged(arithmetic: Arithmetic, loop: Value, body: Sequence[Step]) -> list[Register] | None:
    """The loop's results, or None unless all rows search the whole of the same table."""
    if (search := whole_table_search(loop)) is None:
        return None
    f, lanes, (name, passed) = arithmetic.f, arithmetic.lanes, search
    table = arithmetic.tables.get(name)
    if table is None or table.access.mode != "uniform":
        return None
    (entry,) = [x for x in walk([passed]) if x.op == "gather" and loop.data in x.sources]
    needed = set(walk([passed], skip=[entry]))
    test = [step for step in body if step.value in needed]
    last = f.op("sub", table.length, 1)

    def has_passed(index: Register) -> Register:
        """For each row. Beyond the end, the last entry is read again."""
        offset = f.op("mul", f.intrinsic("smin", index, last), table.table_stride)
        arithmetic.registers[entry] = table.load_one(f.offset(table.line, offset))[entry.data[1]]
        arithmetic.emit(test)
        return arithmetic.registers[passed]

    # Any start gives the same result, so the first vector may take whatever the stack holds.
    slot = f.allocate(8)
    remembered = f.let("i64", f"load volatile i64, {slot}")
    start = f.intrinsic("umin", f.let("i64", f"freeze {remembered}"), last)
    far = f.op("add", start, _MOST_STEPS_EACH * lanes)
    behind = f.op("and", f.any(f.op("xor", has_passed(start), 1)), f.op("icmp sgt", start, 0))
    astray = f.op("or", behind, f.op("and", f.any(has_passed(far)), f.op("icmp slt", far, last)))

    found = f.splat(start, lanes)
    with f.when(f.op("xor", astray, 1), [found], seldom=False) as near:
        with f.repeat([start, found]) as state:
            index, found = state
            for _ in range(_STEPS_AT_ONCE):
                flags = has_passed(index := f.op("add", index, 1))
                found = f.op("sub", found, f.convert("sext", flags, "i64"))
            state[:] = index, found, f.op("and", f.any(flags), f.op("icmp slt", index, last))
        near[0] = f.intrinsic("smin", state[1], f.splat(last, lanes))
    with f.when(astray, near) as either:
        either[0] = arithmetic.loop(loop, body)[1]
    (found,) = either
    f.store(f.let("i64", f"extractelement {found}, i32 {lanes - 1}"), slot)
    return [found] * 3
