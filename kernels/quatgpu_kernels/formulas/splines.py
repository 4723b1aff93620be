"""Rotation splines: between two keys, the rotation vector from the first is a cubic in time."""

from __future__ import annotations

from ..ir.graph import INDEX, Value, cast, constant
from ..ir.rows import Matrix, Quaternion, Vector, cross, dot
from ..numerics.precision import unit
from ..tracing.operation import EXACT, ROTATION, VECTOR, Kind, Table, operation, table_of
from .core import multiply
from .jacobians import stumpff, turn_and_jacobian
from .times import elapsed, place_among


@operation(rotvec=VECTOR, rate=VECTOR, spreads_nan=True)
def coasting_acceleration(rotvec: Vector, rate: Vector) -> Vector:
    """The body's angular acceleration while its rotation vector changes at a constant rate.

    That is J' rate, for the right Jacobian J = I - c₂ [rotvec] + c₃ [rotvec]².
    """
    c3, c4, c5 = (stumpff(dot(rotvec, rotvec), k) for k in (3, 4, 5))
    across = cross(rotvec, rate)
    growing = (c3 - 2 * c4) * across + (3 * c5 - c4) * cross(rotvec, across)
    return dot(rotvec, rate) * growing + c3 * cross(rate, across)


@operation(
    keys=table_of(ROTATION),
    cubics=table_of(Kind((3, 3), precision="follows")),
    times=table_of(EXACT),
    at=EXACT,
    spreads_nan=True,
)
def rotation_spline(
    keys: Table, cubics: Table, times: Table, at: Value, order: int = 0
) -> Quaternion | Vector:
    """The rotation, or the body's angular velocity or acceleration. The end cubics extrapolate.

    A cubic's rows are the turn to the next key, and how far its slope differs from that at each
    end, with the segment as the unit of time. In that form it meets the next key exactly.
    """
    key, _ = place_among(times, at, constant(0, INDEX), times.length - 1)
    cubic: Matrix = cubics[key]
    whole, early, late = cubic.rows
    span = elapsed(times[key], times[key + 1])
    s, pace = cast(elapsed(times[key], at) / span, whole.dtype), cast(1 / span, whole.dtype)
    rotvec = s * whole + (s * (1 - s)) * ((1 - s) * early - s * late)
    rate = pace * (whole + ((1 - s) * (1 - 3 * s)) * early + (s * (3 * s - 2)) * late)
    bend = (pace * pace) * ((6 * s - 4) * early + (6 * s - 2) * late)
    turn, left = turn_and_jacobian(rotvec)
    if order == 0:
        return unit(multiply(keys[key], turn))
    right = left._replace(b=-left.b)
    if order == 1:
        return right @ rate
    return right @ bend + coasting_acceleration(rotvec, rate)
