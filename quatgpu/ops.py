"""Operations for your own formulas, inside a function that `fuse` traces.

Each sees one row: a number, a vector or a matrix. Those that work number by number broadcast as
in NumPy. All have derivatives of any order.
"""

from __future__ import annotations

from collections.abc import Callable as _Callable

import numpy as _np

from quatgpu_kernels.ir import graph as _graph
from quatgpu_kernels.ir import rows as _rows
from quatgpu_kernels.numerics import elementary as _elementary
from quatgpu_kernels.numerics.precision import length as _length

from ._frameworks import symbols as _symbols
from ._frameworks.symbols import RowLike, Symbol

__all__ = [
    "atan2",
    "clip",
    "cos",
    "cross",
    "diag",
    "dot",
    "exp",
    "log",
    "maximum",
    "minimum",
    "norm",
    "sin",
    "sqrt",
    "transpose",
    "where",
]


def _each(name: str, function: _Callable[..., _graph.Value], *rows: RowLike) -> Symbol:
    return _symbols.number_by_number(function, *_symbols.as_symbols(f"ops.{name}", *rows))


def _vectors(name: str, *rows: RowLike, size: int | None = None) -> list[Symbol]:
    vectors = _symbols.as_symbols(f"ops.{name}", *rows)
    shapes = [vector.shape for vector in vectors]
    if len(shapes[0]) != 1 or set(shapes) != {(size or shapes[0][0],)}:
        wanted = "a vector" if len(rows) == 1 else f"vectors of {size or 'one length'}"
        raise ValueError(f"ops.{name} takes {wanted}, got shape {' and '.join(map(str, shapes))}")
    return vectors


def _smaller(a: _graph.Value, b: _graph.Value) -> _graph.Value:
    return _graph.where((a <= b) | _graph.is_nan(a), a, b)


def _larger(a: _graph.Value, b: _graph.Value) -> _graph.Value:
    return _graph.where((a >= b) | _graph.is_nan(a), a, b)


def where(condition: RowLike, if_true: RowLike, if_false: RowLike) -> Symbol:
    """Choose number by number. The side that is not chosen spoils no value and no gradient.

    Parameters
    ----------
    condition
        A comparison, or several joined by ``&``, ``|`` and ``~``. Any number but zero is true.

    Examples
    --------
    >>> root = qg.fuse(x=())(lambda x: qg.ops.where(x > 0, qg.ops.sqrt(x), 0))
    >>> root([-4, 4])
    array([0., 2.])
    """
    rows = (condition, if_true, if_false)
    return _each("where", lambda c, a, b: _graph.where(_symbols.truth(c), a, b), *rows)


def minimum(a: RowLike, b: RowLike) -> Symbol:
    """Return the smaller of each pair, or NaN if either is. In a tie, `a` gets the gradient.

    Examples
    --------
    >>> qg.fuse(v=3)(lambda v: qg.ops.minimum(v, 2))([1, 2, 3])
    array([1., 2., 2.])
    """
    return _each("minimum", _smaller, a, b)


def maximum(a: RowLike, b: RowLike) -> Symbol:
    """Return the larger of each pair, or NaN if either is. In a tie, `a` gets the gradient.

    Examples
    --------
    >>> qg.fuse(v=3)(lambda v: qg.ops.maximum(v, 2))([1, 2, 3])
    array([2., 2., 3.])
    """
    return _each("maximum", _larger, a, b)


def clip(x: RowLike, low: RowLike | None, high: RowLike | None) -> Symbol:
    """Return each number, but at least `low` and then at most `high`. None sets no limit.

    Examples
    --------
    >>> qg.fuse(v=3)(lambda v: qg.ops.clip(v, 0, 1))([-1, 0.5, 3])
    array([0. , 0.5, 1. ])
    """
    (row,) = _symbols.as_symbols("ops.clip", x)
    row = row if low is None else _each("clip", _larger, row, low)
    return row if high is None else _each("clip", _smaller, row, high)


def sqrt(x: RowLike) -> Symbol:
    """Return each number's square root. At zero its slope is taken to be zero.

    Examples
    --------
    >>> qg.fuse(x=())(lambda x: qg.ops.sqrt(x))([4, 9])
    array([2., 3.])
    """
    return _each("sqrt", _graph.sqrt, x)


def exp(x: RowLike) -> Symbol:
    """Return e to the power of each number. For a quaternion's exponential, use `quatgpu.exp`.

    Examples
    --------
    >>> qg.fuse(x=())(lambda x: qg.ops.exp(x))([0, 1]).round(3)
    array([1.   , 2.718])
    """
    return _each("exp", _elementary.exp, x)


def log(x: RowLike) -> Symbol:
    """Return each number's natural logarithm.

    Examples
    --------
    >>> qg.fuse(x=())(lambda x: qg.ops.log(x))([1, 2]).round(3)
    array([0.   , 0.693])
    """
    return _each("log", _elementary.log, x)


def sin(x: RowLike) -> Symbol:
    """Return the sine of each number, in radians.

    Examples
    --------
    >>> qg.fuse(x=())(lambda x: qg.ops.sin(x))([0, np.pi / 2])
    array([0., 1.])
    """
    return _each("sin", lambda angle: _elementary.sin_cos(angle)[0], x)


def cos(x: RowLike) -> Symbol:
    """Return the cosine of each number, in radians.

    Examples
    --------
    >>> qg.fuse(x=())(lambda x: qg.ops.cos(x))([0, np.pi])
    array([ 1., -1.])
    """
    return _each("cos", lambda angle: _elementary.sin_cos(angle)[1], x)


def atan2(y: RowLike, x: RowLike) -> Symbol:
    """Return the angle of each point (x, y), from -π to π.

    Examples
    --------
    >>> qg.fuse(p=2)(lambda p: qg.ops.atan2(p[1], p[0]))([[1, 1], [-1, 0]]).round(3)
    array([0.785, 3.142])
    """
    return _each("atan2", _elementary.atan2, y, x)


def dot(a: RowLike, b: RowLike) -> Symbol:
    """Return the dot product of two vectors of one length.

    Examples
    --------
    >>> qg.fuse(v=3)(lambda v: qg.ops.dot(v, [0, 1, 1]))([[1, 2, 3]])
    array([5.])
    """
    u, v = _vectors("dot", a, b)
    return Symbol(u.tracing, _rows.dot(_rows.Vector(u.values), _rows.Vector(v.values)))


def cross(a: RowLike, b: RowLike) -> Symbol:
    """Return the cross product of two vectors of 3.

    Examples
    --------
    >>> qg.fuse(a=3, b=3)(lambda a, b: qg.ops.cross(a, b))([1, 0, 0], [0, 1, 0])
    array([0., 0., 1.])
    """
    u, v = _vectors("cross", a, b, size=3)
    return Symbol(u.tracing, list(_rows.cross(_rows.Vector(u.values), _rows.Vector(v.values))))


def norm(v: RowLike) -> Symbol:
    """Return a vector's length, with no overflow on the way. At zero its gradient is zero.

    Examples
    --------
    >>> qg.fuse(v=2)(lambda v: qg.ops.norm(v))([[3, 4]])
    array([5.])
    """
    (vector,) = _vectors("norm", v)
    return Symbol(vector.tracing, _length(_rows.Vector(vector.values)))


def transpose(m: RowLike) -> Symbol:
    """Return a matrix with its rows as columns.

    Examples
    --------
    >>> qg.fuse(m=(1, 2))(lambda m: qg.ops.transpose(m))([[1, 2]])
    array([[1.],
           [2.]])
    """
    (matrix,) = _symbols.as_symbols("ops.transpose", m)
    if matrix.ndim != 2:
        raise ValueError(f"ops.transpose takes a matrix, got shape {matrix.shape}")
    return Symbol(matrix.tracing, matrix.values.T, matrix.row_class)


def diag(x: RowLike) -> Symbol:
    """Return the matrix with this vector on its diagonal, or the diagonal of a matrix.

    Examples
    --------
    >>> qg.fuse(v=2)(lambda v: qg.ops.diag(v))([1, 2])
    array([[1., 0.],
           [0., 2.]])
    """
    (row,) = _symbols.as_symbols("ops.diag", x)
    if row.ndim == 2:
        return Symbol(row.tracing, row.values.diagonal())
    if row.ndim != 1:
        raise ValueError(f"ops.diag takes a vector or a matrix, got shape {row.shape}")
    zero = _graph.constant(0, row.dtype)
    return Symbol(
        row.tracing, _np.where(_np.eye(row.shape[0], dtype=bool), row.values, _np.array(zero))
    )
