"""Choosing a back end, and the number of threads."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from quatgpu_kernels.backends import registry, threads
from quatgpu_kernels.backends.registry import BackendStatus, BackendUnavailableError

__all__ = ["BackendUnavailableError", "backends", "set_num_threads", "use_backend"]

BackendUnavailableError.__module__ = "quatgpu"


def backends() -> dict[str, BackendStatus]:
    """Map each back end's name to a status with `.available` and `.detail`.

    This loads the GPU libraries that are installed, which can take a few seconds.

    Examples
    --------
    >>> qg.backends()["numpy"].available
    True
    """
    return {name: registry.status(name) for name in registry.NAMES}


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
        registry.require(registry.known(name, "use_backend: name"))
    token = registry.named_in_block.set(name)
    try:
        yield
    finally:
        registry.named_in_block.reset(token)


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
