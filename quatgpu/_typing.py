"""Names for annotations.

A parameter is `Array | Host`, and a result is `Array`. So a tensor among the arguments gives a
tensor, and NumPy arrays, lists and numbers alone give a NumPy array.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Shaped(Protocol):
    """An array of CuPy, Numba, PyTorch, JAX or Dask."""

    @property
    def shape(self) -> Sequence[Any]: ...


class HostTable(Protocol):
    """An object of pandas, polars or xarray."""

    def to_numpy(self) -> object: ...


class TorchType(Protocol):
    @property
    def is_floating_point(self) -> bool: ...


Floats: TypeAlias = NDArray[np.floating[Any]]
Host: TypeAlias = NDArray[Any] | np.generic | Sequence[Any] | float | HostTable

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    Array = TypeVar("Array", bound=Shaped, default=Floats)
else:
    from typing import TypeVar

    Array = TypeVar("Array", bound=Shaped)  # A default needs Python 3.13.

#: An array whose library only the running program knows.
AnyArray: TypeAlias = Any
Precision: TypeAlias = DTypeLike | TorchType | None
