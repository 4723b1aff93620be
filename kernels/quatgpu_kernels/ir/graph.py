"""The expression graph that a formula records when it runs on symbols.

A `Value` stands for one number of one row. The `numpy` back end defines what each op means.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NoReturn, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

DType: TypeAlias = np.dtype[Any]
Number: TypeAlias = "Value | float"

BOOL: DType = np.dtype(np.bool_)
INDEX: DType = np.dtype(np.int64)
FLOAT32: DType = np.dtype(np.float32)
FLOAT64: DType = np.dtype(np.float64)


class Value:
    """A node of the graph. Equal expressions are the same object."""

    __slots__ = ("__weakref__", "args", "data", "dtype", "op", "sources")

    def __init__(self, op: str, args: tuple[Value, ...], dtype: DType, data: Any) -> None:
        self.op, self.args, self.dtype, self.data = op, args, dtype, data
        # The operands and loop variables that this depends on decide where it can be computed.
        self.sources: frozenset[Hashable] = frozenset().union(*(arg.sources for arg in args))
        if op in ("input", "gather", "blend", "length", "carried"):
            self.sources |= {data[0]}
        elif op == "loop":
            self.sources -= {data}

    def reading(self, name: str) -> Value:
        """For an input: the same component of another array."""
        return node(self.op, self.args, self.dtype, (name, self.data[1]))

    def __add__(self, other: Number) -> Value:
        return _binary("add", self, other)

    def __radd__(self, other: float) -> Value:
        return _binary("add", other, self)

    def __sub__(self, other: Number) -> Value:
        return _binary("sub", self, other)

    def __rsub__(self, other: float) -> Value:
        return _binary("sub", other, self)

    def __mul__(self, other: Number) -> Value:
        return _binary("mul", self, other)

    def __rmul__(self, other: float) -> Value:
        return _binary("mul", other, self)

    def __truediv__(self, other: Number) -> Value:
        return _binary("div", self, other)

    def __rtruediv__(self, other: float) -> Value:
        return _binary("div", other, self)

    def __neg__(self) -> Value:
        return self.args[0] if self.op == "neg" else apply("neg", self)

    def __abs__(self) -> Value:
        return apply("abs", self)

    def __lt__(self, other: Number) -> Value:
        return apply("lt", self, other, dtype=BOOL)

    def __le__(self, other: Number) -> Value:
        return apply("le", self, other, dtype=BOOL)

    def __gt__(self, other: Number) -> Value:
        return apply("lt", other, self, dtype=BOOL)

    def __ge__(self, other: Number) -> Value:
        return apply("le", other, self, dtype=BOOL)

    def __and__(self, other: Value) -> Value:
        return apply("and", self, other)

    def __or__(self, other: Value) -> Value:
        return apply("or", self, other)

    def __invert__(self) -> Value:
        return self.args[0] if self.op == "not" else apply("not", self)

    def __bool__(self) -> NoReturn:
        raise TypeError("a formula cannot branch on a row's value; use where() or rarely()")


_nodes: WeakValueDictionary[Hashable, Value] = WeakValueDictionary()
# Passes compare nodes by identity, so two threads must not each make their own.
_making = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_making._at_fork_reinit)  # type: ignore[attr-defined]


def node(op: str, args: Sequence[Value], dtype: DType, data: Any = None) -> Value:
    """Return the one node with these fields."""
    # The repr tells -0.0 from 0.0, and makes NaN equal to itself.
    key = (op, *map(id, args), dtype, repr(data) if op == "constant" else data)
    value = _nodes.get(key)
    if value is None:
        with _making:
            value = _nodes.setdefault(key, Value(op, tuple(args), dtype, data))
    return value


def constant(number: Number, dtype: DType) -> Value:
    """Give a Python number this type. A `Value` must have it already."""
    if not isinstance(number, Value):
        return node("constant", (), dtype, dtype.type(number).item())
    if number.dtype != dtype:
        raise TypeError(f"a formula mixes {number.dtype} with {dtype}; use cast()")
    return number


def _same_type(*numbers: Number) -> list[Value]:
    dtype = next(number.dtype for number in numbers if isinstance(number, Value))
    return [constant(number, dtype) for number in numbers]


def apply(op: str, *numbers: Number, dtype: DType | None = None) -> Value:
    """Record `op` on numbers of one type, which is also the result's unless `dtype` is given."""
    args = _same_type(*numbers)
    return node(op, args, args[0].dtype if dtype is None else dtype)


def _binary(op: str, a: Number, b: Number) -> Value:
    if not all(isinstance(x, Value | int | float) for x in (a, b)):
        return NotImplemented  # type: ignore[no-any-return]  # The other side is a whole row.
    return apply(op, a, b)


def cast(x: Value, dtype: DType) -> Value:
    """Convert between number types. A float that becomes an integer must be whole and in range."""
    return x if x.dtype == dtype else node("cast", (x,), dtype)


def where(condition: Value, if_true: Number, if_false: Number) -> Value:
    a, b = _same_type(if_true, if_false)
    return a if a is b else node("where", (condition, a, b), a.dtype)


def equal(a: Number, b: Number) -> Value:
    return apply("eq", a, b, dtype=BOOL)


def is_nan(x: Value) -> Value:
    return ~equal(x, x)


def maximum(a: Value, b: Number) -> Value:
    """The larger number, or `a` if either is NaN."""
    return where(a < b, b, a)


def minimum(a: Value, b: Number) -> Value:
    """The smaller number, or `a` if either is NaN."""
    return where(a > b, b, a)


def clamp(x: Value, low: Number, high: Number) -> Value:
    return minimum(maximum(x, low), high)


def sign_of(x: Value) -> Value:
    """-1 below zero and 1 elsewhere, -0.0 included."""
    return where(x < 0, constant(-1, x.dtype), 1)


def sqrt(x: Value) -> Value:
    return apply("sqrt", x)


def rint(x: Value) -> Value:
    return apply("rint", x)


def halve(n: Value) -> Value:
    """An integer divided by two, rounded down."""
    return apply("halve", n)


def copysign(magnitude: Number, sign: Value) -> Value:
    return apply("copysign", magnitude, sign)


def product(a: Value, b: Number) -> Value:
    """a * b, rounded on its own: never fused into a sum, and subnormal inputs are never flushed."""
    return apply("product", a, b)


def product_error(a: Value, b: Number) -> Value:
    """Exactly what `product(a, b)` rounded away, for factors well inside the type's range."""
    return apply("product_error", a, b)


def exponent(x: Value) -> Value:
    """The exponent field, as a float: floor(log2 |x|), and one beyond the range at either end."""
    return apply("exponent", x)


def power_of_two(n: Value) -> Value:
    """2ⁿ for a whole n in the range of normal numbers."""
    return apply("power_of_two", n)


def frozen(x: Value) -> Value:
    """x, as a constant when differentiating. So are a loop's results."""
    return apply("frozen", x)


def surrogate(x: Value, stand_in: Value) -> Value:
    """x, but a gradient is taken of `stand_in`: the same to rounding, and differentiable."""
    return apply("surrogate", x, stand_in)


def rarely(condition: Value, slow: Sequence[Number], usual: Sequence[Value]) -> list[Value]:
    """Choose as `where` does, but skip the work for `slow` unless a row needs it."""
    typed = [constant(a, b.dtype) for a, b in zip(slow, usual, strict=True)]
    return _results(node("branch", (condition, *typed, *usual), BOOL), usual)


def iterate(
    step: Callable[..., Sequence[Value]],
    state: Sequence[Value],
    unfinished: Callable[..., Value],
    token: Hashable = None,
) -> list[Value]:
    """Each row runs `while unfinished(*state): state = step(*state)`, which must end on NaN too.

    A back end may know a faster way for a loop whose `token` says what it does.
    """
    token = token or object()
    first = [unfinished(*state), *state]
    carried = [node("carried", (), value.dtype, (token, i)) for i, value in enumerate(first)]
    after = step(*carried[1:])
    loop = node("loop", (*carried, *first, unfinished(*after), *after), BOOL, token)
    return _results(loop, first)[1:]


def _results(parent: Value, like: Sequence[Value]) -> list[Value]:
    return [node("result", (parent,), value.dtype, i) for i, value in enumerate(like)]


def branch_parts(branch: Value) -> tuple[Value, tuple[Value, ...], tuple[Value, ...]]:
    """The condition, the slow values and the usual ones."""
    count = len(branch.args) // 2
    return branch.args[0], branch.args[1 : 1 + count], branch.args[1 + count :]


def loop_parts(loop: Value) -> tuple[tuple[Value, ...], tuple[Value, ...], tuple[Value, ...]]:
    """The loop's variables, their first values and their next. Each starts with "unfinished"."""
    count = len(loop.args) // 3
    return loop.args[:count], loop.args[count : 2 * count], loop.args[2 * count :]
