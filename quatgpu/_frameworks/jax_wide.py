"""A function that computes in float64 between float32 arrays, while JAX's 64-bit types are off.

Turning them on around the call is not enough, since JAX transposes and compiles later, with them
off again. So the function is a primitive, whose tangent, transpose and batched form are the same
primitive with another function.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Function: TypeAlias = Callable[..., list[Any]]

_wide = Primitive("quatgpu_in_float64")
_wide.multiple_results = True


def in_float64(function: Function, arrays: Sequence[Any]) -> list[Any]:
    """The function may hold NumPy arrays of its own, but no tracers. Its results are floats."""
    return list(_wide.bind(*arrays, function=function))


def varying(function: Function, arrays: Sequence[Any], chosen: Sequence[int]) -> Function:
    """The function of the chosen arguments alone."""

    def of_chosen(*values: Any) -> list[Any]:
        given: Mapping[int, Any] = dict(zip(chosen, values))
        return function(*(given.get(i, array) for i, array in enumerate(arrays)))

    return of_chosen


def _evaluate(*arrays: Any, function: Function) -> list[Any]:
    with jax.enable_x64(True):
        return function(*arrays)


def _result_types(*types: Any, function: Function) -> list[Any]:
    with jax.enable_x64(True):
        return list(jax.make_jaxpr(function)(*types).out_avals)


def _lower(context: Any, *arrays: Any, function: Function) -> Any:
    # In a module with symbolic lengths, those must be of one type throughout.
    with jax.enable_x64(not context.dim_var_values):
        return mlir.lower_fun(function, multiple_results=True)(context, *arrays)


def _jvp(
    arrays: Sequence[Any], tangents: Sequence[Any], *, function: Function
) -> tuple[list[Any], list[Any]]:
    count = len(arrays)
    moving = [
        i for i, t in enumerate(tangents) if type(t) is not ad.Zero and arrays[i].dtype.kind == "f"
    ]

    def pushed(*given: Any) -> list[Any]:
        point = tuple(given[i] for i in moving)
        return list(jax.jvp(varying(function, given[:count], moving), point, given[count:])[1])

    moves = [tangents[i] for i in moving]
    return in_float64(function, arrays), in_float64(pushed, [*arrays, *moves])


def _transpose(cotangents: Sequence[Any], *arrays: Any, function: Function) -> list[Any]:
    """The function is linear in its undefined arguments, so its gradient is the same at zero."""
    count, wanted = len(arrays), [i for i, a in enumerate(arrays) if ad.is_undefined_primal(a)]

    def pulled(*given: Any) -> list[Any]:
        point = [given[i] for i in wanted]
        _, pull_back = jax.vjp(varying(function, given[:count], wanted), *point)
        return list(pull_back(list(given[count:])))

    known = [ad.zeros_like_aval(a.aval) if i in wanted else a for i, a in enumerate(arrays)]
    found = in_float64(pulled, [*known, *map(ad.instantiate_zeros, cotangents)])
    return list(map(dict(zip(wanted, found)).get, range(count)))


def _batch(
    arrays: Sequence[Any], axes: Sequence[int | None], *, function: Function
) -> tuple[list[Any], list[int]]:
    results = in_float64(jax.vmap(function, tuple(axes)), arrays)
    return results, [0] * len(results)


_wide.def_impl(_evaluate)
_wide.def_abstract_eval(_result_types)
mlir.register_lowering(_wide, _lower)
ad.primitive_jvps[_wide] = _jvp
ad.primitive_transposes[_wide] = _transpose
batching.primitive_batchers[_wide] = _batch
