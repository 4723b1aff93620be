"""What forward and reverse mode share: the slope of each op, and the hints that formulas leave.

A side of a `where` or a branch that was not taken contributes exactly zero, even where its own
slope is infinite. At a kink, such as the length of a zero vector, the slope is zero or one side's.
A derivative keeps the hints of its program, so it can be differentiated in turn.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import count

from ..ir.graph import Value, branch_parts, equal, frozen, sign_of, surrogate, where
from ..ir.passes import substitute, walk
from ..numerics.elementary import sin_cos
from .operation import Operand, Program


class NoDerivativeError(TypeError):
    """A result is built up by a loop, and no hint says how it changes."""


def _over(d: Value, divisor: Value) -> Value:
    """Both sides are finite, since a later derivative may multiply either by zero."""
    zero = equal(divisor, 0)
    return where(zero, 0, d / where(zero, 1, divisor))


def _same(d: Value, *_: Value) -> Value:
    return d


_Slope = Callable[..., Value]
_PRODUCT: tuple[_Slope, ...] = (lambda d, r, a, b: d * b, lambda d, r, a, b: d * a)

# For each argument, d times the slope, given the result r and the arguments. Forward mode passes
# the argument's tangent as d, and reverse mode the result's cotangent.
_SLOPES: dict[str, tuple[_Slope | None, ...]] = {
    "add": (_same, _same),
    "sub": (_same, lambda d, r, a, b: -d),
    "mul": _PRODUCT,
    "product": _PRODUCT,
    "div": (lambda d, r, a, b: d / b, lambda d, r, a, b: -(d / b) * r),
    "neg": (lambda d, r, a: -d,),
    "abs": (lambda d, r, a: d * sign_of(a),),
    "copysign": (lambda d, r, a, b: d * (sign_of(a) * sign_of(r)), None),
    "sqrt": (lambda d, r, a: _over(0.5 * d, r),),
    "cast": (_same,),
    "surrogate": (None, _same),
    "sin": (lambda d, r, a: d * sin_cos(a)[1],),
    "cos": (lambda d, r, a: -d * sin_cos(a)[0],),
    "atan2": (
        lambda d, r, y, x: _over(d, x * x + y * y) * x,
        lambda d, r, y, x: -_over(d, x * x + y * y) * y,
    ),
    "exp": (lambda d, r, a: d * r,),
    "expm1": (lambda d, r, a: d * (r + 1),),
    "log": (lambda d, r, a: _over(d, a),),
    "log1p": (lambda d, r, a: _over(d, 1 + a),),
}

# These are constant between their jumps, or are differentiated by each mode in its own way.
_WITHOUT_SLOPE = {
    *("constant", "frozen", "rint", "exponent", "power_of_two", "product_error"),
    *("input", "gather", "where", "result"),
}


def slopes(value: Value) -> list[tuple[Value, Callable[[Value], Value]]]:
    """The float arguments that `value` changes with, each with its "multiply by the slope"."""
    if value.op in _WITHOUT_SLOPE:
        return []

    def bound(slope: _Slope) -> Callable[[Value], Value]:
        return lambda d: slope(d, value, *value.args)

    pairs = zip(value.args, _SLOPES[value.op])
    return [(arg, bound(slope)) for arg, slope in pairs if slope and arg.dtype.kind == "f"]


def varies(value: Value, names: Collection[str]) -> bool:
    return value.dtype.kind == "f" and not value.sources.isdisjoint(names)


def smooth_arguments(value: Value) -> Sequence[Value]:
    """The nodes through which a change reaches `value`, but for a branch's."""
    if value.op == "where":
        return value.args[1:]
    if value.op == "result":
        return value.args if value.args[0].op == "branch" else ()
    return [arg for arg, _ in slopes(value)]


def require_derivative(values: Sequence[Value], names: Collection[str]) -> None:
    """Raise rather than call a loop's result constant. Behind a surrogate, that is meant."""

    def children(value: Value) -> Sequence[Value]:
        if value.op == "result" and value.args[0].op == "branch":
            return [side[value.data] for side in branch_parts(value.args[0])[1:]]
        return smooth_arguments(value) if varies(value, names) and value.op != "surrogate" else ()

    for value in walk(values, children):
        if value.op == "result" and value.args[0].op == "loop" and varies(value, names):
            raise NoDerivativeError("a loop builds its result")


def fixed_point(
    found: Iterable[Value], step: Callable[[list[Value]], Iterable[Value]]
) -> list[Value]:
    """`found`, differentiated as the solution that Newton's `step` leaves where it is.

    How it was found does not matter. Whatever uses the result must use all of its components.
    """
    guess = [frozen(x) for x in found]
    return list(map(surrogate, guess, step(guess)))


def _is_fixed_point(value: Value) -> bool:
    return value.op == "surrogate" and value.args[0].op == "frozen"


def with_fixed_points_restored(derivatives: Sequence[Value], program: Program) -> tuple[Value, ...]:
    """A step's slope is taken at a constant guess. For the next derivative, the guess moves."""
    solutions = filter(_is_fixed_point, walk(program.values))
    moving = {key: x for x in solutions for key in (x, x.args[0])}
    return tuple(substitute(derivatives, moving) if moving else derivatives)


def with_fixed_points_unrolled(program: Program) -> tuple[Value, ...]:
    """For a library that takes its own derivatives: two Newton steps are right to third order."""
    solutions = list(filter(_is_fixed_point, walk(program.values)))
    again = with_fixed_points_restored([x.args[1] for x in solutions], program)
    return tuple(substitute(program.values, dict(zip(solutions, map(surrogate, solutions, again)))))


def changes_of(operands: Iterable[Operand], program: Program) -> tuple[Operand, ...]:
    """New inputs like these operands, under names that the program does not have."""
    taken = {operand.name for operand in program.inputs}
    names = (name for i in count() if (name := f"d{i}") not in taken)
    return tuple(operand._replace(name=name) for operand, name in zip(operands, names))
