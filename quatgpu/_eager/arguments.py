"""Reading what the caller passed: types, shapes and precision, and the errors for each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.backends.views import DeviceArray
from quatgpu_kernels.ir.graph import FLOAT32, FLOAT64, INDEX, DType
from quatgpu_kernels.numerics.storage import BFLOAT16
from quatgpu_kernels.tracing.operation import Kind

from .._arrays import adapter_of, is_on_numpys_side
from .._arrays.adapter import Adapter, Buffer, Traits, numpy_type, view_of
from .._arrays.host import LISTS, NUMBERS

# NumPy allows 64 axes, and a call adds a few of its own.
_MOST_BATCH_AXES = 60


class Argument(NamedTuple):
    name: str
    adapter: Adapter
    #: A `View`, or in a framework's call perhaps a `Held`.
    view: Any

    @property
    def device(self) -> int | None:
        return self.view.device if isinstance(self.view, DeviceArray) else None


def device_name(device: int | None) -> str:
    return "the host" if device is None else f"GPU {device}"


def naming(call: str, name: str, error: TypeError | ValueError) -> Exception:
    """An adapter's error, as a whole sentence."""
    kind = TypeError if isinstance(error, TypeError) else ValueError
    return kind(f"{call}: {name} is {error}")


def argument(call: str, name: str, traits: Traits, buffer: Buffer) -> Argument:
    view = view_of(traits, buffer)
    if isinstance(view, DeviceArray):
        if any(step % view.dtype.itemsize for step in (view.address, *view.strides)):
            raise ValueError(
                f"{call}: {name} is not aligned to its own type, which a GPU needs. Copy it"
            )
    elif view.dtype.isbuiltin == 2 and view.dtype.name == "quaternion":  # numpy-quaternion's.
        view = view.view((FLOAT64, 4))
    return Argument(name, traits[0], view)


def untracked(call: str, name: str, given: object, is_out: bool = False) -> tuple[Traits, Buffer]:
    """Describe an array that is about to be used behind its library's back."""
    adapter = adapter_of(given)
    if is_out and is_on_numpys_side(adapter) and not isinstance(given, np.ndarray):
        raise TypeError(f"{call}: {name} must be an array, got {type(given).__name__}")
    try:
        adapter.check_untracked(given, is_out)
        return adapter.describe(given)
    except (TypeError, ValueError) as error:
        raise naming(call, name, error) from error.__cause__


def read(call: str, name: str, given: object) -> Argument:
    """View the numbers of an array of any kind, a list or a number."""
    return argument(call, name, *untracked(call, name, given))


def as_numbers(call: str, given: Argument, kind: Kind) -> Argument:
    """Make sure that the argument has rows of its kind, of real numbers. It stays where it is."""
    name, _, view = given
    if view.dtype.kind == "b" and not kind.shape and isinstance(view, np.ndarray | DeviceArray):
        view = view.view(np.dtype(np.uint8))
    if view.dtype.kind not in "fiu" and view.dtype != BFLOAT16:
        got = "strings" if view.dtype.kind in "SUT" else view.dtype
        raise TypeError(f"{call}: {name} must hold real numbers, got {got}")
    if kind.precision == "counts" and view.dtype.kind not in "iu":
        if view.size:
            raise TypeError(f"{call}: {name} must hold integers, got {view.dtype}")
        view = np.empty(view.shape, INDEX)
    batch_of(call, name, view.shape, kind)
    return given._replace(view=view)


def needs_float64(given: Argument, kind: Kind) -> bool:
    """Lists count as float64, and no kernel loads anything wider."""
    is_list = given.adapter is LISTS and kind.precision not in ("keeps", "counts")
    return bool(given.view.dtype != FLOAT64 and (is_list or given.view.dtype.itemsize > 8))


def in_float64(array: Any) -> Any:
    if array.itemsize <= 8:
        return array.astype(FLOAT64, order="C")
    with np.errstate(over="ignore"):
        return array.astype(FLOAT64, order="C")


def float_type(call: str, dtype: object, narrowest: int = 4) -> DType:
    """The `dtype=` keyword, which may also be PyTorch's or JAX's name for the type."""
    try:
        is_named = type(dtype).__module__ == "torch" or dtype == "bfloat16"
        chosen = numpy_type(dtype if is_named else np.dtype(dtype).name)  # type: ignore[call-overload]
    except (TypeError, ValueError):
        chosen = np.dtype(object)
    if (chosen.kind != "f" and chosen != BFLOAT16) or not narrowest <= chosen.itemsize <= 8:
        allowed = "float32 or float64" + ", or float16 or bfloat16" * (narrowest < 4)
        raise TypeError(f"{call}: dtype must be {allowed}, got {dtype!r}")
    return chosen


def result_type(arguments: Sequence[Argument], kinds: Mapping[str, Kind]) -> DType:
    """Points decide if there are any, and otherwise the widest array that has a say."""
    for say in ("decides", "widens"):
        types = [
            FLOAT64 if adapter is LISTS else view.dtype
            for name, adapter, view in arguments
            if kinds[name].precision == say and adapter is not NUMBERS
        ]
        if types:
            is_narrow = all(t.kind not in "iu" and t.itemsize <= 4 for t in types)
            return FLOAT32 if is_narrow else FLOAT64
    return FLOAT64


def batch_of(call: str, name: str, shape: Shape, kind: Kind) -> Shape:
    """The leading axes of an argument, whose trailing ones must be a row of its kind."""
    row, count = kind.shape, len(kind.shape) + kind.table
    if len(shape) - count > _MOST_BATCH_AXES:
        raise ValueError(
            f"{call}: {name} has {len(shape) - count} batch axes, of at most {_MOST_BATCH_AXES}"
        )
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
    """The batch that these leading axes make together. NumPy's own function stops at 32."""
    whole = []
    for sizes in zip_longest(*map(reversed, batches.values()), fillvalue=1):
        long = [size for size in sizes if size != 1]
        if any(size != long[0] for size in long[1:]):
            listed = " and ".join(f"{name} has {batch}" for name, batch in batches.items() if batch)
            raise ValueError(
                f"{call}: the batch axes must broadcast, row against row, but {listed}. "
                "For every combination, add an axis to one with [:, None]."
            )
        whole.append(long[0] if long else 1)
    return tuple(reversed(whole))
