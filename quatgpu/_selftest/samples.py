"""Inputs for the table. Each sampler gives `count` float64 rows, the hard ones first."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._functions.core import to_matrix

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


def motions(rng: np.random.Generator, count: int) -> Rows:
    m = np.tile(np.eye(4), (count, 1, 1))
    m[:, :3, :3], m[:, :3, 3] = matrices(1e-3)(rng, count), points(rng, count)
    return m


def wide(rng: np.random.Generator, count: int) -> Rows:
    return starting_with(
        [0, 90, 180], rng.choice([-1, 1], count) * 10 ** rng.uniform(-20, 20, count)
    )


def vectors(size: int, reach: float) -> Sampler:
    """Components up to `reach`. The first rows are tiny, or lie along one axis."""

    def sample(rng: np.random.Generator, count: int) -> Rows:
        rows = rng.uniform(-reach, reach, (count, size))
        tiny = rng.normal(size=(6, size)) * 10.0 ** -np.array([[30], [20], [9], [6], [4], [2]])
        return starting_with([*tiny, *(0.5 * np.eye(size))], rows)

    return sample


def near_one(rng: np.random.Generator, count: int) -> Rows:
    offsets = rng.uniform(-1, 1, (count, 4)) * 10 ** rng.uniform(-20, -0.7, (count, 1))
    return starting_with(np.eye(4)[:1], np.eye(4)[0] + offsets)


_HARD_DIRECTIONS = np.array([[2, -3, 6], [1, 1e-3, 0], [0.1, 0.7, -0.3]]).repeat(8, axis=0)


def directions(rng: np.random.Generator, count: int) -> Rows:
    return starting_with(_HARD_DIRECTIONS, points(rng, count))


def rivals(rng: np.random.Generator, count: int) -> Rows:
    """To pair with `directions`: nearly the same and nearly opposite, then unrelated."""
    hard = len(_HARD_DIRECTIONS)
    noise = np.resize([1e-6, 1e-6, 1e-5, 1e-5, 1e-3, 1e-3], hard)[:, None] * rng.normal(
        size=(hard, 3)
    )
    signs = np.resize([3, -3], hard)[:, None]
    return starting_with(signs * (_HARD_DIRECTIONS + noise), points(rng, count))


def track(*shape: int, middle: float = 0) -> Sampler:
    """A whole array of this shape, whatever the count."""
    return lambda rng, _: middle + rng.normal(size=shape)


def clock(count: int, start: float = 0, stop: float = 4) -> Sampler:
    """Unevenly spaced Unix times."""
    return lambda rng, _: 1.7e9 + np.sort(rng.uniform(start, stop, count))


def parents(_rng: np.random.Generator, _count: int) -> Rows:
    """Two trees of ten joints in all, one of them seven deep, in no order."""
    return np.array([3, -1, 0, 1, 2, 9, 5, -1, 7, 4])


def joints(rng: np.random.Generator, _count: int) -> Rows:
    return rng.integers(0, 6, (9, 5))


def joint_matrices(rng: np.random.Generator, _count: int) -> Rows:
    """Two frames of six joints, each near a half turn, where quaternions change sign."""
    m = np.tile(np.eye(4), (2, 6, 1, 1))
    turns = to_matrix(np.eye(4)[1] + 0.2 * rng.normal(size=(2, 6, 4)), backend="numpy")
    m[..., :3, :3] = turns * rng.uniform(0.7, 1.4, (2, 6, 1, 3))
    m[..., :3, 3] = rng.normal(size=(2, 6, 3))
    return m
