"""Hierarchies of joints.

A formula gets its own joint's row, and as tables the rows of all the joints of that frame. With a
`reach` it takes in only so many joints, and the next round looks that many times as far up.
"""

from __future__ import annotations

from ..ir.graph import Value, equal, is_nan
from ..ir.rows import Matrix, Pose, Quaternion, Vector, choose, total, undefined_where
from ..numerics.precision import unit
from ..tracing.operation import (
    POSITION,
    ROTATION,
    VECTOR,
    Kind,
    Table,
    operation,
    optional,
    table_of,
)
from ..tracing.trees import ROOT, ancestor, scan_tree
from .core import to_matrix
from .geometry import affine_parts, homogeneous
from .rigid import chain, finished, seen_from

TRANSFORM = Kind((4, 4))
SCALES = optional(Kind((3,), precision="follows"))
_LINKS = {"parent": POSITION, "parents": table_of(POSITION)}
_BAD_JOINT = "it or an ancestor is zero or not finite, or its parents do not lead to a root"


@operation(parent=POSITION, parents=table_of(POSITION))
def ancestors(parent: Value, parents: Table, reach: int | None = None) -> Value:
    """The parents of the next round."""
    return ancestor(parent, parents, reach)


@operation(
    rotations=ROTATION,
    translations=VECTOR,
    all_rotations=table_of(ROTATION),
    all_translations=table_of(VECTOR),
    **_LINKS,
    spreads_nan=True,
    undefined=_BAD_JOINT,
)
def forward_kinematics(
    rotations: Quaternion,
    translations: Vector,
    all_rotations: Table,
    all_translations: Table,
    parent: Value,
    parents: Table,
    reach: int | None = None,
    last: bool = True,
) -> tuple[Quaternion, Vector]:
    def term(i: Value) -> Pose:
        return Pose.of(unit(all_rotations[i]), all_translations[i])

    own = Pose.of(unit(rotations), translations)
    world, is_rooted = scan_tree(chain, own, term, parent, parents, reach)
    world = undefined_where(~is_rooted, finished(world)) if last else finished(world)
    return world.rotation, world.translation


@operation(
    rotations=ROTATION,
    positions=VECTOR,
    all_rotations=table_of(ROTATION),
    all_positions=table_of(VECTOR),
    parent=POSITION,
    end=optional(POSITION),
    spreads_nan=True,
    undefined=_BAD_JOINT,
)
def to_local(
    rotations: Quaternion,
    positions: Vector,
    all_rotations: Table,
    all_positions: Table,
    parent: Value,
    end: Value | None,
) -> tuple[Quaternion, Vector]:
    """`end` is from `ancestors`, for parents that have not been checked."""
    own = Pose.of(rotations, positions)
    above = Pose.of(all_rotations[parent], all_positions[parent])
    local = finished(choose(parent >= 0, seen_from(above, own), own))
    local = local if end is None else undefined_where(~equal(end, ROOT), local)
    return local.rotation, local.translation


def _local_matrix(q: Quaternion, translation: Vector, scales: Vector | None) -> Matrix:
    """The top three rows of T R S, as in glTF."""
    rows = to_matrix(q).rows
    if scales is not None:
        rows = [Vector(x * scale for x, scale in zip(row, scales)) for row in rows]
    return Matrix.of(*((*row, shift) for row, shift in zip(rows, translation)))


def _top_rows(m: Matrix) -> Matrix:
    return Matrix.of(*m.rows[:3])


def _product(a: Matrix, b: Matrix) -> Matrix:
    """The top three rows of a b."""
    (linear, shift), columns = affine_parts(a), _top_rows(b).transposed.rows
    *turned, moved = (linear @ column for column in columns)
    return Matrix.of(*turned, moved + shift).transposed


def affine_product(a: Matrix, b: Matrix) -> Matrix:
    return homogeneous(*affine_parts(_product(a, b)))


def _whole_or_nan(m: Matrix, is_rooted: Value, last: bool) -> Matrix:
    spoiled = is_nan(total(m.components))
    return undefined_where(spoiled | ~is_rooted if last else spoiled, homogeneous(*affine_parts(m)))


@operation(
    rotations=ROTATION,
    translations=VECTOR,
    scales=SCALES,
    all_rotations=table_of(ROTATION),
    all_translations=table_of(VECTOR),
    all_scales=table_of(SCALES),
    **_LINKS,
    spreads_nan=True,
    undefined=_BAD_JOINT,
)
def world_matrices(
    rotations: Quaternion,
    translations: Vector,
    scales: Vector | None,
    all_rotations: Table,
    all_translations: Table,
    all_scales: Table | None,
    parent: Value,
    parents: Table,
    reach: int | None = None,
    last: bool = True,
) -> Matrix:
    def term(i: Value) -> Matrix:
        stretch = None if all_scales is None else all_scales[i]
        return _local_matrix(all_rotations[i], all_translations[i], stretch)

    own = _local_matrix(rotations, translations, scales)
    return _whole_or_nan(*scan_tree(_product, own, term, parent, parents, reach), last)


@operation(
    matrices=TRANSFORM,
    all_matrices=table_of(TRANSFORM),
    **_LINKS,
    spreads_nan=True,
    undefined=_BAD_JOINT,
)
def chained_matrices(
    matrices: Matrix,
    all_matrices: Table,
    parent: Value,
    parents: Table,
    reach: int | None = None,
    last: bool = True,
) -> Matrix:
    """The later rounds of `world_matrices`."""

    def term(i: Value) -> Matrix:
        return _top_rows(all_matrices[i])

    own = _top_rows(matrices)
    return _whole_or_nan(*scan_tree(_product, own, term, parent, parents, reach), last)


@operation(world=table_of(TRANSFORM), node=POSITION, inverse_bind=Kind((4, 4), precision="follows"))
def joint_matrix(world: Table, node: Value, inverse_bind: Matrix) -> Matrix:
    return affine_product(world[node], inverse_bind)
