"""Davenport angles: Euler's three, about any axes of which each is normal to the next."""

from __future__ import annotations

import math
import operator
from functools import reduce
from itertools import pairwise

from ..ir.graph import Value, sign_of, where
from ..ir.rows import Matrix, Quaternion, Vector, cross, dot, undefined_where
from ..numerics.elementary import atan2
from ..numerics.precision import epsilon, unit, well_scaled
from ..tracing.operation import ROTATION, VECTOR, Kind, operation
from .angles import from_axis_angle, to_euler
from .core import multiply

#: How far from zero the cosine between two neighbouring axes may be.
NEARLY_NORMAL = 1e-7
_NOT_NORMAL = "an axis is zero, or is not normal to the next"


def _directions(axes: Matrix) -> list[Vector]:
    """Unit axes, or NaN if one is not normal to the next."""
    units = [unit(well_scaled(axis)) for axis in axes.rows]
    limit = max(NEARLY_NORMAL, 4 * epsilon(axes))
    skewed = [~(abs(dot(a, b)) <= limit) for a, b in pairwise(units)]
    return [undefined_where(reduce(operator.or_, skewed), n) for n in units] if skewed else units


@operation(axes=Kind((3, 3)), angles=VECTOR, spreads_nan=True, undefined=_NOT_NORMAL)
def from_davenport(
    axes: Matrix, angles: Vector, intrinsic: bool = False, degrees: bool = False
) -> Quaternion:
    turns = [from_axis_angle(n, angle, degrees) for n, angle in zip(_directions(axes), angles)]
    return reduce(multiply, turns if intrinsic else turns[::-1])


@operation(q=ROTATION, axes=Kind((3, 3)), spreads_nan=True, undefined=_NOT_NORMAL)
def as_davenport(
    q: Quaternion, axes: Matrix, intrinsic: bool = False, degrees: bool = False
) -> tuple[Vector, Value]:
    """The angles, and how many radians they are from gimbal lock (Bernardes and Viollet, 2022).

    A turn about the middle axis brings the last onto the first. What is then left is an Euler
    sequence x, y, x in the frame of the first two axes.
    """
    first, middle, last = _directions(axes)[:: -1 if intrinsic else 1]
    sign = sign_of(dot(last, cross(first, middle)))
    middle = sign * middle
    normal = cross(first, middle)
    offset = atan2(abs(dot(last, normal)), dot(last, first))
    turned = multiply(from_axis_angle(middle, offset), q)
    local = Quaternion.of(turned.scalar, Matrix.of(first, middle, normal) @ turned.vector)
    a, b, c = to_euler(local, "XYX" if intrinsic else "xyx")
    angles = Vector((a, sign * (b - offset), c))
    return angles * (180 / math.pi if degrees else 1), where(b < math.pi / 2, b, math.pi - b)
