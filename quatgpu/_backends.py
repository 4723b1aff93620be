"""Which back ends can run, and which one is named."""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from quatgpu_kernels.backends import cpu, simd, threads
from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.backends.numpy import interpreter as numpy_backend
from quatgpu_kernels.backends.simd import jit
from quatgpu_kernels.ir.graph import FLOAT64
from quatgpu_kernels.tracing.derived import copier
from quatgpu_kernels.tracing.operation import Program

if TYPE_CHECKING:
    from quatgpu_kernels.backends.cuda.queue import Queue

Engine: TypeAlias = Callable[[Program, Shape, Sequence[Any]], None]

GPU_NAMES = ("cupy", "numba-cuda")
NAMES = (*GPU_NAMES, "simd", "numpy")

_QUEUES = {
    "cupy": ("cupy", "cupy_queue", "CupyQueue"),
    "numba-cuda": ("numba_cuda", "numba_queue", "NumbaQueue"),
}
_CURES = {
    "cupy": "It needs an NVIDIA GPU, its driver, and quatgpu's extra cupy-cuda12 or cupy-cuda13.",
    "numba-cuda": "It needs an NVIDIA GPU, its driver, and quatgpu's extra numba-cuda.",
    "simd": "Reinstall llvmlite, or use the numpy back end.",
}


class BackendUnavailableError(RuntimeError):
    """A back end that was named, or that the data needs, cannot run here."""


@dataclass(frozen=True)
class BackendStatus:
    """Whether a back end can run. `detail` says on what, or why not."""

    available: bool
    detail: str


_named: ContextVar[str | None] = ContextVar("quatgpu_backend", default=None)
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
        simd.run(copier(FLOAT64), (1,), [np.ones(1), np.empty(1)])
        target = jit.host_target()
        return BackendStatus(True, f"{8 * target.vector_bytes}-bit vectors on {target.cpu}")
    if find_spec(_QUEUES[name][0]) is None:
        return BackendStatus(False, f"{name} is not installed")
    return BackendStatus(True, _queue_class(name).describe())


def status(name: str) -> BackendStatus:
    if name not in _statuses:
        try:
            _statuses[name] = _probe(name)
        except Exception as error:  # A broken installation or driver can raise anything.
            cause = " ".join(str(error).split())
            _statuses[name] = BackendStatus(False, f"{type(error).__name__}: {cause}")
    return _statuses[name]


def _unavailable(name: str, cause: str) -> BackendUnavailableError:
    return BackendUnavailableError(
        f"the {name} back end cannot run: {cause.rstrip('.')}. {_CURES[name]}"
    )


def _require(name: str) -> None:
    if not status(name).available:
        raise _unavailable(name, status(name).detail)


def _known(name: object, origin: str) -> str:
    if not isinstance(name, str) or name not in NAMES:
        raise ValueError(f"{origin} must be one of {', '.join(NAMES)}; got {name!r}")
    return name


def named(backend: str | None) -> str | None:
    """The back end that the caller asked for in any of the three ways. It can run."""
    if backend is not None:
        name = _known(backend, "backend")
    elif not (name := _named.get() or ""):
        if not (name := os.environ.get("QUATGPU_BACKEND", "").strip()):
            return None
        _known(name, "QUATGPU_BACKEND")
    _require(name)
    return name


def none_is_named() -> bool:
    return _named.get() is None and _VARIABLE not in _ENVIRONMENT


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
        "Install quatgpu's extra cupy-cuda12 or cupy-cuda13, or move the data to the host."
    )


def host_engine(name: str | None) -> Engine:
    """What runs a program on host arrays."""
    if name is None:
        return cpu.run
    if name == "numpy":
        return numpy_backend.run
    if name == "simd":
        return _simd_or_error
    from quatgpu_kernels.backends.cuda.transfer import stream_through

    return lambda *job: stream_through(_queue_class(name).current(), *job)


def _simd_or_error(program: Program, batch: Shape, arrays: Sequence[Any]) -> None:
    try:
        simd.run(program, batch, arrays)
    except simd.CompileError as error:
        raise _unavailable("simd", str(error)) from error


def backends() -> dict[str, BackendStatus]:
    """Map each back end's name to a status with `.available` and `.detail`.

    This loads the GPU libraries that are installed, which can take a few seconds.

    Examples
    --------
    >>> qg.backends()["numpy"].available
    True
    """
    return {name: status(name) for name in NAMES}


@contextmanager
def use_backend(name: str | None) -> Iterator[None]:
    """Name a back end for a `with` block, in this thread or task only. None names none.

    Raises
    ------
    BackendUnavailableError
        If it cannot run.

    Examples
    --------
    >>> with qg.use_backend("numpy"):
    ...     qg.multiply([0, 1, 0, 0], [0, 0, 1, 0])
    array([0., 0., 0., 1.])
    """
    if name is not None:
        _require(_known(name, "use_backend: name"))
    token = _named.set(name)
    try:
        yield
    finally:
        _named.reset(token)


def set_num_threads(n: int | None) -> None:
    """Cap the threads of the CPU back ends, for the whole process.

    None goes back to the default: `QUATGPU_NUM_THREADS` if it is set, within the cores that
    the CPU affinity and the container's quota allow.

    Examples
    --------
    >>> qg.set_num_threads(1)
    >>> qg.set_num_threads(None)
    """
    if n is not None and (isinstance(n, bool) or not isinstance(n, int | np.integer)):
        raise TypeError(f"set_num_threads: n must be an integer or None, got {type(n).__name__}")
    if n is not None and n < 1:
        raise ValueError(f"set_num_threads: n must be at least 1, got {n}")
    threads.set_limit(None if n is None else int(n))
