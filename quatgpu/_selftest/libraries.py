"""Each GPU array library's own way to move data, choose a stream and capture a graph."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib.util import find_spec
from typing import Any

import numpy as np

from quatgpu_kernels.backends import registry

from .samples import Rows

Replay = Callable[[], object]


class Library:
    name: str
    module: str

    def __init__(self) -> None:
        self.api: Any = importlib.import_module(self.module)

    def gpus(self) -> int:
        raise NotImplementedError

    def put(self, rows: Rows, device: int | None = None) -> Any:
        raise NotImplementedError

    def get(self, array: Any) -> Rows:
        """Without quatgpu, so that only the library's own streams order the read."""
        raise NotImplementedError

    def new_stream(self) -> AbstractContextManager[object]:
        return nullcontext()


class WithGraphs(Library):
    """Its arrays can be changed, and it has a current device and stream."""

    def current(self) -> tuple[int, int]:
        raise NotImplementedError

    def overwrite(self, array: Any, rows: Rows) -> None:
        raise NotImplementedError

    def capture(self, call: Callable[[], Any]) -> tuple[Any, Replay]:
        """The results that each replay writes. Use it inside `new_stream`."""
        raise NotImplementedError


class Cupy(WithGraphs):
    name, module = "CuPy", "cupy"

    def gpus(self) -> int:
        return int(self.api.cuda.runtime.getDeviceCount())

    def put(self, rows: Rows, device: int | None = None) -> Any:
        with self.api.cuda.Device(device):
            return self.api.asarray(rows)

    def get(self, array: Any) -> Rows:
        return np.asarray(array.get())

    @contextmanager
    def new_stream(self) -> Iterator[None]:
        before = self.api.cuda.get_current_stream()
        self.api.cuda.Stream(non_blocking=True).use()
        try:
            yield
        finally:
            before.use()

    def current(self) -> tuple[int, int]:
        return self.api.cuda.runtime.getDevice(), self.api.cuda.get_current_stream().ptr

    def overwrite(self, array: Any, rows: Rows) -> None:
        array.set(np.asarray(rows, order="C"))

    def capture(self, call: Callable[[], Any]) -> tuple[Any, Replay]:
        stream, pool = self.api.cuda.get_current_stream(), self.api.cuda.MemoryPool()
        with self.api.cuda.using_allocator(pool.malloc):
            stream.begin_capture()
            try:
                results = call()
            finally:
                graph = stream.end_capture()
        # The graph's scratch memory is in that pool, which must live as long.
        return results, lambda: (graph.launch(stream), pool)


class Numba(Library):
    name, module = "Numba", "numba.cuda"
    _stream: Any = 0

    def gpus(self) -> int:
        return len(self.api.gpus)

    def put(self, rows: Rows, device: int | None = None) -> Any:
        with nullcontext() if device is None else self.api.gpus[device]:
            return self.api.to_device(rows, self._stream)

    def get(self, array: Any) -> Rows:
        with self.api.gpus[array.gpu_data.context.device.id]:
            rows = array.copy_to_host(stream=self._stream)
            (self._stream or self.api).synchronize()
        return np.asarray(rows)

    @contextmanager
    def new_stream(self) -> Iterator[None]:
        self._stream = self.api.stream()
        try:
            yield
        finally:
            self._stream = 0


class Torch(WithGraphs):
    name, module = "PyTorch", "torch"

    def gpus(self) -> int:
        has_cuda = self.api.version.cuda and self.api.cuda.is_available()
        return int(self.api.cuda.device_count()) if has_cuda else 0

    def put(self, rows: Rows, device: int | None = None) -> Any:
        return self.api.from_numpy(np.array(rows, order="C")).cuda(device)

    def get(self, array: Any) -> Rows:
        return np.asarray(array.numpy(force=True))

    def new_stream(self) -> AbstractContextManager[object]:
        context: AbstractContextManager[object] = self.api.cuda.stream(self.api.cuda.Stream())
        return context

    def current(self) -> tuple[int, int]:
        return self.api.cuda.current_device(), self.api.cuda.current_stream().cuda_stream

    def overwrite(self, array: Any, rows: Rows) -> None:
        array.copy_(self.put(rows))

    def capture(self, call: Callable[[], Any]) -> tuple[Any, Replay]:
        with self.api.cuda.graph(graph := self.api.cuda.CUDAGraph()):
            results = call()
        return results, graph.replay


class Jax(Library):
    name, module = "JAX", "jax"

    def gpus(self) -> int:
        return len(self.api.local_devices()) if self.api.default_backend() == "gpu" else 0

    def put(self, rows: Rows, device: int | None = None) -> Any:
        return self.api.device_put(rows, self.api.local_devices()[device or 0])

    def get(self, array: Any) -> Rows:
        return np.asarray(array)


def with_a_gpu() -> list[Library]:
    kinds: list[tuple[type[Library], object]] = [
        (Cupy, registry.status("cupy").available),
        (Numba, registry.status("numba-cuda").available),
        (Torch, find_spec("torch")),
        (Jax, find_spec("jax")),
    ]
    installed = [kind() for kind, is_there in kinds if is_there]
    return [library for library in installed if library.gpus()]
