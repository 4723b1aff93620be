"""Where a call's arrays live while it runs: on the host, or on one GPU."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Protocol

from numpy.typing import NDArray

from quatgpu_kernels.backends import cpu
from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.tracing.operation import Program

from . import _backends
from ._arguments import Argument, place_name

if TYPE_CHECKING:
    from quatgpu_kernels.backends.cuda.site import DeviceSite


class Site(Protocol):
    def run(self, program: Program, batch: Shape, arrays: Sequence[Any]) -> None: ...
    def empty(self, shape: Shape, dtype: DType) -> Any: ...
    def copy(self, array: Any) -> Any: ...
    def on_host(self, array: Any) -> NDArray[Any]: ...


class HostSite:
    def __init__(self, backend: str | None) -> None:
        self._engine = _backends.host_engine(backend)

    def run(self, program: Program, batch: Shape, arrays: Sequence[Any]) -> None:
        self._engine(program, batch, arrays)

    def empty(self, shape: Shape, dtype: DType) -> NDArray[Any]:
        return cpu.empty(shape, dtype)

    def copy(self, array: NDArray[Any]) -> NDArray[Any]:
        return array.copy()

    def on_host(self, array: NDArray[Any]) -> NDArray[Any]:
        return array


@contextmanager
def gpu_for(
    call: str, model: Argument, arguments: list[Argument], backend: str | None
) -> Iterator[DeviceSite]:
    """Work on the model's device and stream, in order with every other argument's stream.

    Arguments whose address is only known once they are ordered are replaced in the list.
    """
    from quatgpu_kernels.backends.cuda import dlpack
    from quatgpu_kernels.backends.cuda.array import DeviceArray
    from quatgpu_kernels.backends.cuda.site import DeviceSite

    on_gpu = {i: argument for i, argument in enumerate(arguments) if argument.device is not None}
    for argument in on_gpu.values():
        if argument.device != model.device:
            raise ValueError(
                f"{call}: {argument.name} is on {place_name(argument.device)} and {model.name} is "
                f"on {place_name(model.device)}. Move them to one device."
            )
    queue_class = _backends.gpu_queue_class(backend, model.library.backend)
    if queue_class is None:
        raise _backends.no_gpu_backend()
    queue, stream = queue_class.current(model.device), model.library.stream(model.given)
    queue = queue if stream in (None, queue.stream) else queue.on(stream or 0)
    streams = {i: argument.library.stream(argument.given) for i, argument in on_gpu.items()}

    with queue.active():
        others = [queue.on(s) for s in set(streams.values()) if s is not None and s != queue.stream]
        for other in others:
            queue.follow(other)
        borrowed = []
        for i, argument in on_gpu.items():
            if streams[i] is None and isinstance(argument.view, DeviceArray) and argument.view.size:
                borrowed.append(dlpack.borrow(queue, argument.view))
                arguments[i] = argument._replace(view=borrowed[-1])
        try:
            yield DeviceSite(queue)
        finally:
            # The caller may now change or free any argument, on that argument's own stream.
            for other in others:
                other.follow(queue)
            if borrowed:
                queue.hold(borrowed)
