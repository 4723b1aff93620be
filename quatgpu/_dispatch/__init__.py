"""From a public function to its kernels."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Generic

from quatgpu_kernels.tracing.operation import AnyOperation

from .._run import run
from .._typing import Array, Precision


class Call(Generic[Array]):
    """The keywords that every public function takes."""

    __slots__ = ("backend", "check", "dtype", "out", "scalar_first")

    def __init__(
        self,
        *,
        out: Array | tuple[Array, ...] | None = None,
        dtype: Precision = None,
        scalar_first: bool = True,
        backend: str | None = None,
        check: bool = False,
    ) -> None:
        self.out, self.dtype, self.scalar_first = out, dtype, scalar_first
        self.backend, self.check = backend, check

    def _run(self, op: AnyOperation, *values: object, options: tuple[Hashable, ...] = ()) -> Any:
        keywords = self.out, self.dtype, self.scalar_first, self.backend, self.check
        return run(op, values, options, *keywords)

    def run(self, op: AnyOperation, *values: object, options: tuple[Hashable, ...] = ()) -> Array:
        """Run a formula that has one result."""
        result: Array = self._run(op, *values, options=options)
        return result

    def run_pair(
        self, op: AnyOperation, *values: object, options: tuple[Hashable, ...] = ()
    ) -> tuple[Array, Array]:
        """Run a formula that has two."""
        results: tuple[Array, Array] = self._run(op, *values, options=options)
        return results
