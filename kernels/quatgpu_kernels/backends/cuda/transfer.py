"""Between the host and a GPU: whole arrays, and batches streamed through in chunks."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...ir.graph import DType
from ...tracing.operation import Operand, Program
from ..chunks import Named, run_in_chunks
from ..layout import Shape, blocks, box_shape, compact, cut
from ..protocol import Step, run_once
from ..views import Buffers, DeviceArray, Layout, View
from . import holds, launch
from .queue import Queue

CHUNK_BYTES = 16 << 20
# One chunk can go up while one is computed and one comes down.
_LANES = 3


def _native(dtype: DType) -> DType:
    return dtype if dtype.isnative else dtype.newbyteorder()


def _window(memory: NDArray[np.uint8], like: NDArray[Any]) -> NDArray[Any]:
    return np.ndarray(like.shape, _native(like.dtype), memory)


def _refuse_capture(queue: Queue, what: str) -> None:
    """CUDA would spoil the capture, or replay a copy from memory that is gone."""
    if queue.is_capturing():
        raise RuntimeError(
            f"a CUDA graph cannot capture {what}. Put every batch on the GPU, leave check=True "
            "out, and make the same call once before the capture."
        )


def upload(queue: Queue, array: NDArray[Any], target: DeviceArray | None = None) -> DeviceArray:
    """A packed copy on the GPU. The host's array is free to change as soon as this returns."""
    _refuse_capture(queue, "a copy from the host")
    if target is None:
        target = queue.empty(array.shape, _native(array.dtype))
    for box in blocks(array.shape, CHUNK_BYTES // array.itemsize) if array.size else ():
        index: Any = (*box, ...)
        part = array[index]
        staged = _window(queue.pinned(part.nbytes), part)
        staged[...] = part
        queue.send(staged, target[box])
        queue.hold(staged)
    return target


def upload_for_all_streams(queue: Queue, array: NDArray[Any]) -> DeviceArray:
    """This waits, so that any stream may read the copy, one that is being captured too."""
    _refuse_capture(queue, "a copy from the host")
    copy = upload(queue, array, queue.empty(array.shape, array.dtype, lasting=True))
    queue.finish()
    return copy


def download(queue: Queue, array: DeviceArray) -> NDArray[Any]:
    """A packed copy on the host. This waits for the GPU."""
    _refuse_capture(queue, "a copy to the host")
    if not array.is_packed:
        array = launch.copy(queue, array, queue.empty(array.shape, array.dtype))
    target = np.empty(array.shape, array.dtype)
    if target.size:
        queue.fetch(array, target)
        queue.finish()
        holds.staged.release()
        holds.borrowed.release()
    return target


class _Lane:
    """A stream, and the buffers for one chunk at a time."""

    def __init__(self, queue: Queue) -> None:
        self.queue = queue
        self._buffers: dict[Operand, tuple[NDArray[np.uint8], DeviceArray]] = {}
        self._arriving: list[tuple[NDArray[Any], NDArray[Any]]] = []

    def _buffer(self, operand: Operand, part: NDArray[Any]) -> tuple[NDArray[Any], DeviceArray]:
        if operand not in self._buffers or self._buffers[operand][0].size < part.nbytes:
            on_device = self.queue.empty((part.nbytes,), np.dtype(np.uint8))
            self._buffers[operand] = self.queue.pinned(part.nbytes), on_device
        pinned, on_device = self._buffers[operand]
        return _window(pinned, part), on_device.reinterpreted(part.shape, operand.dtype)

    def start(self, program: Program, batch: Shape, parts: Sequence[NDArray[Any]]) -> None:
        arrays: list[View] = []
        results = []
        for operand, part in zip(program.operands, parts):
            if operand in program.inputs and launch.goes_by_value(operand, part):
                arrays.append(part)
                continue
            staged, on_device = self._buffer(operand, part)
            arrays.append(on_device)
            if operand in program.inputs:
                staged[...] = part
                self.queue.send(staged, on_device)
            else:
                results.append((on_device, staged, part))
        run_once(launch.Cuda(self.queue), program, batch, arrays, self.queue)
        for on_device, staged, part in results:
            self.queue.fetch(on_device, staged)
            self._arriving.append((staged, part))

    def collect(self) -> None:
        """Wait for the last chunk, and put its results in their place."""
        if self._arriving:
            self.queue.finish()
        while self._arriving:
            staged, part = self._arriving.pop()
            part[...] = staged


def stream_through(
    queue: Queue, program: Program, batch: Shape, arrays: Sequence[NDArray[Any]]
) -> None:
    """Run a program on host arrays of any size, in a fixed amount of GPU and pinned memory."""
    moving = [o for o, a in zip(program.operands, arrays) if not launch.goes_by_value(o, a)]
    row_bytes = sum(operand.size * operand.dtype.itemsize for operand in moving) or 1
    boxes = list(blocks(batch, max(1, CHUNK_BYTES // row_bytes)))
    with queue.active():
        _refuse_capture(queue, "a call on host arrays")
        lanes = [_Lane(queue.another() if i else queue) for i in range(min(_LANES, len(boxes)))]
        try:
            for box, lane in zip(boxes, cycle(lanes)):
                parts = [cut(array, o, box) for array, o in zip(arrays, program.operands)]
                with lane.queue.active():
                    lane.collect()
                    lane.start(program, box_shape(box), parts)
            for lane in lanes:
                lane.collect()
        finally:
            for lane in lanes:  # After an error too, copies must end before their buffers go.
                lane.queue.finish()


def fold_through(
    queue: Queue, program: Program, batch: Shape, arrays: Sequence[NDArray[Any]]
) -> None:
    """The same for a scan or a reduction, whose chunks follow each other on one stream."""

    def run_chunk(stages: Sequence[Program], shape: Shape, parts: Named) -> None:
        views: dict[str, View] = {}
        for operand in dict.fromkeys(o for stage in stages for o in stage.inputs):
            part = compact(parts[operand.name], operand.row_axes)
            views[operand.name] = (
                part if launch.goes_by_value(operand, part) else upload(queue, part)
            )
        for stage in stages:
            results = [queue.empty(parts[o.name].shape, o.dtype) for o in stage.outputs]
            inputs = [views[operand.name] for operand in stage.inputs]
            run_once(launch.Cuda(queue), stage, shape, [*inputs, *results], queue)
            for operand, result in zip(stage.outputs, results):
                parts[operand.name][...] = download(queue, result)

    row_bytes = sum(operand.size * operand.dtype.itemsize for operand in program.operands)
    named = {operand.name: array for operand, array in zip(program.operands, arrays)}
    with queue.active():
        run_in_chunks(run_chunk, max(1, CHUNK_BYTES // row_bytes), program, batch, named)


class Streamed:
    """The back end for host arrays when a GPU one is named. It uses the caller's current GPU."""

    def __init__(self, queue_class: type[Queue]) -> None:
        self._queue_class = queue_class

    def bind(self, program: Program, batch: Shape, layouts: Sequence[Layout]) -> Step:
        def run(buffers: Buffers, _queue: object) -> None:
            arrays = [layout.on_host(buffers) for layout in layouts]
            through = fold_through if program.fold else stream_through
            through(self._queue_class.current(), program, batch, arrays)

        return Step(run)
