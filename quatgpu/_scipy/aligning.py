"""`Rotation.align_vectors`: one pair, or one pair of infinite weight, is met exactly."""

from __future__ import annotations

from typing import Any

import numpy as np

import quatgpu as qg

from .._io.notices import warn
from . import kernels
from .arrays import with_rows

_XYZW: dict[str, Any] = {"scalar_first": False}


def _about_primary(a: Any, b: Any, weights: Any, primary: int) -> Any:
    """The shortest turn for the primary pair, and then the best twist about it for the others."""
    axis = a[primary]
    if isinstance(a, np.ndarray) and not (axis.any() and b[primary].any()):
        raise ValueError("a pair that must be met exactly cannot have a vector of zero")
    swing = qg.from_two_vectors(b[primary], axis, **_XYZW)
    if a.shape[0] == 1:
        return swing
    x, y = (qg.to_host(kernels.across(v, axis)) for v in (qg.rotate(swing, b, **_XYZW), a))
    direction = qg.to_host(axis) / np.linalg.norm(qg.to_host(axis))
    angle = np.arctan2(weights @ np.cross(x, y) @ direction, weights @ (x * y).sum(axis=1))
    return qg.multiply(qg.from_axis_angle(axis, float(angle), **_XYZW), swing, **_XYZW)


def _curvatures(a: Any, b: Any, weights: Any) -> tuple[Any, Any]:
    """The loss's second derivatives at its least, smallest first, and their axes as columns."""
    u, sizes, v = np.linalg.svd(np.nan_to_num((weights * qg.to_host(a).T) @ qg.to_host(b)))
    sizes[2] *= np.sign(np.linalg.det(u @ v))
    return np.roll(sizes, 1) + np.roll(sizes, -1), u


def align_vectors(a: Any, b: Any, weights: Any, sensitivity: bool) -> tuple[Any, ...]:
    a, b = (
        x[None] if len(x.shape) == 1 else x for x in (with_rows("a", a, 3), with_rows("b", b, 3))
    )
    if len(a.shape) != 2 or a.shape != b.shape:
        raise ValueError(
            f"a and b must both have shape (3,) or (N, 3), got {a.shape} and {b.shape}"
        )
    weights = np.ones(a.shape[0]) if weights is None else qg.to_host(weights).astype(float)
    if weights.shape != tuple(a.shape[:1]):
        raise ValueError(f"weights must have shape ({a.shape[0]},), got {weights.shape}")
    if (weights < 0).any() or np.isinf(weights).sum() > 1:
        raise ValueError("weights must not be negative, and only one may be infinite")

    exact = np.isinf(weights)
    weights[exact] = 0
    if exact.any() or len(weights) == 1:
        if sensitivity:
            raise ValueError("there is no sensitivity for one pair, or with an infinite weight")
        q = _about_primary(a, b, weights, int(exact.argmax()))
    else:
        q = kernels.as_from_matrix(qg.align(b, a, weights=weights, **_XYZW), **_XYZW)
        if isinstance(a, np.ndarray) or sensitivity:
            curvatures, axes = _curvatures(a, b, weights)
            if curvatures[0] <= 1e-15 * curvatures[1]:
                warn("these vectors do not fix one best rotation")
    distance = np.sqrt(qg.to_host(kernels.squared_miss(q, a, b, weights, **_XYZW)).sum())
    if not sensitivity:
        return q, distance
    with np.errstate(divide="ignore", invalid="ignore"):
        return q, distance, (axes * (weights.mean() / curvatures)) @ axes.T + 0 * distance
