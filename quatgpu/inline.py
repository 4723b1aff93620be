"""The formulas as functions of one row, for use inside your own kernels."""

from __future__ import annotations

import inspect as _inspect
from collections.abc import Callable
from functools import partial as _partial
from typing import Any

from quatgpu_kernels.backends import listing as _listing
from quatgpu_kernels.backends import row_functions as _row_functions
from quatgpu_kernels.ir.graph import FLOAT32 as _FLOAT32
from quatgpu_kernels.ir.graph import FLOAT64 as _FLOAT64
from quatgpu_kernels.ir.graph import DType as _DType
from quatgpu_kernels.tracing.operation import Kind as _Kind
from quatgpu_kernels.tracing.operation import Program as _Program
from quatgpu_kernels.tracing.operation import trace as _trace

from ._dispatch import choice as _choice
from ._dispatch import float_type as _float_type
from ._functions.fuse import fused_operation as _fused_operation
from ._typing import Precision

__all__ = ["cuda_header", "numba_function"]


def _program(function: Callable[..., Any], dtype: _DType) -> _Program:
    """Trace a row-wise function, a fused one, or a `functools.partial` of either."""
    options = dict(getattr(function, "keywords", {}))
    if getattr(function, "args", ()):
        raise TypeError("give a partial its options by keyword")
    function = getattr(function, "func", function)
    kinds = getattr(function, "_row_kinds", None)
    if kinds is None:
        module, name = function.__module__ or "", function.__name__
        prefix = "".join(f"{topic}_" for topic in ("generalized", "rigid") if topic in module)
        op = _listing.operations().get(prefix + name)
        parameters = _inspect.signature(function).parameters
        if (
            not module.startswith("quatgpu")
            or op is None
            or not op.kinds.keys() <= parameters.keys()
        ):
            raise TypeError(f"{name} is neither a row-wise function of quatgpu nor a fused one")
        kinds = {k: kind for k, kind in op.kinds.items() if not kind.optional}
        if name == "from_euler":
            kinds = {"angles": _Kind((len(options.get("seq", "xyz")),))}
    plain = {k: _Kind(kind.shape) for k, kind in kinds.items() if k not in options}

    def with_options(*rows: Any) -> Any:
        return function(**dict(zip(plain, rows)), **options)

    kind = _inspect.Parameter.POSITIONAL_ONLY
    with_options.__signature__ = _inspect.Signature([_inspect.Parameter(k, kind) for k in plain])  # type: ignore[attr-defined]
    return _trace(_fused_operation(with_options, plain, {}), (dtype,) * len(plain), dtype)


def numba_function(
    function: Callable[..., Any],
    *,
    dtype: Precision = "float64",
    target: str = "cpu",
    **options: Any,
) -> Any:
    """Return a formula that `numba.njit` or `numba.cuda.jit` code can call on one row.

    It takes numbers, and tuples or arrays of them. It returns a number or a tuple, nested for a
    matrix or for several results.

    Parameters
    ----------
    function
        A row-wise function of quatgpu, or a fused one.
    dtype
        float32 or float64: it computes and returns in this.
    target
        "cpu" for `numba.njit`, or "cuda" for `numba.cuda.jit`.
    **options
        The function's other arguments, such as `inverse=True` or `seq="ZYX"`.

    Examples
    --------
    >>> import numba
    >>> rotate = qg.inline.numba_function(qg.rotate)
    >>> @numba.njit
    ... def height(q, v):
    ...     return rotate(q, v)[2]
    >>> height((1, 1, 0, 0), np.array([0.0, 3.0, 0.0]))
    3.0
    """
    on_gpu = _choice("numba_function", "target", target, "cpu", "cuda") == "cuda"
    program = _program(
        _partial(function, **options), _float_type("numba_function", dtype or "float64")
    )
    return _row_functions.numba_function(program, on_gpu)


def cuda_header(*functions: Callable[..., Any], **named: Callable[..., Any]) -> str:
    """Return CUDA C++ that defines these formulas, for float and for double.

    Put it in front of the source of a `cupy.RawKernel`. Each is a device function in the namespace
    `quatgpu`. It takes its arguments, numbers by value and other rows by pointer, and then a
    pointer for each result, which may be one of the arguments.

    Parameters
    ----------
    *functions
        Row-wise functions of quatgpu, or fused ones.
    **named
        The same under other names. `functools.partial` sets their options.

    Examples
    --------
    >>> header = qg.inline.cuda_header(qg.rotate)
    >>> "void rotate(const float* in0, const float* in1, float* out)" in header
    True
    """
    programs = [
        (name, _program(function, dtype))
        for name, function in [
            *((getattr(f, "func", f).__name__, f) for f in functions),
            *named.items(),
        ]
        for dtype in (_FLOAT32, _FLOAT64)
    ]
    if len({name for name, _ in programs}) < len(programs) // 2 or not all(
        n.isidentifier() for n, _ in programs
    ):
        raise ValueError(
            "cuda_header: each function needs a name of its own. Pass it as name=function"
        )
    return _row_functions.cuda_header(programs)
