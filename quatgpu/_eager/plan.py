"""A plan: all that is left of a call once its checks and its compiling are done."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from quatgpu_kernels.backends.protocol import Launch
from quatgpu_kernels.backends.views import Buffers

if TYPE_CHECKING:
    from .streams import Gpu


class Plan(NamedTuple):
    """Its buffers are the arguments', those of `out`, the caller's own objects, and its steps'."""

    steps: Sequence[Launch]
    results: Callable[[Buffers, Any], Any]
    gpu: Gpu | None
    #: The length of the batch's first axis, if `resizers` can make each step for another one.
    length: int | None
    resizers: Sequence[Callable[[int], Launch]]

    def launch(self, buffers: Buffers, queue: Any) -> Any:
        for step in self.steps:
            step(buffers, queue)
        return self.results(buffers, queue)

    def resized(self, length: int) -> Plan:
        return Plan([make(length) for make in self.resizers], self.results, self.gpu, None, ())
