"""Working on the caller's GPU and stream, in order with every argument's own stream."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from quatgpu_kernels.backends import registry
from quatgpu_kernels.backends.cuda import dlpack, holds, launch
from quatgpu_kernels.backends.cuda.queue import Queue, queue_for
from quatgpu_kernels.backends.views import Buffers

from .arguments import Argument, device_name

Work = Callable[[Buffers, Any], Any]


class Gpu:
    """`arguments` are by the index of their buffer, and the work follows that of `model`."""

    def __init__(
        self, call: str, arguments: Mapping[int, Argument], model: int, backend: str | None
    ) -> None:
        on_gpu = {i: argument for i, argument in arguments.items() if argument.device is not None}
        self._model, (name, self._adapter, view) = model, arguments[model]
        self._name = name
        self.device: int = view.device
        for argument in on_gpu.values():
            if argument.device != self.device:
                raise ValueError(
                    f"{call}: {argument.name} is on {device_name(argument.device)} and {name} is "
                    f"on {device_name(self.device)}. Move them to one device."
                )
        queue_class = registry.gpu_queue_class(backend, self._adapter.backend)
        if queue_class is None:
            raise registry.no_gpu_backend()
        self._queue_class = queue_class
        # Only their traits are kept, since a plan must not keep the caller's arrays alive.
        self._maybe_elsewhere = [
            (i, adapter, view.dtype)
            for i, (_, adapter, view) in on_gpu.items()
            if view.size and (adapter.has_stream_per_array or adapter is not self._adapter)
        ]

    def run(self, work: Work, buffers: Buffers) -> Any:
        stream = self._adapter.stream(buffers[self._model][1])
        if stream is None:
            queue = self._queue_class.current(self.device)
        else:
            queue = queue_for(self._queue_class, self.device, stream, self._adapter.allocator)
        previous = queue.enter()
        try:
            if self._maybe_elsewhere:
                return self._in_order(work, buffers, queue)
            return work(buffers, queue)
        finally:
            if previous is not None:
                queue.leave(previous)

    def _in_order(self, work: Work, buffers: Buffers, queue: Queue) -> Any:
        streams, borrowed, given = set[int](), [], len(buffers)
        for i, adapter, dtype in self._maybe_elsewhere:
            array = buffers[i][1]
            if (stream := adapter.stream(array)) is not None:
                streams.add(stream)
                continue
            borrowed.append(view := dlpack.borrow(queue, array, dtype))
            if view.address % 16 or not view.is_packed:  # The plan took it for packed and aligned.
                view = launch.copy(queue, view, queue.empty(view.shape, dtype))
                borrowed.append(view)
            buffers[i] = view.address, array
        others = [queue.on(stream) for stream in streams - {queue.stream}]
        if others and queue.is_capturing():
            # CUDA cannot order a graph with work outside it. That is left to whoever replays it.
            others = [other for other in others if other.is_capturing()]
        elif any(other.is_capturing() for other in others):
            raise RuntimeError(
                f"a CUDA graph cannot capture this call, which runs on the stream of {self._name}. "
                "Make the capturing stream current in that array's library too."
            )
        for other in others:
            queue.follow(other)
        try:
            return work(buffers, queue)
        finally:
            # The caller may now change or free any argument, on that argument's own stream.
            for other in others:
                other.follow(queue)
            if borrowed:  # A result is as good as borrowed: it may be dropped before it is written.
                queue.hold((borrowed, buffers[given:]), holds.borrowed)
