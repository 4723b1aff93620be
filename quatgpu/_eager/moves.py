"""The steps of a plan that are no kernels. Each adds one buffer, unless it says otherwise."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.backends import cpu
from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.backends.protocol import Launch, Step
from quatgpu_kernels.backends.views import Buffers, Layout, buffer_of
from quatgpu_kernels.ir.graph import DType

from .._arrays.adapter import Adapter, Buffer

if TYPE_CHECKING:
    from quatgpu_kernels.backends.cuda.queue import Queue


def adding(make: Callable[[Buffers, Any], Buffer]) -> Step:
    return Step(lambda buffers, queue: buffers.append(make(buffers, queue)))


def host_memory(shape: Shape, dtype: DType) -> Step:
    def launch_for(shape: Shape) -> Launch:
        empty = cpu.allocator(shape, dtype)
        return lambda buffers, _queue: buffers.append(empty(shape, dtype))

    return Step(launch_for(shape), lambda length: launch_for((length, *shape[1:])))


def gpu_memory(shape: Shape, dtype: DType, adapter: Adapter, model: int) -> Step:
    """From the library of the argument whose buffer is `model`."""
    from quatgpu_kernels.backends.cuda.queue import no_room

    empty = adapter.empty

    def launch_for(shape: Shape) -> Launch:
        def launch(buffers: Buffers, queue: Queue) -> None:
            try:
                buffers.append(empty(buffers[model][1], shape, dtype, queue))
            except MemoryError as error:
                raise no_room(shape, dtype, queue.device) from error

        return launch

    return Step(launch_for(shape), lambda length: launch_for((length, *shape[1:])))


def upload(source: Layout) -> Step:
    from quatgpu_kernels.backends.cuda import transfer

    return adding(lambda buffers, queue: buffer_of(transfer.upload(queue, source.on_host(buffers))))


def download(source: Layout) -> Step:
    return adding(lambda buffers, queue: fetch(source, buffers, queue))


def fetch(layout: Layout, buffers: Buffers, queue: Queue) -> NDArray[Any]:
    """The numbers, on the host. For a GPU's that is a packed copy, and a wait."""
    view = layout.within(buffers)
    if isinstance(view, np.ndarray):
        return view
    from quatgpu_kernels.backends.cuda import transfer

    return transfer.download(queue, view)
