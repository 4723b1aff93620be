"""Weighted sums of a table's entries, as in skinning.

Each entry must be transposed to put one row in each lane. Adding the entries up as they lie in
memory leaves only their sum to transpose, and rounds in the same way.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

from ...ir.graph import Value, node
from ...ir.passes import rewrite

#: The transposes of shorter entries cost less than spreading the weights does.
SHORTEST_ENTRY = 8


def _as_blend(value: Value, tables: Collection[str]) -> Value | None:
    if value.op == "mul":
        entry, weight = value.args
        if entry.op == "gather" and entry.data[0] in tables:
            return node("blend", (*entry.args, weight), value.dtype, entry.data)
    return value if value.op == "blend" else None


def with_blends(values: Sequence[Value], tables: Collection[str]) -> list[Value]:
    """Each such sum as one "blend", whose arguments are pairs of an index and a weight."""

    def change(value: Value) -> Value:
        if value.op == "add" and value.args[1].op == "mul":
            so_far, term = (_as_blend(arg, tables) for arg in value.args)
            if so_far is not None and term is not None and so_far.data == term.data:
                return node("blend", so_far.args + term.args, value.dtype, term.data)
        return value

    return rewrite(values, change) if tables else list(values)
