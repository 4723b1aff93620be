"""Calls of several kernels, and the steps that they are written in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias

import numpy as np

from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.ir.graph import FLOAT32, DType
from quatgpu_kernels.tracing.operation import AnyOperation, Kind, Program, trace

from .._typing import Array, Precision
from .arguments import Argument, batch_of, broadcast, float_type, result_type

Options: TypeAlias = tuple[Hashable, ...]
#: An array in a recipe: a plan's `Layout`, a framework's `Held`, or a NumPy array. All have a
#: shape, a size, a dtype, basic indexing and `transpose`.
Operand: TypeAlias = Any


class Keywords(Generic[Array]):
    """Those that every public function takes."""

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
        self.out = out
        self.dtype = dtype
        self.scalar_first = scalar_first
        self.backend = backend
        self.check = check


@dataclass(frozen=True, eq=False)
class Recipe:
    """`body(steps, *arrays, *options)` says which kernels run, and returns what `finish` gave.

    For eager arrays it runs once for each signature, so it sees shapes and types, and no numbers.
    """

    title: str
    kinds: Mapping[str, Kind]
    body: Callable[..., Any]


#: An operation is the recipe of one kernel.
Job: TypeAlias = Recipe | AnyOperation


def recipe(title: str, **kinds: Kind) -> Callable[[Callable[..., Any]], Recipe]:
    return lambda body: Recipe(title, kinds, body)


class Steps(ABC):
    """What a recipe can do. A NumPy array that it makes stays with the plan, so must be small."""

    def __init__(self, job: Job, arguments: Sequence[Argument], keywords: Keywords[Any]) -> None:
        self.name, self.check = job.title, bool(keywords.check)
        self.scalar_first = bool(keywords.scalar_first)
        #: The type of the results. 16-bit ones are computed in float32.
        self.stored_as = (
            result_type(arguments, job.kinds)
            if keywords.dtype is None
            else float_type(self.name, keywords.dtype, narrowest=2)
        )
        self.dtype = FLOAT32 if self.stored_as.itemsize < 4 else self.stored_as

    def follow(self, job: Job, arrays: Sequence[Operand | None], options: Options) -> Any:
        if isinstance(job, Recipe):
            return job.body(self, *arrays, *options)
        return self.finish(job, *arrays, options=options)

    def prepare(
        self, op: AnyOperation, arrays: Sequence[Operand | None], options: Options = ()
    ) -> tuple[Program, Shape, list[Operand]]:
        """The program, its batch, and the arrays that are present."""
        present = [(*item, a) for item, a in zip(op.kinds.items(), arrays) if a is not None]
        batches = {name: batch_of(self.name, name, a.shape, kind) for name, kind, a in present}
        stored = tuple(None if a is None else _native(a.dtype) for a in arrays)
        program = trace(op, stored, self.dtype, options, self.scalar_first)
        return program, broadcast(self.name, batches), [array for _, _, array in present]

    @abstractmethod
    def is_on_host(self, array: Operand) -> bool:
        """Whether its numbers can be looked at without a wait."""

    def runs_on_host(self, array: Operand) -> bool:
        """Whether it is in the host's memory, even if its library does not let us look."""
        return self.is_on_host(array)

    def indices(self, count: int) -> Operand:
        """`np.arange(count)`, however long."""
        return np.arange(count)

    @abstractmethod
    def empty(self, shape: Shape, dtype: DType) -> Operand:
        """Scratch memory, for `run` to write into."""

    @abstractmethod
    def require(self, check: Callable[..., object], *arrays: Operand) -> None:
        """At every call, let `check` see the numbers, if the first array's are on the host.

        Any other array that is not there arrives as None.
        """

    @abstractmethod
    def run(
        self, op: AnyOperation, *arrays: Operand | None, options: Options = (), into: Any = None
    ) -> Any:
        """Compute an intermediate array, or a tuple of them. `into` must not overlap other rows."""

    @abstractmethod
    def verify(self, op: AnyOperation, *arrays: Operand | None, options: Options = ()) -> None:
        """With `check=True`, raise if `op` has no answer for some row."""

    @abstractmethod
    def finish(self, op: AnyOperation, *arrays: Operand | None, options: Options = ()) -> Any:
        """Compute a result, or a tuple of them, in `out` or as the caller's kind of array."""


def _native(dtype: DType) -> DType:
    return dtype if dtype.isnative else dtype.newbyteorder()


def one_or_all(results: Sequence[Any]) -> Any:
    return results[0] if len(results) == 1 else tuple(results)
