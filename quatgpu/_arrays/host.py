"""Lists, numbers and tables, which go in as NumPy arrays."""

from __future__ import annotations

import array as builtin_array
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .adapter import NUMPY, Adapter, Buffer, Traits

SEQUENCES = (list, tuple, range)
_MASKED = "masked, but every value must count. Pass its .filled(np.nan)"


def _has_masked_values(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return not set(map(type, given)) <= {float, int} and any(map(_has_masked_values, given))
    return bool(np.ma.is_masked(given))


class Numbers(Adapter):
    """Python's own, which have no say in the result's type."""

    def describe(self, array: Any) -> tuple[Traits, Buffer]:
        is_huge = type(array) is int and array.bit_length() > 63
        number = np.array(float(array) if is_huge else array)
        return (self, (), (), number.dtype), number


class Lists(Adapter):
    """They count as float64, whatever they hold."""

    def describe(self, array: Any) -> tuple[Traits, Buffer]:
        if "numpy.ma" in sys.modules and _has_masked_values(array):
            raise TypeError(_MASKED)
        try:
            rows = np.asarray(array)
        except ValueError as error:
            raise ValueError("ragged, but its rows must all have the same length") from error
        except (TypeError, RuntimeError) as error:
            raise TypeError("a list of arrays that NumPy cannot read. Stack them first") from error
        return (self, rows.shape, rows.strides, rows.dtype), rows


class Scalars(Adapter):
    def describe(self, array: Any) -> tuple[Traits, Buffer]:
        return (NUMPY, (), (), (number := np.asarray(array)).dtype), number


class Tables(Adapter):
    """pandas, polars and xarray. What they hold is refused wherever NumPy's own would be."""

    def describe(self, array: Any) -> tuple[Traits, Buffer]:
        if type(array).__module__.startswith("xarray"):
            held = array.data
            return OTHERS.describe(held if hasattr(held, "units") else array.values)
        if type(array).__module__.startswith("polars"):
            nulls = array.null_count()
            is_masked = bool(nulls if isinstance(nulls, int) else sum(nulls.row(0)))
            return self._unmasked(array.to_numpy(), is_masked)
        types = list(array.dtypes) if array.ndim == 2 else [array.dtype]
        plain = [getattr(dtype, "numpy_dtype", dtype) for dtype in types]
        if not all(isinstance(dtype, np.dtype) for dtype in plain):
            raise TypeError(f"a table of {types}, but must hold plain numbers")
        if all(isinstance(dtype, np.dtype) for dtype in types):
            return self._unmasked(array.to_numpy(), False)
        is_masked = bool(np.any(array.isna()))
        return self._unmasked(
            None if is_masked else array.to_numpy(np.result_type(*plain)), is_masked
        )

    def _unmasked(self, numbers: NDArray[Any] | None, is_masked: bool) -> tuple[Traits, Buffer]:
        if is_masked:
            raise TypeError(
                "a table with masked values, but every value must count. Fill its nulls"
            )
        return NUMPY.describe(numbers)


class Others(Adapter):
    def describe(self, array: Any) -> tuple[Traits, Buffer]:
        if "numpy.ma" in sys.modules and _has_masked_values(array):
            raise TypeError(_MASKED)
        # A subclass that takes over NumPy's functions, as for units, is more than numbers.
        is_plain = (
            isinstance(array, np.ndarray)
            and type(array).__array_function__ is np.ndarray.__array_function__
        )
        if is_plain or isinstance(array, int | float | complex | memoryview | builtin_array.array):
            return NUMPY.describe(np.asarray(array))
        kind = f"{type(array).__module__}.{type(array).__qualname__}".removeprefix("builtins.")
        hint = ". Pass np.asarray() of it" if hasattr(array, "__array__") else ""
        raise TypeError(
            f"a {kind}, but must be a NumPy, CuPy, Numba, PyTorch or JAX array, or a list{hint}"
        )


NUMBERS, LISTS, SCALARS, TABLES, OTHERS = Numbers(), Lists(), Scalars(), Tables(), Others()
