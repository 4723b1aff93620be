"""Functions of a quaternion. Each is a complex function, with the unit axis in place of i.

The axis jumps at the real line, so near it each function has a series for its derivatives.
"""

from __future__ import annotations

import math

from ..ir import graph
from ..ir.graph import Value, equal, exponent, power_of_two, product, product_error, rint, where
from ..ir.rows import Quaternion, Vector, choose, dot
from ..numerics import elementary
from ..numerics.elementary import atan2, exp_parts, expm1, log1p, sin_cos, sin_cos_of_part
from ..numerics.precision import is_zero, length, rescaled, split_length, split_scale, unit
from ..numerics.series import cos_sinc, is_nearly_real, is_short, log_of_nearly_real, smoothed
from ..tracing.operation import DIRECTION, FACTOR, NUMBER, QUATERNION, operation
from .core import conjugate, multiply

_LOG_2 = math.log(2)


def _as_complex(q: Quaternion) -> tuple[Vector, Value, Value]:
    """Return (axis, x, y) with q = x + axis y and y >= 0."""
    axis, y = split_length(q.vector)
    return axis, q.scalar, y


def _as_scaled_complex(q: Quaternion) -> tuple[Vector, Value, Value, Value]:
    """Return (axis, x, y, n) with q = (x + axis y) 2ⁿ, and x + i y of a safe size."""
    scaled, n = split_scale(q)
    axis, y = split_length(q.vector, n)
    return axis, scaled.scalar + 0.0, y, n  # Adding zero gives -0.0 the angle 0.


def _from_complex(axis: Vector, x: Value, y: Value) -> Quaternion:
    return Quaternion.of(x, axis * y)


def _with_series(
    q: Quaternion, result: Quaternion, a: Value, b: Value, hyperbolic: bool = False
) -> Quaternion:
    """`result`, which for q = x + axis y is a cos y + axis b sin y, or that with cosh and sinh."""
    square = dot(q.vector, q.vector)
    cosine, sinc = cos_sinc(-square if hyperbolic else square)
    return smoothed(result, is_short(q.vector), Quaternion.of(a * cosine, (b * sinc) * q.vector))


@operation(q=QUATERNION)
def to_polar(q: Quaternion) -> tuple[Value, Vector, Value]:
    axis, x, y, _ = _as_scaled_complex(q)
    return length(q), axis, atan2(y, x)


@operation(norm=NUMBER, axis=DIRECTION, angle=NUMBER)
def from_polar(norm: Value, axis: Vector, angle: Value) -> Quaternion:
    sine, cosine = sin_cos(angle)
    return choose(is_zero(axis), [math.nan] * 4, norm * _from_complex(unit(axis), cosine, sine))


@operation(q=QUATERNION, spreads_nan=True)
def exp(q: Quaternion) -> Quaternion:
    axis, x, y = _as_complex(q)
    (sine, cosine), (n, p) = sin_cos(y), exp_parts(x)
    result = _from_complex(axis, cosine + p * cosine, sine + p * sine)
    return rescaled(_with_series(q, result, 1 + p, 1 + p), n)


def _log_length(q: Quaternion) -> tuple[Value, Value]:
    """Return (k, r) with log |q| = k log 2 + r, where 2k is whole and r is small."""
    scaled, n = split_scale(q)
    (w, v), square = (scaled.scalar, scaled.vector), dot(scaled, scaled)
    doublings = exponent(square * math.sqrt(2))
    # Near 1, the rounding of the square itself would be all that is left.
    near_one = (w - 1) * (w + 1) + dot(v, v)
    excess = where(equal(doublings, 0), near_one, square * power_of_two(-doublings) - 1)
    return n + 0.5 * doublings, 0.5 * log1p(excess)


@operation(q=QUATERNION, spreads_nan=True)
def log(q: Quaternion) -> Quaternion:
    (axis, x, y, _), (k, rest) = _as_scaled_complex(q), _log_length(q)
    near = (q.scalar > 0) & is_nearly_real(q)
    vector = smoothed(axis * atan2(y, x), near, log_of_nearly_real(q).vector)
    return Quaternion.of(k * _LOG_2 + rest, vector)


@operation(q=QUATERNION, spreads_nan=True)
def sqrt(q: Quaternion) -> Quaternion:
    """The larger part comes from a sum that cannot cancel, and the smaller from their product."""
    axis, x, y, n = _as_scaled_complex(q)
    half = rint(0.5 * n)
    odd = power_of_two(n - 2 * half - 1)
    large = graph.sqrt((abs(x) + graph.sqrt(x * x + y * y)) * odd)
    small = y * odd / where(equal(large, 0), 1, large)
    root = _from_complex(axis, where(x < 0, small, large), where(x < 0, large, small))
    scaled, _ = split_scale(q)
    real = graph.sqrt((x + graph.sqrt(dot(scaled, scaled))) * odd)
    return smoothed(root, x > 0, Quaternion.of(real, scaled.vector * (odd / real))) * power_of_two(
        half
    )


def _or_power_of_zero(q: Quaternion, p: Quaternion, result: Quaternion) -> Quaternion:
    """0ᵖ is 1 for p = 0 and 0 for a positive real part. Otherwise there is no answer."""
    vanishing = where(is_zero(p) | (p.scalar > 0), graph.constant(0, p.dtype), math.nan)
    return choose(is_zero(q), (where(is_zero(p), 1, vanishing), *[vanishing] * 3), result)


@operation(q=QUATERNION, t=FACTOR, spreads_nan=True, undefined="q is zero and t is negative")
def power(q: Quaternion, t: Value) -> Quaternion:
    """Whole doublings and half turns are kept apart, so that they cost no digits."""
    (axis, x, y, _), (k, rest) = _as_scaled_complex(q), _log_length(q)
    turns = t * (atan2(y, abs(x)) * (1 / math.tau))
    turns = where(x < 0, (0.5 * t - rint(0.5 * t)) - turns, turns)
    sine, cosine = sin_cos_of_part(turns, 1)

    doublings = product(t, k)
    whole = rint(doublings + t * rest * (1 / _LOG_2))
    n, p = exp_parts(((doublings - whole) + product_error(t, k)) * _LOG_2 + t * rest)
    result = _from_complex(axis, cosine + p * cosine, sine + p * sine)
    result = smoothed(result, is_nearly_real(q), (1 + p) * _turn_of_nearly_real(q, t, axis))
    return _or_power_of_zero(q, Quaternion((t, 0, 0, 0)), rescaled(result, whole + n))


def _turn_of_nearly_real(q: Quaternion, t: Value, axis: Vector) -> Quaternion:
    """(q / |q|)ᵗ. A negative q adds t half turns, whose axis drops out if t is whole."""
    turn = exp(Quaternion.of(0, t * log_of_nearly_real(q).vector))
    sine, cosine = sin_cos_of_part(t, 2)
    return choose(q.scalar < 0, multiply(turn, _from_complex(axis, cosine, sine)), turn)


@operation(q=QUATERNION, p=QUATERNION, undefined="q is zero, or the result overflows")
def quaternion_power(q: Quaternion, p: Quaternion) -> Quaternion:
    return _or_power_of_zero(q, p, exp(multiply(log(q), p)))


def _sinh_cosh(x: Value) -> tuple[Value, Value, Value]:
    """Return (s, c, n) with sinh x = s 2ⁿ and cosh x = c 2ⁿ."""
    (n, p), m = exp_parts(abs(x)), expm1(-2 * abs(x))
    return -graph.sign_of(x) * (m + p * m), (2 + m) * (1 + p), n - 1


@operation(q=QUATERNION, spreads_nan=True)
def sin(q: Quaternion) -> Quaternion:
    axis, x, y = _as_complex(q)
    (sine, cosine), (sinh, cosh, n) = sin_cos(x), _sinh_cosh(y)
    result = rescaled(_from_complex(axis, sine * cosh, cosine * sinh), n)
    return _with_series(q, result, sine, cosine, hyperbolic=True)


@operation(q=QUATERNION, spreads_nan=True)
def cos(q: Quaternion) -> Quaternion:
    axis, x, y = _as_complex(q)
    (sine, cosine), (sinh, cosh, n) = sin_cos(x), _sinh_cosh(y)
    result = rescaled(_from_complex(axis, cosine * cosh, -sine * sinh), n)
    return _with_series(q, result, cosine, -sine, hyperbolic=True)


@operation(q=QUATERNION, spreads_nan=True)
def sinh(q: Quaternion) -> Quaternion:
    axis, x, y = _as_complex(q)
    (sine, cosine), (sinh, cosh, n) = sin_cos(y), _sinh_cosh(x)
    return rescaled(_with_series(q, _from_complex(axis, sinh * cosine, cosh * sine), sinh, cosh), n)


@operation(q=QUATERNION, spreads_nan=True)
def cosh(q: Quaternion) -> Quaternion:
    axis, x, y = _as_complex(q)
    (sine, cosine), (sinh, cosh, n) = sin_cos(y), _sinh_cosh(x)
    return rescaled(_with_series(q, _from_complex(axis, cosh * cosine, sinh * sine), cosh, sinh), n)


def _complex_tanh(x: Value, sine: Value, cosine: Value) -> Vector:
    """(sinh x cosh x + i sine cosine) / (sinh² x + cosine²), with exp |x| divided out."""
    x = x + 0 * x  # Infinity becomes NaN.
    m, decay = expm1(-2 * abs(x)), 2 * elementary.exp(-abs(x))
    below, n = split_scale(Vector((-graph.sign_of(x) * m, decay * cosine)))
    above = Vector((below[0] * (2 + m), below[1] * (decay * sine)))
    return rescaled(above * (1 / dot(below, below)), -n)


def _ratio_with_series(
    q: Quaternion, result: Quaternion, a: Value, b: Value, hyperbolic: bool = False
) -> Quaternion:
    """`result`, which is (a + b τ) / (b + a τ) with τ = tanh(axis y), or that for tan."""
    square = dot(q.vector, q.vector)
    cosine, sinc = cos_sinc(-square if hyperbolic else square)
    above = Quaternion.of(a * cosine, (b * sinc) * q.vector)
    below, n = split_scale(Quaternion.of(b * cosine, ((-a if hyperbolic else a) * sinc) * q.vector))
    ratio = rescaled(multiply(above, conjugate(below)) * (1 / dot(below, below)), -n)
    return smoothed(result, is_short(q.vector), ratio)


@operation(q=QUATERNION, spreads_nan=True)
def tan(q: Quaternion) -> Quaternion:
    axis, x, y = _as_complex(q)
    imaginary, real = _complex_tanh(y, *sin_cos(x))
    return _ratio_with_series(q, _from_complex(axis, real, imaginary), *sin_cos(x), hyperbolic=True)


@operation(q=QUATERNION, spreads_nan=True)
def tanh(q: Quaternion) -> Quaternion:
    axis, x, y = _as_complex(q)
    sinh, cosh, _ = _sinh_cosh(x)
    return _ratio_with_series(q, _from_complex(axis, *_complex_tanh(x, *sin_cos(y))), sinh, cosh)


@operation(q=QUATERNION, spreads_nan=True, undefined="q is zero")
def coth(q: Quaternion) -> Quaternion:
    """tanh, a quarter turn further along the axis."""
    axis, x, y = _as_complex(q)
    (sine, cosine), (sinh, cosh, _) = sin_cos(y), _sinh_cosh(x)
    return _ratio_with_series(q, _from_complex(axis, *_complex_tanh(x, cosine, -sine)), cosh, sinh)
