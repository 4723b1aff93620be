"""Reading what the caller passed: types, shapes and precision, and the errors for each."""

from __future__ import annotations

import array as builtin_array
import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.backends.cuda.array import DeviceArray
from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.ir.graph import FLOAT32, FLOAT64, DType
from quatgpu_kernels.numerics.storage import BFLOAT16, as_floats
from quatgpu_kernels.tracing.operation import Kind

from ._frameworks import Held
from ._frameworks.symbols import Symbol
from ._libraries import NUMPY, Library, View, as_model, library_of

_SEQUENCES = (list, tuple, range)


class Argument(NamedTuple):
    name: str
    given: Any
    library: Library
    #: A `View`, or where the caller allows it a `Held`.
    view: Any

    @property
    def device(self) -> int | None:
        return self.view.device if isinstance(self.view, DeviceArray) else None


def place_name(device: int | None) -> str:
    return "the host" if device is None else f"GPU {device}"


def read(call: str, name: str, given: Any, may_hold: bool = True) -> Argument:
    """View an array of any kind, or turn a list or a number into one."""
    if type(given) is np.ndarray:
        return Argument(name, given, NUMPY, given)
    if isinstance(given, list | tuple) and (symbol := _first_symbol(given)) is not None:
        given = symbol.tracing.symbol(given)
    library = None if isinstance(given, (*_SEQUENCES, float)) else library_of(given)
    try:
        held = library.hold(given) if library and library.must_hold(given) and may_hold else None
        view = held or (library.view(given) if library else _as_numpy(given))
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{call}: {name} is {error}") from error.__cause__
    if isinstance(view, DeviceArray) and any(
        step % view.dtype.itemsize for step in (view.address, *view.strides)
    ):
        raise ValueError(
            f"{call}: {name} is not aligned to its own type, which a GPU needs. Copy it"
        )
    return Argument(name, given, library or NUMPY, view)


def _first_symbol(given: Any) -> Symbol | None:
    """A fused function may make a row from a list, as in [0, 0, angle]."""
    if isinstance(given, list | tuple) and len(given) <= 64:
        return next((found for found in map(_first_symbol, given) if found is not None), None)
    return given if isinstance(given, Symbol) else None


def _has_masked_values(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return not set(map(type, given)) <= {float, int} and any(map(_has_masked_values, given))
    return bool(np.ma.is_masked(given))


def _as_numpy(given: Any) -> NDArray[Any]:
    if "numpy.ma" in sys.modules and _has_masked_values(given):
        raise TypeError("masked, but every value must count. Pass its .filled(np.nan)")
    if isinstance(given, _SEQUENCES):
        try:
            return np.asarray(given)
        except ValueError as error:
            raise ValueError("ragged, but its rows must all have the same length") from error
        except (TypeError, RuntimeError) as error:
            raise TypeError("a list of arrays that NumPy cannot read. Stack them first") from error
    if type(given) is int and given.bit_length() > 63:
        given = float(given)
    # A subclass that takes over NumPy's functions, as one with units does, is more than numbers.
    plain = (
        isinstance(given, np.ndarray)
        and type(given).__array_function__ is np.ndarray.__array_function__
    )
    if plain or isinstance(
        given, np.generic | int | float | complex | memoryview | builtin_array.array
    ):
        return np.asarray(given)
    kind = f"{type(given).__module__}.{type(given).__qualname__}".removeprefix("builtins.")
    hint = ". Pass np.asarray() of it" if hasattr(given, "__array__") else ""
    raise TypeError(
        f"a {kind}, but must be a NumPy, CuPy, Numba, PyTorch or JAX array, or a list{hint}"
    )


def read_numbers(call: str, name: str, given: Any, kind: Kind) -> Argument:
    """`read`, and make sure that the array holds real numbers that a kernel can load."""
    argument = read(call, name, given)
    view = argument.view
    if view.dtype.kind == "b" and not kind.shape and not isinstance(view, Held):
        view = retyped(view, np.dtype(np.uint8))
    if view.dtype.kind not in "fiu" and view.dtype != BFLOAT16:
        got = "strings" if view.dtype.kind in "SUT" else view.dtype
        raise TypeError(f"{call}: {name} must hold real numbers, got {got}")
    if kind.precision == "counts" and view.dtype.kind not in "iu":
        if view.size:
            raise TypeError(f"{call}: {name} must hold integers, got {view.dtype}")
        view = np.empty(view.shape, np.int64)
    is_list = isinstance(given, _SEQUENCES) and kind.precision not in ("keeps", "counts")
    if isinstance(view, np.ndarray) and (is_list or view.dtype.itemsize > 8):
        with np.errstate(over="ignore"):
            view = view.astype(FLOAT64, copy=False)
    return argument if view is argument.view else argument._replace(view=view)


def shape_of(given: Any) -> Shape:
    """For a function whose rows may have several shapes. What is wrong, `read` reports later."""
    if isinstance(given, _SEQUENCES):
        return (len(given), *(shape_of(given[0]) if given else ()))
    return tuple(getattr(given, "shape", ()))


def single_host_row(given: Any, size: int) -> NDArray[Any] | None:
    """The numbers of a valid argument, if it is one row that can be read without a wait."""
    if given is None or math.prod(shape_of(given)) != size:
        return None
    view = read("", "", as_model(given)).view
    return as_floats(view) if isinstance(view, np.ndarray) else None


def retyped(view: View, dtype: DType) -> View:
    """The same bits under another type of the same size."""
    if isinstance(view, np.ndarray):
        return view.view(dtype)
    return DeviceArray(view.address, view.shape, view.strides, dtype, view.device, view.owner)


def float_type(call: str, dtype: Any) -> DType:
    """The `dtype=` keyword, which may also be PyTorch's name for the type."""
    try:
        is_torch = type(dtype).__module__ == "torch"
        chosen = np.dtype(str(dtype).removeprefix("torch.") if is_torch else dtype)
    except (TypeError, ValueError):
        chosen = np.dtype(object)
    if chosen.kind != "f" or chosen.itemsize not in (4, 8):
        raise TypeError(f"{call}: dtype must be float32 or float64, got {dtype!r}")
    return FLOAT32 if chosen.itemsize == 4 else FLOAT64


def result_type(arguments: Sequence[Argument], kinds: Mapping[str, Kind]) -> DType:
    """Points decide if there are any, and otherwise the widest array that has a say."""
    for say in ("decides", "widens"):
        types = [
            argument.view.dtype
            for argument in arguments
            if kinds[argument.name].precision == say and type(argument.given) not in (int, float)
        ]
        if types:
            is_narrow = all(t.kind not in "iu" and t.itemsize <= 4 for t in types)
            return FLOAT32 if is_narrow else FLOAT64
    return FLOAT64


def batch_of(call: str, name: str, shape: Shape, kind: Kind) -> Shape:
    """The leading axes of an argument, whose trailing ones must be a row of its kind."""
    row, count = kind.shape, len(kind.shape) + kind.table
    if len(shape) >= count and shape[len(shape) - len(row) :] == row:
        return shape[: len(shape) - count]
    wanted = ", ".join(["...", *"n" * kind.table, *map(str, row)])
    hint = ""
    if row == (1,):
        hint = f" Did you mean {name}[..., None]?"
    elif len(row) == 1 and len(shape) == 2 and shape[0] == row[0]:
        hint = f" Did you mean {name}.T?"
    elif row == (3,) and len(shape) == 2 and shape[1] > 3:
        hint = f" Did you mean {name}[:, :3]?"
    elif row == (3, 3) and shape[-2:] in ((3, 4), (4, 4)):
        hint = f" Did you mean {name}[..., :3, :3]?"
    raise ValueError(f"{call}: {name} must have shape ({wanted}), got {shape}.{hint}")


def broadcast(call: str, batches: Mapping[str, Shape]) -> Shape:
    """The batch that these leading axes make together."""
    try:
        return np.broadcast_shapes(*batches.values())
    except ValueError:
        listed = " and ".join(f"{name} has {batch}" for name, batch in batches.items() if batch)
        raise ValueError(
            f"{call}: the batch axes must broadcast, row against row, but {listed}. "
            "For every combination, add an axis to one with [:, None]."
        ) from None


def choice(call: str, name: str, value: Any, *allowed: str) -> str:
    """An option that takes one of a few words."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{call}: {name} must be {' or '.join(map(repr, allowed))}, got {value!r}")
    return value
