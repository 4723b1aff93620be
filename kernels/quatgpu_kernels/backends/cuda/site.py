"""A GPU as the dispatcher sees it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...ir.graph import DType
from ...tracing.operation import Operand, Program
from ..layout import Shape, compact
from . import launch, transfer
from .array import DeviceArray
from .launch import Array
from .queue import Queue


class DeviceSite:
    """Inputs may still be on the host; outputs are on the queue's device."""

    def __init__(self, queue: Queue) -> None:
        self.queue = queue

    def run(self, program: Program, batch: Shape, arrays: Sequence[Array]) -> None:
        reachable = [self._reachable(*pair) for pair in zip(program.operands, arrays)]
        launch.run(self.queue, program, batch, reachable)

    def _reachable(self, operand: Operand, array: Array) -> Array:
        if isinstance(array, DeviceArray):
            return array
        array = compact(array, operand.row_axes)
        return array if launch.goes_by_value(operand, array) else transfer.upload(self.queue, array)

    def upload(self, array: NDArray[Any]) -> DeviceArray:
        return transfer.upload(self.queue, array)

    def empty(self, shape: Shape, dtype: DType) -> DeviceArray:
        return self.queue.empty(shape, dtype)

    def copy(self, array: DeviceArray) -> DeviceArray:
        return self.assign(self.empty(array.shape, array.dtype), array)

    def assign(self, target: DeviceArray, source: Array) -> DeviceArray:
        if isinstance(source, np.ndarray):
            source = transfer.upload(self.queue, source)
        return launch.copy(self.queue, source, target)

    def on_host(self, array: Array) -> NDArray[Any]:
        return array if isinstance(array, np.ndarray) else transfer.download(self.queue, array)
