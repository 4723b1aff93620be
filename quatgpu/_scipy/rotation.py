"""SciPy's `Rotation`. Its methods mean what SciPy's documentation says."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator
from typing import Any, NoReturn

import numpy as np

import quatgpu as qg

from .._io.notices import warn
from .._typing import AnyArray
from . import aligning, arrays, kernels

_XYZW: dict[str, Any] = {"scalar_first": False}
_SAME, _TO_XYZW, _TO_WXYZ = (0, 1, 2, 3), (1, 2, 3, 0), (3, 0, 1, 2)
# Within this many radians of gimbal lock, SciPy warns.
_LOCK = 1e-7


def _refuse_nan(quat: AnyArray, problem: str) -> AnyArray:
    if isinstance(quat, np.ndarray) and np.isnan(quat[..., 3].sum()):
        place = np.argwhere(np.isnan(quat[..., 3]))[0].tolist()
        raise ValueError(problem.format(place or ""))
    return quat


def _batch(num: int | None, shape: Any) -> tuple[int, ...]:
    if num is not None and shape is not None:
        raise ValueError("give num or shape, not both")
    size = shape if num is None else num
    return () if size is None else tuple(map(operator.index, size if np.iterable(size) else [size]))


def _left_out(name: str) -> Any:
    def method(*_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError(f"{name} is not in quatgpu.scipy. Use SciPy's, through as_quat()")

    return staticmethod(method)


class Rotation:
    """Rotations in three dimensions, of any batch shape.

    Examples
    --------
    >>> from quatgpu.scipy import Rotation
    >>> Rotation.from_euler("z", 90, degrees=True).apply([1, 0, 0]).round(9)
    array([0., 1., 0.])
    """

    def __init__(
        self, quat: AnyArray, normalize: bool = True, copy: bool = True, scalar_first: bool = False
    ) -> None:
        quat = arrays.with_rows("quat", quat, 4)
        if normalize or copy or scalar_first:
            quat = kernels.reordered(
                quat, _TO_XYZW if scalar_first else _SAME, False, bool(normalize)
            )
        self._quat = _refuse_nan(quat, "quat{} is zero or not finite") if normalize else quat

    @staticmethod
    def _of(quat: AnyArray) -> Rotation:
        rotation = object.__new__(Rotation)
        rotation._quat = quat
        return rotation

    @staticmethod
    def from_quat(quat: AnyArray, *, scalar_first: bool = False) -> Rotation:
        return Rotation(quat, scalar_first=scalar_first)

    @staticmethod
    def from_matrix(matrix: AnyArray, *, assume_valid: bool = False) -> Rotation:
        quat = kernels.from_matrix(arrays.with_rows("matrix", matrix, 3, 3), **_XYZW)
        problem = "matrix{} is a mirror, is singular or is not finite"
        return Rotation._of(quat if assume_valid else _refuse_nan(quat, problem))

    @staticmethod
    def from_rotvec(rotvec: AnyArray, degrees: bool = False) -> Rotation:
        return Rotation._of(qg.from_rotvec(arrays.own(rotvec), degrees=degrees, **_XYZW))

    @staticmethod
    def from_euler(seq: str, angles: AnyArray, degrees: bool = False) -> Rotation:
        return Rotation._of(qg.from_euler(seq, arrays.own(angles), degrees=degrees, **_XYZW))

    @staticmethod
    def from_mrp(mrp: AnyArray) -> Rotation:
        return Rotation._of(qg.from_mrp(arrays.own(mrp), **_XYZW))

    @staticmethod
    def identity(num: int | None = None, *, shape: int | tuple[int, ...] | None = None) -> Rotation:
        return Rotation._of(qg.identity(_batch(num, shape), **_XYZW))

    @staticmethod
    def random(
        num: int | None = None,
        rng: Any = None,
        *,
        shape: int | tuple[int, ...] | None = None,
        random_state: Any = None,
    ) -> Rotation:
        """A seed gives SciPy's rotations for `rng=`, and for `random_state=` its older ones."""
        if rng is not None and random_state is not None:
            raise TypeError("give rng or random_state, not both")
        source = random_state if rng is None else rng
        if source is None:
            source = np.random  # So that np.random.seed holds, as it does for SciPy.
        elif not hasattr(source, "normal"):
            source = np.random.RandomState(source) if rng is None else np.random.default_rng(source)
        return Rotation(source.normal(size=(*_batch(num, shape), 4)))

    @staticmethod
    def concatenate(rotations: Rotation | Iterable[Rotation]) -> Rotation:
        if isinstance(rotations, Rotation):
            return Rotation._of(rotations.as_quat())
        items = list(rotations)
        if not all(isinstance(item, Rotation) for item in items):
            raise TypeError("only Rotation objects can be concatenated")
        return Rotation._of(
            arrays.concatenate([r._quat[None] if r.single else r._quat for r in items])
        )

    @staticmethod
    def align_vectors(
        a: AnyArray, b: AnyArray, weights: AnyArray | None = None, return_sensitivity: bool = False
    ) -> tuple[Rotation, float]:
        if return_sensitivity:
            _left_out("the sensitivity matrix")()
        quat, distance = aligning.align_vectors(a, b, weights)
        return Rotation._of(quat), distance

    from_davenport, as_davenport = _left_out("from_davenport"), _left_out("as_davenport")
    reduce, create_group = _left_out("reduce"), _left_out("create_group")

    def as_quat(self, canonical: bool = False, *, scalar_first: bool = False) -> AnyArray:
        return kernels.reordered(self._quat, _TO_WXYZ if scalar_first else _SAME, bool(canonical))

    def as_matrix(self) -> AnyArray:
        return qg.to_matrix(self._quat, **_XYZW)

    def as_rotvec(self, degrees: bool = False) -> AnyArray:
        return qg.to_rotvec(self._quat, degrees=degrees, **_XYZW)

    def as_mrp(self) -> AnyArray:
        return qg.to_mrp(self._quat, **_XYZW)

    def as_euler(
        self, seq: str, degrees: bool = False, *, suppress_warnings: bool = False
    ) -> AnyArray:
        angles = qg.to_euler(seq, self._quat, degrees=degrees, **_XYZW)
        if isinstance(angles, np.ndarray) and angles.size and not suppress_warnings:
            ends = np.array(
                [np.fmin.reduce(angles[..., 1], None), np.fmax.reduce(angles[..., 1], None)]
            )
            ends = (np.radians(ends) if degrees else ends) - np.pi / 2 * (seq[0] == seq[2])
            if (abs(ends) >= np.pi / 2 - _LOCK).any():
                warn(
                    "Gimbal lock: only the sum or the difference of the outer angles "
                    "is well defined"
                )
        return angles

    def apply(self, vectors: AnyArray, inverse: bool = False) -> AnyArray:
        if type(vectors) is not np.ndarray or vectors.dtype.kind != "f":
            vectors = arrays.own(vectors)
        on_host = type(vectors) is type(self._quat) is np.ndarray
        dtype = np.float64 if on_host else None
        return qg.rotate(self._quat, vectors, inverse=inverse, dtype=dtype, scalar_first=False)

    def __mul__(self, other: Rotation) -> Rotation:
        if not isinstance(other, Rotation):
            return NotImplemented
        return Rotation._of(kernels.compose(self._quat, other._quat, scalar_first=False))

    def __pow__(self, n: AnyArray, modulus: None = None) -> Rotation:
        if modulus is not None:
            raise NotImplementedError("a rotation's power takes no modulus")
        if tuple((n := arrays.own(n)).shape) not in ((), (1,)):
            raise ValueError(f"the power must be one number, got shape {tuple(n.shape)}")
        if isinstance(n, np.ndarray) and abs(n) == 1:
            return Rotation._of(self.as_quat()) if n == 1 else self.inv()
        return Rotation._of(kernels.power(self._quat, n.reshape(()), **_XYZW))

    def inv(self) -> Rotation:
        return Rotation._of(qg.conjugate(self._quat, **_XYZW))

    def magnitude(self) -> AnyArray:
        angles = self._angle_to([0, 0, 0, 1])
        return angles[()] if isinstance(angles, np.ndarray) else angles

    def _angle_to(self, quat: AnyArray) -> AnyArray:
        return qg.angle_between(self._quat, quat, dtype=self._quat.dtype, **_XYZW)

    def approx_equal(
        self, other: Rotation, atol: float | None = None, degrees: bool = False
    ) -> AnyArray:
        if atol is None and degrees:
            warn("degrees has no effect without atol, which is 1e-8 radians")
        limit = 1e-8 if atol is None else float(np.radians(atol)) if degrees else atol
        return self._angle_to(other._quat) < limit

    def mean(
        self, weights: AnyArray | None = None, axis: int | tuple[int, ...] | None = None
    ) -> Rotation:
        shape = self.shape or (1,)
        axes = (
            range(len(shape))
            if axis is None
            else np.lib.array_utils.normalize_axis_tuple(axis, len(shape))
        )
        if 0 in shape:
            raise ValueError("there are no rotations to take the mean of")
        quat = self._quat
        if weights is not None:
            weights = arrays.own(weights)
            if np.broadcast_shapes(shape, tuple(weights.shape)) != shape:
                raise ValueError(
                    f"weights of shape {tuple(weights.shape)} do not fit rotations of {shape}"
                )
            if isinstance(weights, np.ndarray) and (weights < 0).any():
                raise ValueError("weights must not be negative")
            weights = arrays.merge_axes(weights, axes, shape, 0)
        if len(self.shape) != 1 or not axes:
            quat = arrays.merge_axes(quat, axes, shape, 1)
        return Rotation._of(qg.mean(quat, weights=weights, **_XYZW))

    @property
    def single(self) -> bool:
        return len(self._quat.shape) == 1

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._quat.shape[:-1])

    def _rows(self, action: str) -> AnyArray:
        if self.single:
            raise TypeError(f"a single rotation {action}")
        return self._quat

    def _index(self, indexer: Any) -> Any:
        """As in SciPy, a tuple lists entries along the first axis."""
        if isinstance(indexer, tuple | list):
            return np.array(indexer) if indexer else np.array([], int)
        return indexer

    def __getitem__(self, indexer: Any) -> Rotation:
        return Rotation(self._rows("cannot be indexed")[self._index(indexer)], normalize=False)

    def __setitem__(self, indexer: Any, value: Rotation) -> None:
        rows, index = self._rows("cannot be indexed"), self._index(indexer)
        if not isinstance(value, Rotation):
            raise TypeError(f"only a Rotation can be assigned, not a {type(value).__name__}")
        if hasattr(rows, "at"):  # JAX's arrays never change.
            self._quat = rows.at[index].set(value._quat)
        else:
            rows[index] = value._quat

    def __len__(self) -> int:
        return int(self._rows("has no length").shape[0])

    def __iter__(self) -> Iterator[Rotation]:
        return map(self.__getitem__, range(len(self)))

    def __bool__(self) -> bool:
        return True

    def __repr__(self) -> str:
        opening = "Rotation.from_matrix("
        return opening + repr(self.as_matrix()).replace("\n", "\n" + " " * len(opening)) + ")"
