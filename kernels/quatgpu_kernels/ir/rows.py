"""One row as a formula sees it: a vector, a quaternion, a pose or a matrix of `Value`s."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Self, TypeVar

from . import graph
from .graph import DType, Number, Value


class Row:
    """Components that add, subtract and scale together."""

    def __init__(self, components: Iterable[Number]) -> None:
        numbers = list(components)
        self.dtype: DType = next(x.dtype for x in numbers if isinstance(x, Value))
        self.components = tuple(graph.constant(x, self.dtype) for x in numbers)
        #: `dot(self, self)`, where that was worked out on the way to this row.
        self.known_square: Value | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.components),)

    @property
    def scalar_last(self) -> Sequence[Value]:
        """The components as they lie in memory under `scalar_first=False`."""
        return self.components

    def like(self, components: Iterable[Number]) -> Self:
        """A row of the same class and shape. Python numbers take this row's type."""
        typed = (x if isinstance(x, Value) else graph.constant(x, self.dtype) for x in components)
        return type(self)(typed)

    def map(self, function: Callable[[Value], Value]) -> Self:
        changed = self.like(map(function, self))
        return self if changed.components == self.components else changed

    def __iter__(self) -> Iterator[Value]:
        return iter(self.components)

    def __getitem__(self, index: int) -> Value:
        return self.components[index]

    def __add__(self, other: Self) -> Self:
        return self.like(map(operator.add, self, other))

    def __sub__(self, other: Self) -> Self:
        return self.like(map(operator.sub, self, other))

    def __neg__(self) -> Self:
        return self.map(operator.neg)

    def __mul__(self, factor: Number) -> Self:
        return self.map(lambda x: x * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Number) -> Self:
        return self.map(lambda x: x / divisor)


class Vector(Row):
    """A column vector of any length."""


class Quaternion(Row):
    """w, x, y, z, whatever the order in memory."""

    @classmethod
    def of(cls, scalar: Number, vector: Vector) -> Quaternion:
        return cls((scalar, *vector))

    @property
    def scalar(self) -> Value:
        return self[0]

    @property
    def vector(self) -> Vector:
        return Vector(self.components[1:])

    @property
    def scalar_last(self) -> Sequence[Value]:
        return (*self.vector, self.scalar)


def _scalar_first(stored: Sequence[Value], scalar_first: bool) -> Sequence[Value]:
    return stored if scalar_first else (stored[3], *stored[:3])


class Pose(Row):
    """A translation and then a quaternion. It takes p to R p + t."""

    def __init__(self, components: Iterable[Number]) -> None:
        super().__init__(components)
        self.translation = Vector(self.components[:3])
        self.rotation = Quaternion(self.components[3:])

    @classmethod
    def of(cls, rotation: Quaternion, translation: Vector) -> Pose:
        pose = cls((*translation, *rotation))
        pose.rotation.known_square = rotation.known_square
        return pose

    @classmethod
    def stored(cls, values: Sequence[Value], dtype: DType, scalar_first: bool) -> Pose:
        """From its components in memory."""
        ordered = (*values[:3], *_scalar_first(values[3:], scalar_first))
        return cls(graph.cast(x, dtype) for x in ordered)

    @property
    def scalar_last(self) -> Sequence[Value]:
        return (*self.translation, *self.rotation.scalar_last)


class DualQuaternion(Row):
    """The real part and then the dual part."""

    def __init__(self, components: Iterable[Number]) -> None:
        super().__init__(components)
        self.real, self.dual = Quaternion(self.components[:4]), Quaternion(self.components[4:])

    @classmethod
    def of(cls, real: Quaternion, dual: Quaternion) -> DualQuaternion:
        return cls((*real, *dual))

    @classmethod
    def stored(cls, values: Sequence[Value], dtype: DType, scalar_first: bool) -> DualQuaternion:
        """From its components in memory."""
        parts = (_scalar_first(part, scalar_first) for part in (values[:4], values[4:]))
        return cls(graph.cast(x, dtype) for part in parts for x in part)

    @property
    def scalar_last(self) -> Sequence[Value]:
        return (*self.real.scalar_last, *self.dual.scalar_last)


class Matrix(Row):
    """Entries, row by row."""

    def __init__(self, components: Iterable[Number], width: int) -> None:
        super().__init__(components)
        self.width = width

    @classmethod
    def of(cls, *rows: Iterable[Number]) -> Self:
        entries = [x for row in rows for x in row]
        return cls(entries, len(entries) // len(rows))

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.components) // self.width, self.width)

    def like(self, components: Iterable[Number]) -> Self:
        return type(self)(Vector(self).like(components), self.width)

    @property
    def rows(self) -> list[Vector]:
        starts = range(0, len(self.components), self.width)
        return [Vector(self.components[i : i + self.width]) for i in starts]

    @property
    def transposed(self) -> Matrix:
        return Matrix.of(*zip(*self.rows))

    def __matmul__(self, v: Row) -> Vector:
        return Vector(dot(row, v) for row in self.rows)


class QuaternionMap(Matrix):
    """A 4x4 matrix that acts on quaternions, so its rows and columns share their memory order."""

    @property
    def scalar_last(self) -> Sequence[Value]:
        return [self.rows[i][j] for i in (1, 2, 3, 0) for j in (1, 2, 3, 0)]


AnyRow = TypeVar("AnyRow", bound=Row)


def total(terms: Sequence[Value]) -> Value:
    """Sum in pairs, which rounds less and pipelines better than a chain."""
    half = (len(terms) + 1) // 2
    return terms[0] if len(terms) == 1 else total(terms[:half]) + total(terms[half:])


def dot(a: Row, b: Row) -> Value:
    if a is b and a.known_square is not None:
        return a.known_square
    return total([x * y for x, y in zip(a, b, strict=True)])


def cross(a: Vector, b: Vector) -> Vector:
    return Vector(a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1)))


def choose(condition: Value, if_true: Iterable[Number], if_false: AnyRow) -> AnyRow:
    """`where` for whole rows."""
    return if_false.like(graph.where(condition, a, b) for a, b in zip(if_true, if_false))


def choose_rarely(condition: Value, slow: AnyRow, usual: AnyRow) -> AnyRow:
    """`rarely` for whole rows. The condition has often needed the square, so that comes along."""
    sides = ([*row, dot(row, row)] for row in (slow, usual))
    *components, square = graph.rarely(condition, *sides)
    chosen = usual.like(components)
    chosen.known_square = square
    return chosen


def undefined_where(condition: Value, row: AnyRow) -> AnyRow:
    return row.map(lambda x: graph.where(condition, float("nan"), x))
