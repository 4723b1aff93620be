"""Morph targets: vertices that shift by a weighted sum of fixed amounts."""

from __future__ import annotations

from ..ir.graph import Value, is_nan, iterate
from ..ir.rows import Matrix, Vector, total, undefined_where
from ..tracing.operation import POINT, POSITION, Kind, Table, operation, optional, table_of
from .geometry import affine_parts
from .skeletons import TRANSFORM, joint_matrix
from .skinning import dual_quaternion

_BAD_POSE = "a morph weight or its node's transform is not finite"


def _placed(vertex: Vector, matrix: Matrix | None) -> Vector:
    """A mesh with no skin goes into the world in the same pass."""
    if matrix is not None:
        linear, shift = affine_parts(matrix)
        vertex = linear @ vertex + shift
    return undefined_where(is_nan(total(vertex.components)), vertex)


@operation(
    vertices=POINT,
    shifts=Kind((1, 3)),
    morph_weights=Kind((1,)),
    matrix=optional(TRANSFORM),
    spreads_nan=True,
    undefined=_BAD_POSE,
)
def morph(vertices: Vector, shifts: Matrix, morph_weights: Vector, matrix: Matrix | None) -> Vector:
    """Reshape it for the number of targets. `shifts` has a row for each."""
    for shift, weight in zip(shifts.rows, morph_weights, strict=True):
        vertices = vertices + shift * weight
    return _placed(vertices, matrix)


@operation(
    vertices=POINT,
    span=Kind((2,), precision="counts"),
    targets=table_of(POSITION),
    shifts=table_of(Kind((3,))),
    morph_weights=table_of(Kind(())),
    matrix=optional(TRANSFORM),
    spreads_nan=True,
    undefined=_BAD_POSE,
)
def morph_by_list(
    vertices: Vector,
    span: Vector,
    targets: Table,
    shifts: Table,
    morph_weights: Table,
    matrix: Matrix | None,
) -> Vector:
    """For any number of targets. A vertex's own entries are a span of `targets` and `shifts`."""

    def step(i: Value, *vertex: Value) -> list[Value]:
        return [i + 1, *(Vector(vertex) + shifts[i] * morph_weights[targets[i]])]

    _, *morphed = iterate(step, [span[0], *vertices], lambda i, *_: i < span[1])
    return _placed(Vector(morphed), matrix)


@operation(world=table_of(TRANSFORM), node=POSITION, inverse_bind=Kind((4, 4), precision="follows"))
def joint_dual_quaternion(world: Table, node: Value, inverse_bind: Matrix) -> Vector:
    """Two steps of skinning as one, which leaves a launch for the morph."""
    return dual_quaternion(joint_matrix(world, node, inverse_bind))
