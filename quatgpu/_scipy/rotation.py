"""SciPy's `Rotation`. Its methods mean what SciPy's documentation says."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

import quatgpu as qg

from .._io.notices import warn
from .._typing import AnyArray
from . import aligning, arrays, davenport, groups, kernels
from .batch import Batch, batch_shape, exponent

_XYZW: dict[str, Any] = {"scalar_first": False}
_SAME, _TO_XYZW, _TO_WXYZ = (0, 1, 2, 3), (1, 2, 3, 0), (3, 0, 1, 2)
# Within this many radians of gimbal lock, SciPy warns.
_LOCK = 1e-7


def _warn_of_lock() -> None:
    warn("Gimbal lock: only the sum or the difference of the outer angles is well defined")


class Rotation(Batch):
    """Rotations in three dimensions, of any batch shape.

    Examples
    --------
    >>> from quatgpu.scipy import Rotation
    >>> Rotation.from_euler("z", 90, degrees=True).apply([1, 0, 0]).round(9)
    array([0., 1., 0.])
    """

    _NAME = "Rotation"

    def __init__(
        self, quat: AnyArray, normalize: bool = True, copy: bool = True, scalar_first: bool = False
    ) -> None:
        quat = arrays.with_rows("quat", quat, 4)
        if normalize or copy or scalar_first:
            quat = kernels.reordered(
                quat, _TO_XYZW if scalar_first else _SAME, False, bool(normalize)
            )
        self._rows = arrays.refuse_nan(quat, "quat{} is zero or not finite") if normalize else quat

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The pickles of 0.1.0 call the rows `_quat`."""
        vars(self).update({"_rows" if name == "_quat" else name: x for name, x in state.items()})

    @classmethod
    def _from_scipy(cls, theirs: Any) -> Self:
        return cls._of(arrays.own(theirs.as_quat()))

    @staticmethod
    def from_quat(quat: AnyArray, *, scalar_first: bool = False) -> Rotation:
        """From (..., 4) quaternions of any length but zero."""
        return Rotation(quat, scalar_first=scalar_first)

    @staticmethod
    def from_matrix(matrix: AnyArray, *, assume_valid: bool = False) -> Rotation:
        """From (..., 3, 3) matrices, as the nearest rotations. A mirror is refused."""
        quat = kernels.from_matrix(arrays.with_rows("matrix", matrix, 3, 3), **_XYZW)
        problem = "matrix{} is a mirror, is singular or is not finite"
        return Rotation._of(quat if assume_valid else arrays.refuse_nan(quat, problem))

    @staticmethod
    def from_rotvec(rotvec: AnyArray, degrees: bool = False) -> Rotation:
        """From (..., 3) vectors along the axis, whose length is the angle."""
        return Rotation._of(qg.from_rotvec(arrays.own(rotvec), degrees=degrees, **_XYZW))

    @staticmethod
    def from_euler(seq: str, angles: AnyArray, degrees: bool = False) -> Rotation:
        """From Euler angles about up to three axes: fixed as in "xyz", or moving as in "XYZ"."""
        return Rotation._of(qg.from_euler(seq, arrays.own(angles), degrees=degrees, **_XYZW))

    @staticmethod
    def from_davenport(
        axes: AnyArray, order: str, angles: AnyArray, degrees: bool = False
    ) -> Rotation:
        """From angles about up to three axes, of which each is normal to the next."""
        return Rotation._of(davenport.from_angles(axes, order, angles, degrees))

    @staticmethod
    def from_mrp(mrp: AnyArray) -> Rotation:
        """From (..., 3) modified Rodrigues parameters."""
        return Rotation._of(qg.from_mrp(arrays.own(mrp), **_XYZW))

    @staticmethod
    def identity(num: int | None = None, *, shape: int | tuple[int, ...] | None = None) -> Rotation:
        """One rotation that turns nothing, or a batch of them."""
        return Rotation._of(qg.identity(batch_shape(num, shape), **_XYZW))

    @staticmethod
    def random(
        num: int | None = None,
        rng: Any = None,
        *,
        shape: int | tuple[int, ...] | None = None,
        random_state: Any = None,
    ) -> Rotation:
        """Uniform rotations. A seed gives the same ones as in SciPy, by either keyword."""
        if rng is not None and random_state is not None:
            raise TypeError("give rng or random_state, not both")
        source = random_state if rng is None else rng
        if source is None:
            source = np.random  # So that np.random.seed holds, as it does for SciPy.
        elif not hasattr(source, "normal"):
            source = np.random.RandomState(source) if rng is None else np.random.default_rng(source)
        return Rotation(source.normal(size=(*batch_shape(num, shape), 4)))

    @staticmethod
    def concatenate(rotations: Rotation | Iterable[Rotation]) -> Rotation:
        """Join rotations along the first axis."""
        return Rotation._joined(rotations)

    @staticmethod
    def align_vectors(
        a: AnyArray, b: AnyArray, weights: AnyArray | None = None, return_sensitivity: bool = False
    ) -> tuple[Any, ...]:
        """The rotation that best takes b to a, the distance left, and if asked its sensitivity."""
        quat, *rest = aligning.align_vectors(a, b, weights, return_sensitivity)
        return Rotation._of(quat), *rest

    @classmethod
    def create_group(cls, group: str, axis: str = "Z") -> Rotation:
        """The finite group "I", "O" or "T", or "Dn" or "Cn" about an axis, in SciPy's order."""
        return Rotation(groups.quaternions(group, axis))

    def as_quat(self, canonical: bool = False, *, scalar_first: bool = False) -> AnyArray:
        """As (..., 4) quaternions."""
        return kernels.reordered(self._rows, _TO_WXYZ if scalar_first else _SAME, bool(canonical))

    def as_matrix(self) -> AnyArray:
        """As (..., 3, 3) matrices."""
        return qg.to_matrix(self._rows, **_XYZW)

    def as_rotvec(self, degrees: bool = False) -> AnyArray:
        """As (..., 3) rotation vectors, of at most a half turn."""
        return qg.to_rotvec(self._rows, degrees=degrees, **_XYZW)

    def as_mrp(self) -> AnyArray:
        """As (..., 3) modified Rodrigues parameters, of length at most 1."""
        return qg.to_mrp(self._rows, **_XYZW)

    def as_euler(
        self, seq: str, degrees: bool = False, *, suppress_warnings: bool = False
    ) -> AnyArray:
        """As (..., 3) Euler angles. It warns of gimbal lock."""
        angles = qg.to_euler(seq, self._rows, degrees=degrees, **_XYZW)
        if isinstance(angles, np.ndarray) and angles.size and not suppress_warnings:
            ends = np.array(
                [np.fmin.reduce(angles[..., 1], None), np.fmax.reduce(angles[..., 1], None)]
            )
            ends = (np.radians(ends) if degrees else ends) - np.pi / 2 * (seq[0] == seq[2])
            if (abs(ends) >= np.pi / 2 - _LOCK).any():
                _warn_of_lock()
        return angles

    def as_davenport(
        self, axes: AnyArray, order: str, degrees: bool = False, *, suppress_warnings: bool = False
    ) -> AnyArray:
        """As (..., 3) angles about three axes, of which each is normal to the next."""
        angles, from_lock = davenport.to_angles(self._rows, axes, order, degrees)
        if isinstance(angles, np.ndarray) and not suppress_warnings and (from_lock <= _LOCK).any():
            _warn_of_lock()
        return angles

    def apply(self, vectors: AnyArray, inverse: bool = False) -> AnyArray:
        """Rotate (..., 3) vectors."""
        vectors, dtype = arrays.points_and_precision(vectors, self._rows)
        return qg.rotate(self._rows, vectors, inverse=inverse, dtype=dtype, scalar_first=False)

    def __mul__(self, other: Rotation) -> Rotation:
        if (right := Rotation._ours(other)) is None:
            return NotImplemented
        return Rotation._of(kernels.compose(self._rows, right._rows, scalar_first=False))

    def __rmul__(self, other: Rotation) -> Rotation:
        return NotImplemented if (left := Rotation._ours(other)) is None else left * self

    def __pow__(self, n: AnyArray, modulus: None = None) -> Rotation:
        if isinstance(n := exponent(n, modulus), np.ndarray) and abs(n) == 1:
            return Rotation._of(self.as_quat()) if n == 1 else self.inv()
        return Rotation._of(kernels.power(self._rows, n, **_XYZW))

    def inv(self) -> Rotation:
        """The rotations that undo these."""
        return Rotation._of(qg.conjugate(self._rows, **_XYZW))

    def magnitude(self) -> AnyArray:
        """The angles, in radians from 0 to π."""
        angles = self._angle_to([0, 0, 0, 1])
        return angles[()] if isinstance(angles, np.ndarray) else angles

    def _angle_to(self, quat: AnyArray) -> AnyArray:
        return qg.angle_between(self._rows, quat, dtype=self._rows.dtype, **_XYZW)

    def approx_equal(
        self, other: Rotation, atol: AnyArray | None = None, degrees: bool = False
    ) -> AnyArray:
        """Whether the angle to `other` is below `atol`, by default 1e-8 radians."""
        if atol is None and degrees:
            warn("degrees has no effect without atol, which is 1e-8 radians")
        limit = 1e-8 if atol is None else atol
        if atol is not None and degrees:
            limit = arrays.own(atol) * (np.pi / 180)
            limit = limit.item() if isinstance(limit, np.generic) else limit
        return self._angle_to(Rotation._required("other", other)._rows) < limit

    def mean(
        self, weights: AnyArray | None = None, axis: int | tuple[int, ...] | None = None
    ) -> Rotation:
        """The chordal mean, over every axis unless some are named."""
        return Rotation._of(self._mean_rows(qg.mean, weights, axis))

    def reduce(
        self,
        left: Rotation | None = None,
        right: Rotation | None = None,
        return_indices: bool = False,
    ) -> Any:
        """The smallest of all the rotations l self r, and if asked the indices of l and r."""
        sides = [
            Rotation.identity(1) if side is None else Rotation._required(name, side)
            for name, side in (("left", left), ("right", right))
        ]
        reduced, i, j = groups.reduce(self._rows, *(side._rows for side in sides))
        if not return_indices:
            return Rotation._of(reduced)
        return Rotation._of(reduced), None if left is None else i, None if right is None else j
