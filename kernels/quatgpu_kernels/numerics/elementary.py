"""Elementary functions: the ops that formulas call, and their polynomial forms.

NumPy has its own. The compiled back ends use the polynomials, which vectorise, need no maths
library, and keep float64 out of float32 kernels.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce

import numpy as np

from ..ir.graph import (
    Value,
    apply,
    clamp,
    constant,
    copysign,
    equal,
    exponent,
    frozen,
    iterate,
    power_of_two,
    product,
    product_error,
    rarely,
    rint,
    surrogate,
    where,
)
from . import coefficients
from .precision import exact_sum, scale_by_power

_TURNS_PER_RADIAN = Fraction(coefficients.TURNS_PER_RADIAN, 2**1280)
_LOG_2 = Fraction("0.6931471805599453094172321214581765680755")


def sin_cos(x: Value) -> tuple[Value, Value]:
    return apply("sin", x), apply("cos", x)


def atan2(y: Value, x: Value) -> Value:
    return apply("atan2", y, x)


def exp(x: Value) -> Value:
    return apply("exp", x)


def expm1(x: Value) -> Value:
    return apply("expm1", x)


def log(x: Value) -> Value:
    return apply("log", x)


def log1p(x: Value) -> Value:
    return apply("log1p", x)


def polynomial(x: Value, table: Mapping[int, Sequence[float]]) -> Value:
    """Horner's rule for the largest terms, which rounds least, and Estrin's for a long tail.

    Estrin's pairs do not wait for each other.
    """
    terms, power = [constant(c, x.dtype) for c in table[x.dtype.itemsize]], x
    leading, terms = (terms[:1], terms[1:]) if len(terms) > 5 else (terms[:-1], terms[-1:])
    while len(terms) > 1:
        pairs = [b * power + a for a, b in zip(terms[::2], terms[1::2])]
        terms, power = pairs + terms[2 * len(pairs) :], power * power
    return reduce(lambda result, term: result * x + term, reversed(leading), terms[0])


def sin_cos_of_part(x: Value, full_turn: float) -> tuple[Value, Value]:
    """Sine and cosine where `full_turn` is a whole number, so that right angles are exact."""
    x = _rounded(x)
    if full_turn != 1:
        (x,) = rarely(abs(x) > 2.0**16, [_remainder(x, full_turn)], [x])
    right_angles = rint(x * (4 / full_turn))
    rest = x - right_angles * (full_turn / 4)
    return _turned(right_angles, rest * (math.tau / full_turn))


def _rounded(x: Value) -> Value:
    """Fused into a reduction, a product would differ from the one that chose the quadrant."""
    return product(*x.args) if x.op == "mul" else x


def _remainder(x: Value, period: float) -> Value:
    """Exactly x less whole periods. Each round removes as many digits as the type has."""

    def step(rest: Value) -> list[Value]:
        periods = rint(rest / period)
        return [(rest - product(periods, period)) - product_error(periods, period)]

    (rest,) = iterate(step, [x], lambda rest: abs(rest) > period)
    return surrogate(rest, rest + (x - frozen(x)))


def scaled_sin_cos(scaled: Value, square: Value) -> tuple[Value, Value]:
    """k sin(x) and cos(x), from k x and x², for |x| <= π/4."""
    sine = scaled + scaled * square * polynomial(square, coefficients.SINE)
    return sine, 1 + square * (square * polynomial(square, coefficients.COSINE) - 0.5)


def _turned(right_angles: Value, x: Value) -> tuple[Value, Value]:
    """Sine and cosine of some right angles plus x, for |x| <= π/4."""
    sine, cosine = scaled_sin_cos(x, x * x)
    k = right_angles - 4 * rint(right_angles * 0.25)
    sine_k, cosine_k = k * (2 - abs(k)), 1 - abs(k)
    return sine * cosine_k + cosine * sine_k, cosine * cosine_k - sine * sine_k


def _pieces(number: Fraction, bits: Sequence[int]) -> list[float]:
    """Floats with so many significant bits each, that add up to `number`."""
    pieces = []
    for width in bits:
        unit = Fraction(2) ** (math.frexp(number)[1] - width)
        pieces.append(float(round(number / unit) * unit))
        number -= Fraction(pieces[-1])
    return pieces


def _precision(x: Value) -> int:
    return int(np.finfo(x.dtype).nmant) + 1


def _sin_cos(x: Value) -> tuple[Value, Value]:
    # Cody and Waite: short pieces of π/2 have exact products with a small whole number.
    x, bits = _rounded(x), _precision(x)
    spare = 9 if bits == 24 else 20
    right_angles, rest = rint(x * (2 / math.pi)), x
    for piece in _pieces(1 / (4 * _TURNS_PER_RADIAN), [bits - spare] * 3 + [bits]):
        rest = rest - right_angles * piece
    return _turned(*rarely(abs(x) > 2.0**spare, _reduce_large(x), (right_angles, rest)))


def _reduce_large(x: Value) -> tuple[Value, Value]:
    """Payne and Hanek, in floats: only the digits of 1 / 2π near x's own size matter."""
    bits = _precision(x)
    whole, digits = x, [x] * 5
    for band in range(0, np.finfo(x.dtype).maxexp, bits):
        # In this band x is a multiple of `unit`, so the whole turns in one unit drop out.
        unit, inside = Fraction(2) ** (band - bits + 1), abs(x) >= 2.0**band
        whole = where(inside, product(x, float(1 / unit)), whole)
        pieces = _pieces(unit * _TURNS_PER_RADIAN % 1, [bits] * 5)
        digits = [where(inside, piece, old) for piece, old in zip(pieces, digits)]

    high = middle = low = constant(0, x.dtype)
    for term in [f(whole, digit) for digit in digits for f in (product, product_error)][:-1]:
        high, error = exact_sum(high, term - rint(term))
        middle, error = exact_sum(middle, error)
        low = low + error
    right_angles = rint(4 * high)
    return right_angles, (((high - 0.25 * right_angles) + middle) + low) * math.tau


def _atan2(y: Value, x: Value) -> Value:
    steep = abs(y) > abs(x)
    small, large = where(steep, abs(x), abs(y)), where(steep, abs(y), abs(x))
    diagonal = (small + small > large) | equal(small, math.inf)
    shrink = where(large > 1, constant(0.5, x.dtype), 1)
    small, large = small * shrink, large * shrink
    ratio = where(diagonal, small - large, small) / where(diagonal, small + large, large)
    t = where(equal(small, large), 0, ratio)
    z = t * t
    angle = t + t * z * polynomial(z, coefficients.ARCTANGENT)

    eighths = where(diagonal, constant(1, x.dtype), 0)
    for mirrored, about in ((steep, 2), (copysign(1, x) < 0, 4)):
        eighths, angle = where(mirrored, about - eighths, eighths), where(mirrored, -angle, angle)
    high, low = _pieces(1 / (8 * _TURNS_PER_RADIAN), [_precision(x) - 3, _precision(x)])
    return copysign(eighths * high + (eighths * low + angle), y)


def _log_2_pieces(x: Value) -> list[float]:
    return _pieces(_LOG_2, [_precision(x) - 11, _precision(x)])


def exp_parts(x: Value) -> tuple[Value, Value]:
    """Return (n, p) with exp(x) = 2ⁿ (1 + p)."""
    beyond_range = np.finfo(x.dtype).maxexp
    x = clamp(x, -1.3 * beyond_range, 1.3 * beyond_range)
    n, (high, low) = rint(x * (1 / math.log(2))), _log_2_pieces(x)
    rest = (x - n * high) - n * low
    return n, rest + rest * rest * polynomial(rest, coefficients.EXPONENTIAL)


def _exp(x: Value) -> Value:
    n, p = exp_parts(x)
    return scale_by_power(1 + p, n)


def _expm1(x: Value) -> Value:
    n, p = exp_parts(x)
    power = power_of_two(clamp(n, -64, 64))
    return where(n > 64, _exp(x), power * p + (power - 1))


def _log(x: Value) -> Value:
    subnormal = x < float(np.finfo(x.dtype).tiny)
    normal = where(subnormal, product(x, 2.0**64), x)
    n = exponent(normal)
    m = product(normal, power_of_two(1 - n)) * 0.5
    n = where(subnormal, n - 64, n)
    above = m > math.sqrt(2)
    n, f = where(above, n + 1, n), where(above, 0.5 * m, m) - 1
    s = f / (2 + f)
    z, (high, low) = s * s, _log_2_pieces(x)
    result = n * high + (f - (s * (f - z * polynomial(z, coefficients.LOGARITHM)) - n * low))
    at_edge = where(equal(normal, 0), -math.inf, where(normal < 0, math.nan, x))
    return where((normal > 0) & (x < math.inf), result, at_edge)


def _log1p(x: Value) -> Value:
    rounded = 1 + x
    lost = (x - (rounded - 1)) / rounded
    return _log(rounded) + where(abs(lost) < 1, lost, 0)


POLYNOMIAL_FORMS: dict[str, Callable[..., Value]] = {
    "sin": lambda x: _sin_cos(x)[0],
    "cos": lambda x: _sin_cos(x)[1],
    "atan2": _atan2,
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
}
