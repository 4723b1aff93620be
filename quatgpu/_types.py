"""Names for annotations."""

from typing import Any, TypeAlias

from numpy.typing import DTypeLike

#: A NumPy, CuPy, Numba, PyTorch or JAX array, a list or a number. No one type covers them.
Array: TypeAlias = Any
#: A tuple of them.
Arrays: TypeAlias = Any
Precision: TypeAlias = DTypeLike | None
