"""`Pose`."""

from __future__ import annotations

import sys
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._dispatch import is_compiling
from .._typing import AnyArray


class _Transforms(NamedTuple):
    rotations: AnyArray
    translations: AnyArray
    scales: AnyArray


class Pose(_Transforms):
    """Each node relative to its parent. It unpacks into its first three arrays.

    Parameters
    ----------
    rotations : (..., N, 4)
    translations : (..., N, 3)
    scales : (..., N, 3)
    morph_weights : (..., M)
        Every node's weights, in node order. None stands for the rig's own, at rest.

    Examples
    --------
    >>> pose = qg.animation.Pose([[1, 0, 0, 0]], [[0, 2, 0]], [[1, 1, 1]], morph_weights=[0.5])
    >>> rotations, translations, scales = pose
    >>> pose._replace(translations=[[0, 3, 0]]).morph_weights
    [0.5]
    """

    _morph_weights: AnyArray = None

    def __new__(
        cls,
        rotations: AnyArray,
        translations: AnyArray,
        scales: AnyArray,
        *,
        morph_weights: AnyArray | None = None,
    ) -> Self:
        pose = super().__new__(cls, rotations, translations, scales)
        pose._morph_weights = morph_weights
        if not is_compiling() and "jax" in sys.modules:
            _register_with_jax()
        return pose

    @property
    def morph_weights(self) -> AnyArray:
        """(..., M), or None."""
        return self._morph_weights

    def _replace(self, **changes: Any) -> Self:
        """A copy with some arrays changed, `morph_weights` among them."""
        weights = changes.pop("morph_weights", self.morph_weights)
        return type(self)(*super()._replace(**changes), morph_weights=weights)

    def __repr__(self) -> str:
        more = "" if self.morph_weights is None else f", morph_weights={self.morph_weights!r}"
        return f"{super().__repr__()[:-1]}{more})"


def check_pose(call: str, pose: object) -> None:
    """Anything with a pose's three arrays will do."""
    if not all(hasattr(pose, name) for name in ("rotations", "translations", "scales")):
        raise TypeError(f"{call}: pose must be a Pose, got {type(pose).__name__}")


def at_offsets(offsets: NDArray[Any]) -> Pose:
    """A skeleton at rest: nothing is turned, scaled or morphed."""
    rotations = np.tile([1.0, 0, 0, 0], (len(offsets), 1))
    return Pose(rotations, offsets, np.ones_like(offsets), morph_weights=np.empty(0))


@cache
def _register_with_jax() -> None:
    """JAX would take a pose for a plain tuple, and lose its weights on the way into `jit`."""
    sys.modules["jax"].tree_util.register_pytree_node(
        Pose,
        lambda pose: ((*pose, pose.morph_weights), None),
        lambda _, parts: Pose(*parts[:3], morph_weights=parts[3]),
    )
