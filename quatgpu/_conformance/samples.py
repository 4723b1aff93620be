"""Inputs for the table. Each sampler gives `count` float64 rows, the hard ones first."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core import to_matrix

Rows: TypeAlias = NDArray[Any]
Sampler: TypeAlias = Callable[[np.random.Generator, int], Rows]


def _turn(angle: float, *axis: float) -> list[float]:
    return [math.cos(angle / 2), *(math.sin(angle / 2) * x / math.hypot(*axis) for x in axis)]


HARD_ROTATIONS = np.array(
    [
        [1, 0, 0, 0],
        [-1, 0, 0, 0],
        *(
            [0, 1, 0, 0],
            [0, 0, -1, 0],
            [0, 0, 0, 1],
            [0, -0.6, 0.8, 0],
            [0, 1, 1, 1],
        ),  # Half turns.
        *([1, 1, 0, 0], [1, 0, 1, 0], [1, 0, -1, 0], [-1, 0, 0, 1]),  # Quarter turns.
        *([0.5, 0.5, 0.5, 0.5], [0.5, -0.5, 0.5, 0.5]),  # Every pivot ties.
        *(_turn(angle, 2, -3, 6) for angle in (1e-18, 1e-9, 1e-4, 2 * math.pi - 1e-6)),
        *(_turn(math.pi + change, 1, 4, -8) for change in (-1e-3, -1e-6, 1e-6, 1e-12)),
        [0.3986, 0.6132, 0.5962, -0.3311],  # Rounded, as in a file.
        *(np.multiply(_turn(2, 1, 2, 3), size) for size in (1e-30, 1e-10, 1e-3, 1e3, 1e10, 1e30)),
    ]
)


def starting_with(hard: ArrayLike, rest: Rows) -> Rows:
    first = np.asarray(hard)[: len(rest)]
    rest[: len(first)] = first
    return rest


def normal(*shape: int, size: float = 1.0) -> Sampler:
    return lambda rng, count: size * rng.normal(size=(count, *shape))


def uniform(low: float, high: float, *shape: int) -> Sampler:
    return lambda rng, count: rng.uniform(low, high, (count, *shape))


def rotations(rng: np.random.Generator, count: int) -> Rows:
    return starting_with(HARD_ROTATIONS, rng.normal(size=(count, 4)))


def quaternions(rng: np.random.Generator, count: int) -> Rows:
    """As `rotations`, but of sizes whose products float32 can hold."""
    moderate = np.abs(np.log10(np.linalg.norm(HARD_ROTATIONS, axis=1))) < 11
    return starting_with(HARD_ROTATIONS[moderate], rng.normal(size=(count, 4)))


def partners(rng: np.random.Generator, count: int) -> Rows:
    """To pair with `rotations`: the same, opposite, and nearly so, then unrelated."""
    hard = len(HARD_ROTATIONS)
    distance = np.resize([0, 0, 1e-15, 1e-9, 1e-7, 1e-4, 1e-2], hard)[:, None]
    distance *= np.linalg.norm(HARD_ROTATIONS, axis=1, keepdims=True)
    near = HARD_ROTATIONS + distance * rng.normal(size=(hard, 4))
    return starting_with(near * np.resize([1, -1], hard)[:, None], rng.normal(size=(count, 4)))


def points(rng: np.random.Generator, count: int) -> Rows:
    sizes = 10 ** rng.uniform(-20, 20, (count, 1))
    return starting_with(np.eye(3), sizes * rng.normal(size=(count, 3)))


def fractions(rng: np.random.Generator, count: int) -> Rows:
    return starting_with([0.25, 0, 1, 0.5, 1e-9], rng.random(count))


def matrices(noise: float) -> Sampler:
    """Scaled rotation matrices, three in four of them off by up to `noise`."""

    def sample(rng: np.random.Generator, count: int) -> Rows:
        exact: Rows = to_matrix(rotations(rng, count), backend="numpy")
        levels = noise * np.resize([0, 1, 1e-2, 1e-4], count)[:, None, None]
        sizes = np.resize([1, 1, 1, 2.5, 1e-30, 1, 1e30], count)[:, None, None]
        noisy: Rows = sizes * (exact + levels * rng.uniform(-1, 1, exact.shape))
        return noisy

    return sample
