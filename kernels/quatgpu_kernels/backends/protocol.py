"""What a back end is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

from ..tracing.operation import Program
from ..tracing.stages import of_nothing
from .layout import Shape
from .views import Buffers, Layout, View, buffer_of

#: It takes the buffers and, for data on a GPU, the `Queue`. It checks and compiles nothing.
Launch: TypeAlias = Callable[[Buffers, Any], None]


class Step(NamedTuple):
    run: Launch
    #: The same step for another length of the batch's first axis, if that is cheap to make.
    resized: Callable[[int], Launch] | None = None


class Backend(Protocol):
    def bind(self, program: Program, batch: Shape, layouts: Sequence[Layout]) -> Step:
        """Compile for a batch that is not empty. The layouts are the inputs', then the outputs'."""


class CompileError(RuntimeError):
    """A back end's compiler could not be loaded, or could not build a kernel."""


def bind_any(
    backend: Backend,
    program: Program,
    batch: Shape,
    inputs: Sequence[Layout],
    outputs: Sequence[Layout],
) -> Step:
    """`bind`, also for a reduction whose tracks are empty. It has results all the same."""
    if 0 in batch:
        return backend.bind(of_nothing(program), program.result_batch(batch), outputs)
    return backend.bind(program, batch, [*inputs, *outputs])


def run_once(
    backend: Backend, program: Program, batch: Shape, arrays: Sequence[View], queue: object = None
) -> None:
    """Bind and launch, for work that is too large or too rare to gain from a plan."""
    layouts = [Layout.of(array, i) for i, array in enumerate(arrays)]
    backend.bind(program, batch, layouts).run(list(map(buffer_of, arrays)), queue)
