"""What `Rotation` and `RigidTransform` share: each is one array of rows, with any batch shape."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, Self

import numpy as np

from .._typing import AnyArray
from . import arrays


def batch_shape(num: int | None, shape: Any) -> tuple[int, ...]:
    if num is not None and shape is not None:
        raise ValueError("give num or shape, not both")
    size = shape if num is None else num
    try:
        sizes = [] if size is None else size if np.iterable(size) else [size]
        return tuple(map(operator.index, sizes))
    except TypeError:
        kind = TypeError if shape is None else ValueError
        raise kind(f"the shape must be an integer or several, got {size!r}") from None


def exponent(n: object, modulus: object) -> AnyArray:
    if modulus is not None:
        raise NotImplementedError("this power takes no modulus")
    number = arrays.own(n)
    if tuple(number.shape) not in ((), (1,)):
        raise ValueError(f"the power must be one number, got shape {tuple(number.shape)}")
    return number.reshape(())


class Batch:
    #: The name of this class, and of SciPy's.
    _NAME: ClassVar[str]
    _rows: AnyArray

    @classmethod
    def _of(cls, rows: AnyArray) -> Self:
        made = object.__new__(cls)
        made._rows = rows
        return made

    @classmethod
    def _kind(cls) -> type[Self]:
        """This class. As in SciPy, the methods of a user's subclass take and give the plain one."""
        return next(kind for kind in cls.__mro__ if Batch in kind.__bases__)

    @classmethod
    def _from_scipy(cls, theirs: Any) -> Self:
        raise NotImplementedError

    @classmethod
    def _ours(cls, given: object) -> Self | None:
        """One of this class or of SciPy's, as one of this class."""
        if isinstance(given, cls):
            return given
        theirs = getattr(sys.modules.get("scipy.spatial.transform"), cls._NAME, ())
        return cls._from_scipy(given) if isinstance(given, theirs) else None

    @classmethod
    def _required(cls, name: str, given: object) -> Self:
        if (ours := cls._ours(given)) is None:
            raise TypeError(f"{name} must be a {cls._NAME}, not a {type(given).__name__}")
        return ours

    @classmethod
    def _joined(cls, given: Self | Iterable[Self]) -> Self:
        if (one := cls._ours(given)) is not None:
            return cls._of(arrays.copied(one._rows))
        items = [cls._required("each item to concatenate", item) for item in given]
        if not items:
            raise ValueError("there is nothing to concatenate")
        return cls._of(arrays.concatenate([x._rows[None] if x.single else x._rows for x in items]))

    def _mean_rows(
        self, mean: Callable[..., AnyArray], weights: object, axis: int | tuple[int, ...] | None
    ) -> AnyArray:
        shape = self.shape or (1,)
        if not isinstance(axis, int | np.integer | tuple | None):
            raise ValueError(f"axis must be None, an integer or a tuple of them, got {axis!r}")
        every = range(len(shape))
        named = (
            every
            if axis is None
            else np.lib.array_utils.normalize_axis_tuple(axis, len(shape), allow_duplicate=True)
        )
        axes, rows, factors = sorted(set(named)), self._rows, None
        if 0 in shape:
            raise ValueError("there is nothing to take the mean of")
        if weights is not None:
            factors = arrays.own(weights)
            sizes = zip(factors.shape[::-1], shape[::-1])
            if len(factors.shape) > len(shape) or any(own not in (1, size) for own, size in sizes):
                raise ValueError(f"weights of shape {tuple(factors.shape)} do not fit {shape}")
            if isinstance(factors, np.ndarray) and (factors < 0).any():
                raise ValueError("weights must not be negative")
            factors = arrays.merge_axes(factors, axes, shape, 0)
        if len(self.shape) != 1 or not axes:
            rows = arrays.merge_axes(rows, axes, shape, 1)
        return mean(rows, weights=factors, scalar_first=False)

    def as_matrix(self) -> AnyArray:
        raise NotImplementedError

    @property
    def single(self) -> bool:
        """Whether it has no batch axes."""
        return len(self._rows.shape) == 1

    @property
    def shape(self) -> tuple[int, ...]:
        """The batch's shape."""
        return tuple(self._rows.shape[:-1])

    def _several(self, action: str) -> AnyArray:
        if self.single:
            raise TypeError(f"a single {self._NAME} {action}")
        return self._rows

    def _index(self, indexer: Any) -> Any:
        """As in SciPy, a tuple lists entries along the first axis."""
        if isinstance(indexer, tuple | list):
            return np.array(indexer) if indexer else np.array([], int)
        return indexer

    def __getitem__(self, indexer: Any) -> Self:
        return self._kind()._of(
            arrays.copied(self._several("cannot be indexed")[self._index(indexer)])
        )

    def __setitem__(self, indexer: Any, value: Self) -> None:
        rows, index = self._several("cannot be indexed"), self._index(indexer)
        new = self._kind()._required("the value", value)._rows
        if hasattr(rows, "at"):  # JAX's arrays never change.
            self._rows = rows.at[index].set(new)
        else:
            rows[index] = new

    def __len__(self) -> int:
        return int(self._several("has no length").shape[0])

    def __iter__(self) -> Iterator[Self]:
        return map(self.__getitem__, range(len(self)))

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        opening = f"{self._NAME}.from_matrix("
        first, *rest = repr(self.as_matrix()).splitlines()
        return "\n".join([opening + first, *(" " * len(opening) + line for line in rest)]) + ")"
