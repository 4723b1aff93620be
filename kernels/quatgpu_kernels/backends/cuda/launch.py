"""Running a program on a GPU: one launch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...tracing.derived import copier
from ...tracing.operation import Operand, Program
from ...tracing.splitting import with_single_rows_done
from .. import cpu
from ..layout import Shape, place
from .array import DeviceArray
from .queue import Queue
from .source import generate, kernel_name
from .variant import BLOCK, Variant, choose_variant, geometry

Array: TypeAlias = NDArray[Any] | DeviceArray

_kernels: dict[tuple[type[Queue], int, Program, Variant], Any] = {}


def goes_by_value(operand: Operand, array: Array) -> bool:
    """A single row on the host needs no copy to the GPU."""
    return isinstance(array, np.ndarray) and not operand.table and array.size == operand.size


@lru_cache(maxsize=1024)
def _plan(
    program: Program,
    batch: Shape,
    layouts: tuple[tuple[Shape, Shape], ...],
    offsets: tuple[int | None, ...],
) -> tuple[Variant, list[np.generic]]:
    sizes, placements = place(batch, program.operands, layouts)
    variant = choose_variant(program, sizes, placements, offsets)
    numbers = geometry(program, variant, sizes, placements, [shape for shape, _ in layouts])
    return variant, [np.int64(number) for number in numbers]


def run(queue: Queue, program: Program, batch: Shape, arrays: Sequence[Array]) -> None:
    """Queue the program. Each array is on the queue's device, or `goes_by_value`."""
    if on_host := [o for o, a in zip(program.inputs, arrays) if isinstance(a, np.ndarray)]:
        program, arrays = with_single_rows_done(program, arrays, on_host, cpu.run)

    layouts = tuple((array.shape, array.strides) for array in arrays)
    offsets = tuple(a.address % 16 if isinstance(a, DeviceArray) else None for a in arrays)
    variant, numbers = _plan(program, batch, layouts, offsets)
    key = (type(queue), queue.device, program, variant)
    if key not in _kernels:
        source = generate(program, variant, queue.dialect)
        _kernels[key] = queue.compile(source, kernel_name(program))

    arguments: list[np.generic] = []
    for array in arrays:
        arguments += [np.int64(array.address)] if isinstance(array, DeviceArray) else list(array)
    queue.launch(_kernels[key], -(-math.prod(batch) // BLOCK), arguments + numbers)


def copy(queue: Queue, source: DeviceArray, target: DeviceArray) -> DeviceArray:
    """Copy between any two layouts on the device, and return the target."""
    if source.size:
        run(queue, copier(source.dtype), source.shape, [source, target])
    return target
