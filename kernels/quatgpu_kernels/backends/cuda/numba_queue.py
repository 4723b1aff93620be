"""A `Queue` through numba-cuda."""

from __future__ import annotations

import pickle
import sys
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import Any, Self

import numpy as np
from numba.cuda.cudadrv.driver import _to_core_stream
from numpy.typing import NDArray

from ...ir.graph import DType
from ..layout import Shape
from ..views import DeviceArray
from .dialects import NUMBA, header
from .numba_rows import CudaAPIError, cuda
from .queue import Queue
from .variant import BLOCK

_OUT_OF_MEMORY = 2  # CUDA_ERROR_OUT_OF_MEMORY


@cache
def _versions() -> str:
    from numba.cuda.cudadrv.nvvm import NVVM

    packages = [version(name) for name in ("numba-cuda", "numba", "llvmlite")]
    return (
        f"numba-cuda {packages} {NVVM().get_version()} {cuda.runtime.get_version()} {sys.version}"
    )


class NumbaQueue(Queue):
    dialect = NUMBA

    def __init__(self, device: int, stream: int, native: Any = None) -> None:
        super().__init__(device, stream)
        with self.active():
            self._stream = native or cuda.external_stream(stream)
            self._core_stream = _to_core_stream(self._stream)

    @classmethod
    def describe(cls) -> str:
        name = cuda.get_current_device().name
        name = name.decode() if isinstance(name, bytes) else name
        return f"numba-cuda {version('numba-cuda')} on {name}"

    @classmethod
    def current(cls, device: int | None = None) -> Self:
        # Numba has no current stream: each array carries its own.
        return cls(cuda.get_current_device().id if device is None else device, 0)

    def another(self) -> Self:
        native = cuda.stream()
        return type(self)(self.device, int(native), native)

    def enter(self) -> Any:
        (context := cuda.gpus[self.device]).__enter__()
        return context

    def leave(self, previous: Any) -> None:
        previous.__exit__(None, None, None)

    def identity(self) -> str:
        target = cuda.get_current_device().compute_capability
        return f"{_versions()} {target} {header('numba_rows.py')}"

    def compile(self, source: str, name: str) -> bytes:
        """The state that Numba's own cache keeps, which only serves functions that are in files."""
        namespace: dict[str, Any] = {"__name__": "quatgpu_generated"}
        exec(compile(source, f"<{name}>", "exec"), namespace)
        (kernel,) = namespace[name].overloads.values()
        return pickle.dumps(kernel._reduce_states())

    def load(self, image: bytes, name: str) -> Any:
        from numba.cuda.dispatcher import _Kernel

        (kernel := _Kernel._rebuild(**pickle.loads(image))).bind()
        return kernel

    def launch(self, kernel: Any, blocks: int, arguments: Sequence[np.generic]) -> None:
        kernel.launch(arguments, (blocks, 1, 1), (BLOCK, 1, 1), self._core_stream)

    def _allocate(self, shape: Shape, dtype: DType) -> tuple[Any, int]:
        try:
            # An array on stream 0 keeps Numba's default behaviour: its copies wait.
            array = cuda.device_array(shape, dtype, stream=self._stream if self.stream else 0)
        except CudaAPIError as error:
            if error.code != _OUT_OF_MEMORY:
                raise
            raise MemoryError from error
        return array, array.__cuda_array_interface__["data"][0]

    def pinned(self, size: int) -> NDArray[np.uint8]:
        memory: NDArray[np.uint8] = cuda.pinned_array(size, np.uint8)
        return memory

    def _bytes(self, array: DeviceArray) -> Any:
        data = (array.address, False)
        interface = {"shape": (array.nbytes,), "typestr": "|u1", "data": data, "version": 3}
        return cuda.from_cuda_array_interface(interface, owner=array, sync=False)

    def send(self, source: NDArray[Any], target: DeviceArray) -> None:
        self._bytes(target).copy_to_device(source.reshape(-1).view(np.uint8), self._stream)

    def fetch(self, source: DeviceArray, target: NDArray[Any]) -> None:
        self._bytes(source).copy_to_host(target.reshape(-1).view(np.uint8), self._stream)

    def mark(self) -> Any:
        event = cuda.event(timing=False)
        event.record(self._stream)
        return event

    def has_passed(self, event: Any) -> bool:
        return bool(event.query())

    def wait_for(self, event: Any) -> None:
        event.wait(self._stream)

    def finish(self) -> None:
        self._stream.synchronize()
