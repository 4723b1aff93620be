"""SciPy's `RigidTransform`. Its methods mean what SciPy's documentation says."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from quatgpu import rigid

from .._typing import AnyArray
from . import arrays, kernels
from .batch import Batch, batch_shape, exponent
from .rotation import Rotation


class RigidTransform(Batch):
    """Rotations, each followed by a translation, of any batch shape. They are kept as poses.

    Examples
    --------
    >>> from quatgpu.scipy import RigidTransform, Rotation
    >>> turn = Rotation.from_euler("z", 90, degrees=True)
    >>> RigidTransform.from_components([0, 0, 5], turn).apply([1, 0, 0]).round(9)
    array([0., 1., 5.])
    """

    _NAME = "RigidTransform"

    def __init__(self, matrix: AnyArray, normalize: bool = True, copy: bool = True) -> None:
        matrix = arrays.with_rows("matrix", matrix, 4, 4)
        poses = kernels.pose_from_matrix(matrix)
        if isinstance(poses, np.ndarray) and np.isnan(poses.sum()):
            ending = np.where((matrix[..., 3, :] == (0, 0, 0, 1)).all(-1), 0, np.nan)
            arrays.refuse_nan(ending[..., None], "matrix{} does not end in exactly 0, 0, 0, 1")
            arrays.refuse_nan(poses, "matrix{} is a mirror, is singular or is not finite")
        if normalize or copy or not isinstance(matrix, np.ndarray):
            self._rows = poses
        else:
            self._shared = matrix

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> AnyArray:
            """The caller may change a shared matrix, so its poses are made anew for each use."""
            if name == "_rows" and "_shared" in vars(self):
                return kernels.pose_from_matrix(self._shared)
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __setitem__(self, indexer: Any, value: Self) -> None:
        if "_shared" in vars(self) and not self.single:
            new = RigidTransform._required("the value", value)
            self._shared[self._index(indexer)] = new.as_matrix()
        else:
            super().__setitem__(indexer, value)

    @classmethod
    def _from_scipy(cls, theirs: Any) -> Self:
        return cls._of(kernels.pose_from_matrix(arrays.own(theirs.as_matrix())))

    @staticmethod
    def from_matrix(matrix: AnyArray) -> RigidTransform:
        """From (..., 4, 4) matrices, with the nearest rotations. A mirror is refused."""
        return RigidTransform(matrix)

    @staticmethod
    def from_rotation(rotation: Rotation) -> RigidTransform:
        """Rotations about the origin."""
        quat = Rotation._required("rotation", rotation)._rows
        return RigidTransform._of(kernels.pure_rotation(quat))

    @staticmethod
    def from_translation(translation: AnyArray) -> RigidTransform:
        """Translations by (..., 3) vectors."""
        shift = arrays.with_rows("translation", translation, 3)
        return RigidTransform._of(kernels.pure_translation(shift))

    @staticmethod
    def from_components(translation: AnyArray, rotation: Rotation) -> RigidTransform:
        """Each rotation, and then its (..., 3) translation."""
        quat = Rotation._required("rotation", rotation)._rows
        return RigidTransform._of(rigid.pack(quat, arrays.own(translation), scalar_first=False))

    @staticmethod
    def from_exp_coords(exp_coords: AnyArray) -> RigidTransform:
        """From (..., 6) twists, with the rotation vector first."""
        twist = arrays.with_rows("exp_coords", exp_coords, 6)
        return RigidTransform._of(rigid.exp(twist, scalar_first=False))

    @staticmethod
    def from_dual_quat(dual_quat: AnyArray, *, scalar_first: bool = False) -> RigidTransform:
        """From (..., 8) dual quaternions, with the real part first."""
        dual = arrays.with_rows("dual_quat", dual_quat, 8)
        return RigidTransform._of(kernels.from_dual_quat(dual, bool(scalar_first)))

    @staticmethod
    def identity(
        num: int | None = None, *, shape: int | tuple[int, ...] | None = None
    ) -> RigidTransform:
        """One transform that moves nothing, or a batch of them."""
        return RigidTransform._of(rigid.identity(batch_shape(num, shape), scalar_first=False))

    @staticmethod
    def concatenate(transforms: RigidTransform | Iterable[RigidTransform]) -> RigidTransform:
        """Join transforms along the first axis."""
        return RigidTransform._joined(transforms)

    def as_matrix(self) -> AnyArray:
        """As (..., 4, 4) matrices."""
        if "_shared" in vars(self):
            return self._shared.copy()
        return rigid.to_matrix(self._rows, scalar_first=False)

    def as_components(self) -> tuple[AnyArray, Rotation]:
        """The translations and the rotations."""
        return self.translation, self.rotation

    def as_exp_coords(self) -> AnyArray:
        """As (..., 6) twists, with the rotation vector first."""
        return rigid.log(self._rows, scalar_first=False)

    def as_dual_quat(self, *, scalar_first: bool = False) -> AnyArray:
        """As (..., 8) unit dual quaternions, with the real part first."""
        return kernels.as_dual_quat(self._rows, bool(scalar_first))

    @property
    def rotation(self) -> Rotation:
        """The rotations, as a copy."""
        return Rotation._of(kernels.rotation_of(self._rows))

    @property
    def translation(self) -> AnyArray:
        """The (..., 3) translations, as a copy."""
        return kernels.translation_of(self._rows)

    def apply(self, vector: AnyArray, inverse: bool = False) -> AnyArray:
        """Move (..., 3) points."""
        points, dtype = arrays.points_and_precision(vector, self._rows)
        return rigid.apply(self._rows, points, inverse=inverse, dtype=dtype, scalar_first=False)

    def __mul__(self, other: RigidTransform) -> RigidTransform:
        if (right := RigidTransform._ours(other)) is None:
            return NotImplemented
        return RigidTransform._of(rigid.compose(self._rows, right._rows, scalar_first=False))

    def __rmul__(self, other: RigidTransform) -> RigidTransform:
        return NotImplemented if (left := RigidTransform._ours(other)) is None else left * self

    def __pow__(self, n: AnyArray, modulus: None = None) -> RigidTransform:
        if isinstance(n := exponent(n, modulus), np.ndarray) and abs(n) == 1:
            return RigidTransform._of(arrays.copied(self._rows)) if n == 1 else self.inv()
        return RigidTransform._of(kernels.pose_power(self._rows, n))

    def inv(self) -> RigidTransform:
        """The transforms that undo these."""
        return RigidTransform._of(rigid.inverse(self._rows, scalar_first=False))

    def mean(
        self, weights: AnyArray | None = None, axis: int | tuple[int, ...] | None = None
    ) -> RigidTransform:
        """The mean translation and the chordal mean rotation, over every axis or those named."""
        if weights is not None and (given := tuple(arrays.own(weights).shape)) != self.shape:
            raise ValueError(f"weights must have shape {self.shape}, got {given}")
        return RigidTransform._of(self._mean_rows(rigid.mean, weights, axis))
