"""Which back ends can run, and which one is named."""

from __future__ import annotations

import importlib
import os
import re
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np

from ..ir.graph import FLOAT64
from ..tracing.derived import copier
from ..tracing.operation import Program
from . import cpu, simd
from .layout import Shape
from .protocol import Backend, CompileError, Step, run_once
from .simd import jit
from .views import Layout

if TYPE_CHECKING:
    from .cuda.queue import Queue

GPU_NAMES = ("cupy", "numba-cuda", "nvrtc")
NAMES = (*GPU_NAMES, "simd", "numpy")

_QUEUES = {
    "cupy": ("cupy", "cupy_queue", "CupyQueue"),
    "numba-cuda": ("numba_cuda", "numba_queue", "NumbaQueue"),
    "nvrtc": ("cuda.bindings", "nvrtc_queue", "NvrtcQueue"),
}
_CURES = {
    "cupy": "It needs an NVIDIA GPU, its driver, and quatgpu's extra cupy-cuda12 or cupy-cuda13.",
    "numba-cuda": "It needs an NVIDIA GPU, its driver, and quatgpu's extra numba-cuda.",
    "nvrtc": "It needs an NVIDIA GPU, its driver, and a CUDA PyTorch or quatgpu's extra nvrtc.",
    "simd": "Reinstall llvmlite, or use the numpy back end.",
}


class BackendUnavailableError(RuntimeError):
    """A back end that was named, or that the data needs, cannot run here."""


@dataclass(frozen=True)
class BackendStatus:
    """Whether a back end can run. `detail` says on what, or why not."""

    available: bool
    detail: str


named_in_block: ContextVar[str | None] = ContextVar("quatgpu_backend", default=None)
_statuses: dict[str, BackendStatus] = {}
# A miss in os.environ raises and catches twice, which a call on one row cannot afford.
_ENVIRONMENT = getattr(os.environ, "_data", os.environ)
_VARIABLE = getattr(os.environ, "encodekey", str)("QUATGPU_BACKEND")


def _forget_gpus() -> None:
    for name in GPU_NAMES:
        if name in _statuses and _statuses[name].available:
            detail = "CUDA does not survive fork; start worker processes with 'spawn'"
            _statuses[name] = BackendStatus(False, detail)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_gpus)


def _queue_class(name: str) -> type[Queue]:
    _, module, attribute = _QUEUES[name]
    found: type[Queue] = getattr(
        importlib.import_module(f"quatgpu_kernels.backends.cuda.{module}"), attribute
    )
    return found


def _probe(name: str) -> BackendStatus:
    if name == "numpy":
        return BackendStatus(True, f"NumPy {np.__version__}")
    if name == "simd":
        run_once(simd, copier(FLOAT64), (1,), [np.ones(1), np.empty(1)])
        target = jit.host_target()
        return BackendStatus(True, f"{8 * target.vector_bytes}-bit vectors on {target.cpu}")
    module = _QUEUES[name][0]
    # A namespace package that is missing makes the search for its child raise.
    if not (find_spec(module.partition(".")[0]) and find_spec(module)):
        return BackendStatus(False, f"{re.sub('[._]', '-', module)} is not installed")
    return BackendStatus(True, _queue_class(name).describe())


def status(name: str) -> BackendStatus:
    if name not in _statuses:
        try:
            _statuses[name] = _probe(name)
        except MemoryError:
            raise
        except Exception as error:  # A broken installation or driver can raise anything.
            # It does so every time. What does not repeat came from the caller's signal handler.
            try:
                _statuses[name] = _probe(name)
            except Exception:
                kind = "" if isinstance(error, CompileError) else f"{type(error).__name__}: "
                _statuses[name] = BackendStatus(False, kind + " ".join(str(error).split()))
            else:
                raise
    return _statuses[name]


def _unavailable(name: str, cause: str) -> BackendUnavailableError:
    return BackendUnavailableError(
        f"the {name} back end cannot run: {cause.rstrip('.')}. {_CURES[name]}"
    )


def require(name: str) -> None:
    if not status(name).available:
        raise _unavailable(name, status(name).detail)


def known(name: object, origin: str) -> str:
    if not isinstance(name, str) or name not in NAMES:
        raise ValueError(f"{origin} must be one of {', '.join(NAMES)}; got {name!r}")
    return name


def named(backend: str | None) -> str | None:
    """The back end that the caller asked for in any of the three ways. It can run."""
    if backend is not None:
        name = known(backend, "backend")
    elif not (name := named_in_block.get() or ""):
        if not (name := os.environ.get("QUATGPU_BACKEND", "").strip()):
            return None
        known(name, "QUATGPU_BACKEND")
    require(name)
    return name


def default_name() -> object:
    """What `named(None)` depends on, found as quickly as it can be."""
    return named_in_block.get() or _ENVIRONMENT.get(_VARIABLE)


def gpu_queue_class(name: str | None, preferred: str = "cupy") -> type[Queue] | None:
    """The named GPU back end, or else the preferred one, or else any that can run."""
    for candidate in (name, preferred, *GPU_NAMES):
        if candidate in GPU_NAMES and status(candidate).available:
            return _queue_class(candidate)
    return None


def no_gpu_backend() -> BackendUnavailableError:
    causes = "; ".join(f"{name}: {status(name).detail}" for name in GPU_NAMES)
    return BackendUnavailableError(
        f"the data is on a GPU, but no GPU back end can run ({causes}). "
        "Install quatgpu's extra cupy-cuda12, cupy-cuda13 or nvrtc, or move the data to the host."
    )


class _SimdOrError:
    def bind(self, program: Program, batch: Shape, layouts: Sequence[Layout]) -> Step:
        try:
            return simd.bind(program, batch, layouts)
        except CompileError as error:
            raise _unavailable("simd", str(error)) from error


def for_host(name: str | None) -> Backend:
    """What runs programs on host arrays."""
    if name in GPU_NAMES:
        from .cuda.transfer import Streamed

        return Streamed(_queue_class(name))
    if name == "simd":
        return _SimdOrError()
    if name == "numpy":
        from . import numpy as numpy_backend

        return numpy_backend
    return cpu
