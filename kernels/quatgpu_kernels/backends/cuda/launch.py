"""The back end for data on a GPU: one launch for each program."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...tracing.derived import copier
from ...tracing.operation import Operand, Program
from ...tracing.splitting import split_off_host_work
from .. import cpu
from ..layout import Shape, packed_strides, place
from ..protocol import Launch, Step, run_once
from ..views import Buffers, DeviceArray, Layout, View
from . import folds
from .queue import Queue
from .source import generate, kernel_name
from .variant import choose_variant, geometry


def goes_by_value(operand: Operand, array: View | Layout) -> bool:
    """A single row on the host needs no copy to the GPU."""
    is_on_host = isinstance(array, np.ndarray) or array.device is None
    return is_on_host and not operand.table and array.size == operand.size


class Cuda:
    """Each operand is on the queue's device, or `goes_by_value`. Launches may use any stream."""

    def __init__(self, queue: Queue) -> None:
        self._queue = queue

    def bind(self, program: Program, batch: Shape, layouts: Sequence[Layout]) -> Step:
        if program.fold:
            return folds.bind(self._queue, program, batch, layouts)
        if all(layout.device is not None for layout in layouts):
            return self._bind_map(program, batch, layouts)
        # What depends on single rows alone is done once, on the host. Its results are put after
        # the buffers of a launch, and so are counted from the end.
        pairs = list(zip(program.operands, layouts))
        on_host = [o.name for o, x in pairs if x.device is None]
        work, rest = split_off_host_work(program, frozenset(on_host))
        known = [
            Layout(0, o.shape, packed_strides(o.shape, o.dtype.itemsize), o.dtype, None, i)
            for i, o in enumerate(work.outputs, -len(work.outputs))
        ]
        rows = [x[(0,) * (len(x.shape) - o.row_axes)] for o, x in pairs if x.device is None]
        prepare = cpu.bind(work, (), rows + known).run if known else None
        step = self._bind_map(rest, batch, known + [x for x in layouts if x.device is not None])

        def prepared(launch: Launch) -> Launch:
            def run(buffers: Buffers, queue: Queue) -> None:
                buffers = buffers + [np.empty(x.shape, x.dtype) for x in known]
                if prepare:
                    prepare(buffers, None)
                launch(buffers, queue)

            return run

        resized = step.resized
        return Step(prepared(step.run), resized and (lambda length: prepared(resized(length))))

    def _bind_map(self, program: Program, batch: Shape, layouts: Sequence[Layout]) -> Step:
        sizes, placements = place(batch, program.operands, [(x.shape, x.strides) for x in layouts])
        offsets = [None if x.device is None else (x.misalignment + x.address) % 16 for x in layouts]
        variant = choose_variant(program, sizes, placements, offsets)
        queue, block = self._queue, variant.block
        kernel = queue.kernel(
            (program, variant),
            lambda: generate(program, variant, queue.dialect),
            kernel_name(program),
        )
        rows, *others = geometry(program, variant, sizes, placements, [x.shape for x in layouts])
        fixed, first_axis = list(map(int, others)), batch[0] if batch else 1
        by_value = [x.buffer for x in layouts if x.device is None]
        by_address = [(x.buffer, x.address) for x in layouts if x.device is not None]

        def launch_for(length: int) -> Launch:
            count = rows // first_axis * length
            blocks, numbers = -(-count // block), [count, *fixed]

            def launch(buffers: Buffers, queue: Queue) -> None:
                arguments: list[Any] = []
                for i in by_value:
                    arguments.extend(buffers[i])
                for i, offset in by_address:
                    arguments.append(buffers[i][0] + offset)
                queue.launch(kernel, blocks, arguments + numbers, block)

            return launch

        return Step(launch_for(first_axis), launch_for)


def copy(queue: Queue, source: DeviceArray, target: DeviceArray) -> DeviceArray:
    """Copy between any two layouts on the device, and return the target."""
    if source.size:
        run_once(Cuda(queue), copier(source.dtype), source.shape, [source, target], queue)
    return target
