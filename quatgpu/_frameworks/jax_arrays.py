"""JAX arrays under a transform, or on devices that we have no kernels for.

"Run this program" is a JAX primitive. Compiled, it becomes JAX's own operations, or for a large
batch on the CPU a call of our kernel.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from quatgpu_kernels.backends import library
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.numerics.storage import as_floats
from quatgpu_kernels.tracing.operation import Operand, Program, plain
from quatgpu_kernels.tracing.splitting import split_off_rare_work

from .._arrays.jax_arrays import is_out_of_jax_reach
from .._eager import run_program
from . import Request
from .jax_callback import in_our_kernel, suits_our_kernel
from .jax_folds import FoldsInJax

# Slow sides of at least this many ops are worth a pass that asks whether any row needs them.
_MUCH_RARE_WORK = 200

_run = Primitive("quatgpu")
_run.multiple_results = True


def _varying_axes(array: Any) -> frozenset[Any]:
    """Under `shard_map`, the mesh axes along which devices hold different values."""
    kind = jax.typeof(array)
    manual = getattr(kind, "manual_axis_type", None)
    return frozenset(getattr(kind, "vma", ()) if manual is None else manual.varying)


def _varying_alike(arrays: Sequence[Any]) -> list[Any]:
    """Marking a shared array as varying is what makes JAX sum its gradient over the devices."""
    own = list(map(_varying_axes, arrays))
    every = frozenset().union(*own)
    return [
        array if axes == every else jax.lax.pcast(array, tuple(every - axes), to="varying")
        for array, axes in zip(arrays, own)
    ]


class Arrays(FoldsInJax):
    description = "a JAX array that is traced, or is not on one CPU or CUDA GPU"
    xp = jnp

    def precision(self, wanted: DType) -> DType:
        nearest: DType = jax.dtypes.canonicalize_dtype(wanted)
        return nearest

    def asarray(self, x: Any, dtype: DType) -> Any:
        dtype = self.precision(dtype)
        if isinstance(x, int) and dtype.kind in "iu":
            x = min(max(x, np.iinfo(dtype).min), np.iinfo(dtype).max)
        return jnp.asarray(x, dtype)

    def adopt(self, array: Any, dtype: DType) -> Any:
        return self.asarray(as_floats(array) if isinstance(array, np.ndarray) else array, dtype)

    def narrowed(self, x: Any, dtype: DType) -> Any:
        return x.astype(jnp.bfloat16 if dtype.names else dtype)

    def arange(self, length: Any) -> Any:
        return jnp.arange(length)

    def broadcast(self, arrays: Sequence[Any]) -> Sequence[Any]:
        return _varying_alike(jnp.broadcast_arrays(*arrays))

    def same_bits(self, x: Any, dtype: DType) -> Any:
        return jax.lax.bitcast_convert_type(x, dtype)

    def compute(self, op: str, dtype: DType, *args: Any) -> Any:
        x = super().compute(op, dtype, *args)
        # XLA would fuse a bare product into a sum.
        return jnp.where(x == x, x, np.nan) if op == "product" else x

    def repeat(
        self, step: library.LoopStep, state: Sequence[Any], fixed: Sequence[Any]
    ) -> Sequence[Any]:
        return list(jax.lax.while_loop(lambda s: s[0].any(), lambda s: step(s, fixed), list(state)))

    def concatenate(self, arrays: Sequence[Any]) -> Any:
        return jnp.concatenate(arrays)

    def add_at(self, length: Any, index: Any, rows: Any) -> Any:
        return jnp.zeros((length, rows.shape[1]), rows.dtype).at[index].add(rows)

    def matmul(self, a: Any, b: Any) -> Any:
        return jnp.matmul(a, b, precision="highest")

    def sum_to(self, rows: Any, array: Any) -> Any:
        padded = (1,) * (rows.ndim - len(array.shape)) + tuple(array.shape)
        axes = tuple(axis for axis, size in enumerate(padded) if size != rows.shape[axis])
        return (rows.sum(axes) if axes else rows).reshape(array.shape)

    def detached(self, request: Request, array: Any) -> Any:
        if isinstance(array, jax.core.Tracer):
            raise TypeError(
                f"{request.call}: check=True cannot look at traced values. Test for NaN"
            )
        return np.asarray(array)

    def bind(self, program: Program, arrays: Sequence[Any], backend: str | None) -> Sequence[Any]:
        return list(_run.bind(*_varying_alike(arrays), program=_Named(program), backend=backend))


ARRAYS = Arrays()


class _Named:
    """A program as a primitive's parameter, which a jaxpr prints."""

    def __init__(self, program: Program) -> None:
        self.program = program

    def __hash__(self) -> int:
        return hash(self.program)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Named) and other.program is self.program

    def __repr__(self) -> str:
        return self.program.name


def _in_operations(*arrays: Any, program: _Named) -> list[Any]:
    whole = plain(program.program)
    if (parts := split_off_rare_work(whole, _MUCH_RARE_WORK)) is None:
        return library.run(ARRAYS, whole, arrays)
    usual, needs_more = parts
    return list(
        jax.lax.cond(
            library.run(ARRAYS, needs_more, arrays)[0].any(),
            lambda: library.run(ARRAYS, whole, arrays),
            lambda: library.run(ARRAYS, usual, arrays),
        )
    )


_compiled = jax.jit(_in_operations, static_argnames="program")


def _lower(context: Any, *arrays: Any, program: _Named, backend: str | None) -> Any:
    function = partial(_in_operations, program=program)
    if _has_every_type(program.program) and suits_our_kernel(context, program.program, backend):
        function = partial(in_our_kernel, program.program, context.avals_out)
    return mlir.lower_fun(function, multiple_results=True)(context, *arrays)


def _has_every_type(program: Program) -> bool:
    return all(ARRAYS.precision(operand.dtype) == operand.dtype for operand in program.operands)


def _evaluate(*arrays: Any, program: _Named, backend: str | None) -> list[Any]:
    """Concrete arrays run on our kernels, if those can reach them and JAX has their types."""
    arrays = tuple(map(jnp.asarray, arrays))
    if any(map(is_out_of_jax_reach, arrays)) or not _has_every_type(program.program):
        return list(_compiled(*arrays, program=program))
    return run_program(plain(program.program), arrays, backend)


def _result_types(*types: Any, program: _Named, backend: str | None) -> list[Any]:
    """From a stand-in that only broadcasts, so that JAX itself works out the sharding."""

    def blank(operand: Operand, array: Any) -> Any:
        return array.sum(tuple(range(array.ndim - operand.row_axes, array.ndim))) == 0

    def stand_in(*arrays: Any) -> list[Any]:
        batch = reduce(jnp.logical_or, map(blank, program.program.inputs, arrays))
        return [
            batch[(..., *[None] * len(o.shape))] * jnp.ones(o.shape, ARRAYS.precision(o.dtype))
            for o in program.program.outputs
        ]

    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        return list(jax.make_jaxpr(stand_in)(*types).out_avals)


def _jvp(
    arrays: Sequence[Any], tangents: Sequence[Any], *, program: _Named, backend: str | None
) -> tuple[Sequence[Any], list[Any]]:
    results = ARRAYS.bind(program.program, arrays, backend)
    moves = [None if type(t) is ad.Zero or t.dtype.kind != "f" else t for t in tangents]
    pushed = ARRAYS.push_forward(program.program, arrays, moves, backend)
    zeros = (ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results)
    return results, [zero if tangent is None else tangent for tangent, zero in zip(pushed, zeros)]


def _transpose(
    cotangents: Sequence[Any], *arrays: Any, program: _Named, backend: str | None
) -> list[Any]:
    """The program is linear in its undefined inputs, so its gradient is the same at zero."""
    wanted = tuple(i for i, array in enumerate(arrays) if ad.is_undefined_primal(array))
    known = [ad.zeros_like_aval(a.aval) if i in wanted else a for i, a in enumerate(arrays)]
    given = [None if type(g) is ad.Zero else g for g in cotangents]
    with jax.numpy_rank_promotion("allow"):
        return ARRAYS.pull_back(program.program, known, wanted, given, backend)


def _batch(
    arrays: Sequence[Any], axes: Sequence[int | None], *, program: _Named, backend: str | None
) -> tuple[Sequence[Any], list[int]]:
    results = ARRAYS.batched(program.program, arrays, axes, backend)
    return results, [0] * len(results)


_run.def_impl(_evaluate)
_run.def_abstract_eval(_result_types)
mlir.register_lowering(_run, _lower)
ad.primitive_jvps[_run] = _jvp
ad.primitive_transposes[_run] = _transpose
batching.primitive_batchers[_run] = _batch
