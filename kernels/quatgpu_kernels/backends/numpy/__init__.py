"""The `numpy` back end."""

from __future__ import annotations

from collections.abc import Sequence

from ...tracing.operation import Program
from ..layout import Shape
from ..protocol import Step
from ..trees import tree_scan
from ..views import Buffers, Layout
from . import folds, interpreter, trees


def bind(program: Program, batch: Shape, layouts: Sequence[Layout]) -> Step:
    if tree := tree_scan(program, batch, layouts):
        return trees.bind(tree, batch, layouts)
    run = folds.run if program.fold else interpreter.run

    def launch(buffers: Buffers, _queue: object) -> None:
        run(program, batch, [layout.on_host(buffers) for layout in layouts])

    return Step(launch)
