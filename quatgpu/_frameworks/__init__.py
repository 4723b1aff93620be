"""Arrays whose numbers we cannot simply read: they are traced, lazy, or need a gradient.

Their own library holds them, and each kernel of a call is handed to that library's `Holder`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.tracing.operation import AnyOperation

from .._eager import Keywords


class Request(NamedTuple):
    """One kernel of a call."""

    call: str
    op: AnyOperation
    options: tuple[Hashable, ...]
    dtype: DType
    scalar_first: bool
    backend: str | None
    #: The type in memory of each of the operation's arguments, or None if it is absent.
    stored: tuple[DType | None, ...]
    batch: Shape
    check: bool

    def keywords(self) -> Keywords[Any]:
        """For the same kernel on eager arrays."""
        return Keywords(
            dtype=self.dtype, scalar_first=self.scalar_first, backend=self.backend, check=self.check
        )


class Holder:
    #: Completes "<argument> is ...".
    description = ""
    #: Whether it takes only functions that work row by row.
    rows_only = False

    @property
    def is_on_host(self) -> bool:
        """If so, its arrays follow those of the same library that are on a device."""
        return False

    def shape(self, array: Any) -> Shape:
        return tuple(array.shape)

    def precision(self, wanted: DType) -> DType:
        """The nearest type in which it can compute."""
        return wanted

    def apply(self, request: Request, arrays: Sequence[Any]) -> list[Any]:
        """Each array is its library's or NumPy's. Absent arguments are left out."""
        raise NotImplementedError

    def repeater(self, request: Request) -> Callable[[Sequence[Any]], Sequence[Any]]:
        """`apply`, for many calls whose arrays are like those of this request."""
        return partial(self.apply, request)

    def narrowed(self, x: Any, dtype: DType) -> Any:
        """A result as 16-bit floats."""
        if dtype.names or not hasattr(x, "astype"):
            raise TypeError(f"dtype must be float32 or float64 for {self.description}")
        return x.astype(dtype)

    def concatenate(self, arrays: Sequence[Any]) -> Any:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Held:
    """Such an array, with as much of NumPy's interface as a `DeviceArray` has."""

    array: Any
    dtype: DType
    holder: Holder

    @property
    def shape(self) -> Shape:
        return self.holder.shape(self.array)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, index: Any) -> Held:
        return replace(self, array=self.array[index])

    def transpose(self, axes: Sequence[int]) -> Held:
        permute = getattr(self.array, "permute", None) or self.array.transpose
        return replace(self, array=permute(tuple(axes)))


def unwrapped(view: Any) -> Any:
    return view.array if isinstance(view, Held) else view
