"""The two motions of a cloud: a rotation with a scale and a shift, and any affine matrix."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.formulas import clouds
from quatgpu_kernels.ir.graph import FLOAT64

from .._dispatch import Call
from .._functions.algebra import conjugate, normalize
from .._functions.core import from_matrix, to_matrix
from .._functions.transfer import to_host
from .._typing import AnyArray
from ._vectors import Role

Numbers: TypeAlias = NDArray[Any]


def _single(name: str, value: AnyArray, *shapes: tuple[int, ...]) -> Numbers:
    array = to_host(value)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, got {array.dtype}")
    shape = next((shape for shape in shapes if array.shape in (shape, (1, *shape))), None)
    if shape is None:
        allowed = " or ".join(map(str, shapes))
        raise ValueError(
            f"a cloud moves as one, so {name} must have shape {allowed}, got {array.shape}"
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {array.tolist()}")
    return array.astype(FLOAT64).reshape(shape)


@dataclass(frozen=True)
class Similarity:
    """One rotation, scaling and translation, as `transform` applies them."""

    q: Numbers
    translation: Numbers | None = None
    center: Numbers | None = None
    scale: float = 1.0
    inverse: bool = False
    backend: str | None = None
    mirrors = False

    @classmethod
    def of(
        cls,
        q: AnyArray,
        translation: AnyArray | None,
        center: AnyArray | None,
        scale: AnyArray | None,
        inverse: bool,
        scalar_first: bool,
        backend: str | None,
    ) -> Similarity:
        if q is None or not (rotation := _single("q", q, (4,))).any():
            raise ValueError("q is zero, which is no rotation")
        if (factor := 1.0 if scale is None else float(_single("scale", scale, ()))) <= 0:
            raise ValueError(
                f"scale must be above zero, as a cloud is never mirrored; got {factor}"
            )
        shift = None if translation is None else _single("translation", translation, (3,))
        middle = None if center is None else _single("center", center, (3,))
        rotation = np.roll(rotation, 0 if scalar_first else 1)
        return cls(rotation, shift, middle, factor, inverse, backend)

    @property
    def growth(self) -> float:
        return 1 / self.scale if self.inverse else self.scale

    @property
    def is_identity(self) -> bool:
        shifts = self.translation is not None and self.translation.any()
        return not (self.q[1:].any() or self.scale != 1 or shifts)

    def as_rotation_and_scale(self, name: str) -> tuple[Numbers, float]:
        q = normalize(self.q, backend="numpy")
        return conjugate(q, backend="numpy") if self.inverse else q, self.growth

    @cached_property
    def _swap_of_axes(self) -> Affine | None:
        """Quarter turns have an exact matrix, where their quaternion leaves 1e-16 in place of 0."""
        sizes = abs(self.q) / abs(self.q).max()
        is_swap = abs(sizes - sizes.round()).max() < 1e-15 and sizes.round().sum() != 3
        if not is_swap or not self.q[1:].any() or self.scale != 1 or self.center is not None:
            return None
        linear = to_matrix(self.q, backend="numpy").round()
        shift = np.zeros(3) if self.translation is None else self.translation
        matrix = np.c_[linear.T, -linear.T @ shift] if self.inverse else np.c_[linear, shift]
        return Affine(matrix + 0.0, self.backend)  # With no -0.0.

    def move(self, role: Role, rows: Numbers) -> None:
        """In place."""
        if swap := self._swap_of_axes:
            swap.move(role if role is Role.POSITION else Role.DISPLACEMENT, rows)
            return
        shifts = (self.translation, self.center) if role is Role.POSITION else (None, None)
        scales = self.scale != 1 and role in (Role.POSITION, Role.DISPLACEMENT)
        values = (self.q, rows, *shifts, self.scale if scales else None)
        call = Call(out=rows, dtype=FLOAT64, backend=self.backend)
        call.run(clouds.move_stored, *values, options=(bool(self.inverse), rows.dtype))


def _rounding(linear: Numbers) -> float:
    """How far, in Frobenius's norm, the digits given may leave a matrix from the one meant."""
    largest = float(abs(linear).max())
    digits = max(
        len(Decimal(repr(x)).normalize().as_tuple().digits) for x in linear.ravel().tolist()
    )
    last_digit = min(10.0 ** (math.floor(math.log10(largest)) + 1 - digits), 0.01 * largest)
    # With so few digits, a whole number is meant as it stands: 1 1 1.02 is a stretch.
    rounded = 9 if digits > 3 else np.count_nonzero(linear != np.rint(linear))
    return max(last_digit / 2 * math.sqrt(rounded), 1e-6 * largest)  # Or it came from float32.


@dataclass(frozen=True)
class Affine:
    """A matrix (3, 4), applied exactly as it is given."""

    matrix: Numbers
    backend: str | None = None

    @classmethod
    def of(cls, given: AnyArray, backend: str | None) -> Affine:
        matrix = _single("matrix", given, (3, 4), (4, 4))
        if len(matrix) == 4 and matrix[3].tolist() != [0, 0, 0, 1]:
            is_transposed = matrix[:, 3].tolist() == [0, 0, 0, 1]
            last = " ".join(f"{x:.17g}" for x in matrix[3])
            raise ValueError(
                f"the matrix's last row must be 0 0 0 1, but is {last}"
                + ". It seems to be given column by column: transpose it" * is_transposed
            )
        return cls(matrix[:3], backend)

    @property
    def linear(self) -> Numbers:
        return self.matrix[:, :3]

    def _stretches(self) -> Numbers:
        """The singular values that are not zero."""
        values = np.linalg.svd(self.linear, compute_uv=False)
        return np.asarray(values[values > 1e-14 * values[0]])

    @property
    def growth(self) -> float:
        """Along the direction that grows least."""
        return float(min(self._stretches(), default=1))

    @property
    def mirrors(self) -> bool:
        return bool(np.linalg.slogdet(self.linear)[0] < 0)

    @property
    def is_identity(self) -> bool:
        return np.array_equal(self.matrix, np.eye(3, 4))

    def _inverse(self, consequence: str) -> Numbers:
        if len(self._stretches()) < 3:
            raise ValueError(f"the matrix is singular, so {consequence}")
        return np.linalg.inv(self.linear)

    def inverted(self) -> Affine:
        back = self._inverse("it cannot be undone")
        return replace(self, matrix=np.c_[back, -back @ self.matrix[:, 3]])

    def as_rotation_and_scale(self, name: str) -> tuple[Numbers, float]:
        stretches = self._stretches()
        if len(stretches) == 3 and not self.mirrors:
            scale = float(stretches.mean())
            q = from_matrix(self.linear / scale, backend="numpy")
            apart = np.linalg.norm(self.linear - scale * to_matrix(q, backend="numpy"))
            if apart <= _rounding(self.linear):
                return q, scale
        cause = (
            "mirrors"
            if self.mirrors
            else f"stretches by {', '.join(f'{x:.7g}' for x in stretches)}"
        )
        raise ValueError(
            f"{name}: Gaussian splats take only a rotation with one scale, and the matrix {cause}"
        )

    def move(self, role: Role, rows: Numbers) -> None:
        """In place."""
        matrix = self.matrix
        if role is Role.NORMAL:
            matrix = np.c_[self._inverse("normals have no direction after it").T, np.zeros(3)]
        elif role is not Role.POSITION:
            matrix = np.c_[self.linear, np.zeros(3)]
        options = (role in (Role.NORMAL, Role.DIRECTION), rows.dtype)
        call = Call(out=rows, dtype=FLOAT64, backend=self.backend)
        call.run(clouds.affine_stored, matrix, rows, options=options)


Motion: TypeAlias = Similarity | Affine
