"""Scans along a track. Each takes the axis as a negative number."""

from __future__ import annotations

import math

from ..ir.folds import at_start, previous, scan
from ..ir.graph import FLOAT64, Value, cast, constant, equal, frozen, rarely, sign_of, where
from ..ir.rows import Quaternion, Vector, choose, dot
from ..numerics.elementary import scaled_sin_cos
from ..numerics.precision import SAFE_SQUARE, rescaled, unit, well_scaled
from ..numerics.sums import split_unless_zero
from ..tracing.operation import EXACT, QUATERNION, ROTATION, VECTOR, operation
from .angles import from_rotvec
from .core import multiply
from .times import elapsed, interval

_ONE = (1, 0, 0, 0)

#: A quaternion and the power of two that scales it.
_Scaled = tuple[Quaternion, Value]
#: A stretch of a track: its first and its last rotation, the sign that the last must get if the
#: first keeps its own, and a number that is positive if it has any rotation.
_Stretch = tuple[Quaternion, Quaternion, Value, Value]


def _multiply_scaled(earlier: _Scaled, later: _Scaled) -> _Scaled:
    """A product of neighbours may overflow where no product from the start does."""
    (p, m), (q, n) = earlier, later
    (safe_p, i), (safe_q, j) = split_unless_zero(p), split_unless_zero(q)
    slow, k = split_unless_zero(multiply(safe_p, safe_q))
    usual = multiply(p, q)
    square = dot(usual, usual)
    is_safe = (square >= 1 / SAFE_SQUARE) & (square <= SAFE_SQUARE)
    *product, power = rarely(~is_safe, [*slow, (m + n) + (i + j + k)], [*usual, m + n])
    return Quaternion(product), power


@operation(q=QUATERNION, spreads_nan=True)
def cumulative_product(q: Quaternion, axis: int) -> Quaternion:
    product, n = scan(_multiply_scaled, (q, constant(0, q.dtype)), (_ONE, 0), axis)
    return Quaternion(rarely(~equal(n, 0), rescaled(product, n).components, product.components))


def _join(earlier: _Stretch, later: _Stretch) -> _Stretch:
    """Zero and NaN point away from nothing, so a stretch with no rotation changes no sign."""
    (first, before, sign, found), (after, last, later_sign, later_found) = earlier, later
    return (
        choose(found > 0, first, after),
        choose(later_found > 0, last, before),
        sign * later_sign * sign_of(dot(before, after)),
        where(later_found > 0, later_found, found),
    )


@operation(q=QUATERNION)
def make_continuous(q: Quaternion, axis: int) -> Quaternion:
    rotation = well_scaled(q.map(frozen))
    own = (rotation, rotation, constant(1, q.dtype), dot(rotation, rotation))
    return q * scan(_join, own, ([0] * 4, [0] * 4, 1, 0), axis)[2]


def _turn(rates: Vector, start: Value, end: Value, tick: Value) -> Quaternion:
    """From the sum of a step's two rates. It is nearly always short, and then needs no root."""

    def half_turn(span: Value) -> Vector:
        return rates * cast(0.25 * tick * span, rates.dtype)

    span = elapsed(start, end)
    half = half_turn(span)
    square = dot(half, half)
    sinc, cosine = scaled_sin_cos(constant(1, half.dtype), square)
    short = Quaternion.of(cosine, sinc * half)
    # At the first entry the span is zero, so only a rate that is not finite needs more care there.
    careful = from_rotvec(choose(at_start(), (0, 0, 0), 2 * half_turn(interval(start, end))))
    is_short = (square <= (math.pi / 4) ** 2) & (span >= 0)
    return Quaternion(rarely(~is_short, careful.components, short.components))


@operation(
    q0=ROTATION,
    omega=VECTOR,
    times=EXACT,
    tick=EXACT,
    spreads_nan=True,
    undefined="the times go backwards or are not finite, or a step's angle overflows",
)
def integrate(
    q0: Quaternion, omega: Vector, times: Value, tick: Value, frame: str, axis: int
) -> Quaternion:
    def then(earlier: Quaternion, later: Quaternion) -> Quaternion:
        """Rounding changes the length, but so slowly that only float32 can ever leave the range."""
        product = multiply(earlier, later) if frame == "body" else multiply(later, earlier)
        return product if product.dtype == FLOAT64 else well_scaled(product)

    turn = _turn(previous(omega) + omega, previous(times), times, tick)
    return unit(scan(then, turn, _ONE, axis, start=q0))
