"""The finite groups of rotations, and reduction by them. Quaternions here are x, y, z, w.

Members come in SciPy's order, so that an index into a group means the same in both libraries.
"""

from __future__ import annotations

import itertools
import math
import re

import numpy as np

import quatgpu as qg

from .._typing import AnyArray, Floats
from . import arrays, kernels

# How many candidates `reduce` scores at once.
_BLOCK = 1 << 20


def _tetrahedral() -> Floats:
    thirds = [(1, y, z, w) for w in (1, -1) for y in (-1, 1) for z in (-1, 1)]
    return np.vstack([np.eye(4), 0.5 * np.array(thirds)])


def _octahedral() -> Floats:
    quarters = np.column_stack([np.vstack([np.eye(3), -np.eye(3)[::-1]]), np.ones(6)])
    edges = [(0, 1, 1, 0), (0, -1, 1, 0), (1, 0, 1, 0), (-1, 0, 1, 0), (1, 1, 0, 0), (-1, 1, 0, 0)]
    return np.vstack([_tetrahedral(), quarters, edges])


def _icosahedral() -> Floats:
    """The even permutations of (±1, ±1/φ, ±φ, 0), each with its first non-zero number positive."""
    golden = (1 + math.sqrt(5)) / 2
    numbers = [1, 1 / golden, golden, -1, -1 / golden, -golden, 0]
    members = [
        tuple(signed[i] for i in order)
        for signed in itertools.product((0, 3), (1, 4), (2, 5), (6,))
        for order in itertools.permutations(range(4))
        if sum(a > b for a, b in itertools.combinations(order, 2)) % 2 == 0
    ]
    rows = np.take(numbers, sorted(members))
    return np.vstack([_tetrahedral(), rows[np.where(rows[:, 0], rows[:, 0], rows[:, 1]) > 0]])


def _about_axis(count: int, axis: int, dihedral: bool) -> Floats:
    angles, zero = np.pi * np.arange(count) / count, np.zeros(count)
    turns = np.column_stack([np.sin(angles), zero, zero, np.cos(angles)])
    if dihedral:  # As in SciPy, these turn the short way.
        turns[2 * np.arange(count) > count] *= -1
    flips = np.column_stack([zero, np.cos(angles), np.sin(angles), zero])
    rows = np.vstack([turns, flips] if dihedral else [turns])
    return np.column_stack([np.roll(rows[:, :3], axis, 1), rows[:, 3]])


def quaternions(group: str, axis: str) -> Floats:
    """A group's members, not at unit length."""
    if not isinstance(group, str) or not re.fullmatch(r"[IOT]|[CD]0*[1-9]\d*", group):
        raise ValueError(f"group must be 'I', 'O', 'T', 'Dn' or 'Cn' with n >= 1, got {group!r}")
    if axis not in tuple("xyzXYZ"):
        raise ValueError(f"axis must be 'X', 'Y' or 'Z', got {axis!r}")
    if group in "IOT":
        return {"I": _icosahedral, "O": _octahedral, "T": _tetrahedral}[group]()
    return _about_axis(int(group[1:]), "xyz".index(axis.lower()), group[0] == "D")


def reduce(p: AnyArray, left: AnyArray, right: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    """For each p the least turn l p r, and the indices of l and r, with at least one axis."""
    lefts, rights = (qg.to_host(side).reshape(-1, 4) for side in (left, right))
    if not (len(lefts) and len(rights)):
        raise ValueError("left and right must not be empty")
    # The scalar part of l p r is that of p (r l), and so one dot product for each pair.
    pairs = qg.multiply(rights, lefts[:, None], scalar_first=False).reshape(-1, 4)
    table = arrays.beside(p, pairs.T * np.array([[-1], [-1], [-1], [1]]))
    rows, step = p.reshape(-1, 4), max(1, _BLOCK // len(pairs))
    starts = range(0, max(rows.shape[0], 1), step)
    best = arrays.concatenate([abs(rows[i : i + step] @ table).argmax(-1) for i in starts])
    best = best.reshape(tuple(p.shape[:-1]) or (1,))
    i, j = best // len(rights), best % len(rights)
    turned = qg.multiply(arrays.beside(p, lefts)[i], p, scalar_first=False)
    reduced = kernels.compose(turned, arrays.beside(p, rights)[j], scalar_first=False)
    return reduced.reshape(tuple(p.shape)), i, j
