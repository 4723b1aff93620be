"""Hierarchies of joints, by pointer jumping.

In each round a joint takes in the transforms of its three nearest ancestors, and then looks four
times as far up. So a skeleton 16 deep takes two launches, however many joints it has.
"""

from __future__ import annotations

from ..ir.graph import Value, equal, is_nan, where
from ..ir.rows import Matrix, Quaternion, Vector, choose, total, undefined_where
from ..numerics.precision import is_zero, unit
from ..tracing.operation import (
    POSITION,
    QUATERNION,
    ROTATION,
    VECTOR,
    Kind,
    Table,
    operation,
    optional,
    table_of,
)
from .core import multiply, relative, rotate, to_matrix
from .geometry import affine_parts, homogeneous

REACH = 4
ROOT, _BROKEN = -1, -2
ANCESTORS = Kind((REACH,), precision="counts")
TRANSFORM = Kind((4, 4))
_BAD_JOINT = "it or an ancestor is zero or not finite, or its parents do not lead to a root"


@operation(parents=table_of(POSITION), parent=POSITION)
def ancestors(parents: Table, parent: Value) -> Vector:
    """A joint's nearest ancestors. The last is its parent in the next round."""
    found = []
    for _ in range(REACH):
        found.append(where((parent >= ROOT) & (parent < parents.length), parent, _BROKEN))
        parent = where(found[-1] >= 0, parents[found[-1]], found[-1])
    return Vector(found)


def _is_unrooted(above: Vector) -> Value:
    return ~equal(above[-1], ROOT)


def _whole_or_nan(q: Quaternion, t: Vector, above: Vector | None) -> tuple[Quaternion, Vector]:
    """The pose, with q at unit length. In the last round, `above` must have reached a root."""
    q = unit(q)
    spoiled = is_nan(total([q.scalar, *t]))
    spoiled = spoiled if above is None else spoiled | _is_unrooted(above)
    return undefined_where(spoiled, q), undefined_where(spoiled, t)


def _attached(
    q: Quaternion, t: Vector, rotations: Table, translations: Table, parent: Value
) -> tuple[Quaternion, Vector]:
    moved = rotate(rotations[parent], t) + translations[parent]
    return choose(parent >= 0, multiply(rotations[parent], q), q), choose(parent >= 0, moved, t)


@operation(
    rotations=ROTATION,
    translations=VECTOR,
    world_rotations=table_of(QUATERNION),
    positions=table_of(VECTOR),
    parent=POSITION,
    spreads_nan=True,
)
def attach(
    rotations: Quaternion,
    translations: Vector,
    world_rotations: Table,
    positions: Table,
    parent: Value,
) -> tuple[Quaternion, Vector]:
    """A joint's world pose from its parent's. One step a joint, where they can be run in order."""
    q, t = _attached(rotations, translations, world_rotations, positions, parent)
    return _whole_or_nan(q, t, None)


@operation(
    rotations=ROTATION,
    translations=VECTOR,
    all_rotations=table_of(ROTATION),
    all_translations=table_of(VECTOR),
    above=ANCESTORS,
    spreads_nan=True,
    undefined=_BAD_JOINT,
)
def forward_kinematics(
    rotations: Quaternion,
    translations: Vector,
    all_rotations: Table,
    all_translations: Table,
    above: Vector,
    last: bool = True,
) -> tuple[Quaternion, Vector]:
    q, t = rotations, translations
    for i in above.components[:-1]:
        q, t = _attached(q, t, all_rotations, all_translations, i)
    return _whole_or_nan(q, t, above if last else None)


@operation(
    rotations=ROTATION,
    positions=VECTOR,
    all_rotations=table_of(ROTATION),
    all_positions=table_of(VECTOR),
    parent=POSITION,
    above=ANCESTORS,
    spreads_nan=True,
    undefined=_BAD_JOINT,
)
def to_local(
    rotations: Quaternion,
    positions: Vector,
    all_rotations: Table,
    all_positions: Table,
    parent: Value,
    above: Vector,
) -> tuple[Quaternion, Vector]:
    q = choose(parent >= 0, relative(all_rotations[parent], rotations), rotations)
    local = rotate(all_rotations[parent], positions - all_positions[parent], True)
    return _whole_or_nan(q, choose(parent >= 0, local, positions), above)


@operation(
    rotations=ROTATION, translations=VECTOR, scales=optional(Kind((3,), precision="follows"))
)
def local_matrix(rotations: Quaternion, translations: Vector, scales: Vector | None) -> Matrix:
    """T R S, as in glTF."""
    linear = to_matrix(rotations)
    if scales is not None:
        linear = Matrix.of(*((x * s for x, s in zip(row, scales)) for row in linear.rows))
    return undefined_where(is_zero(rotations), homogeneous(linear, translations))


def affine_product(a: Matrix, b: Matrix) -> Matrix:
    (linear, shift), columns = affine_parts(a), Matrix.of(*b.rows[:3]).transposed.rows
    turned = Matrix.of(*(linear @ column for column in columns[:3])).transposed
    return homogeneous(turned, linear @ columns[3] + shift)


@operation(
    matrices=TRANSFORM,
    all_matrices=table_of(TRANSFORM),
    above=ANCESTORS,
    spreads_nan=True,
    undefined=_BAD_JOINT,
)
def world_matrices(
    matrices: Matrix, all_matrices: Table, above: Vector, last: bool = True
) -> Matrix:
    m = matrices
    for i in above.components[:-1]:
        m = choose(i >= 0, affine_product(all_matrices[i], m), m)
    spoiled = is_nan(total(m.components[:12]))
    return undefined_where(spoiled | _is_unrooted(above) if last else spoiled, m)


@operation(world=table_of(TRANSFORM), node=POSITION, inverse_bind=Kind((4, 4), precision="follows"))
def joint_matrix(world: Table, node: Value, inverse_bind: Matrix) -> Matrix:
    return affine_product(world[node], inverse_bind)
