"""Long lines that all read the same rows, as the frames of a mesh read its morph targets.

Line by line, those rows would leave the core's own cache before they are needed again. So every
line is computed over one strip of its length, and only then over the next.
"""

from __future__ import annotations

from collections.abc import Sequence

from ...tracing.operation import Program
from ..layout import Placement, Shape
from .variant import Variant

#: Half of the smallest second-level cache that is common.
_SHARED_BYTES = 256 << 10
#: A strip has a multiple of this many rows. Streaming stores are slow in shorter bursts.
_NARROWEST = 1024
#: Threads take whole lines, so there must be enough to share evenly.
_FEWEST_LINES = 32


def strips_of(
    program: Program, variant: Variant, sizes: Shape, placements: Sequence[Placement]
) -> list[range]:
    """The columns of each strip, or no strips where they would not help."""
    if (variant.outer_axes, variant.line_axes) != (1, 1) or sizes[0] < _FEWEST_LINES:
        return []
    shared = sum(
        operand.size * operand.dtype.itemsize
        for operand, (steps, _) in zip(program.inputs, placements)
        if not operand.table and not steps[0] and steps[1]
    )
    length = sizes[1]
    if shared * length <= 2 * _SHARED_BYTES or any(x.mode == "abreast" for x in variant.accesses):
        return []
    width = _SHARED_BYTES // shared // _NARROWEST * _NARROWEST
    starts = range(0, length, width) if width else ()
    return [range(start, min(start + width, length)) for start in starts]
