"""PyTorch tensors under autograd, a transform or a tracer, or on a device with no kernels of ours.

"Run this program" is an `autograd.Function`. Inside it, real tensors go straight to a kernel, and
traced ones to the operator `quatgpu::run`. Exporters get PyTorch's own operations instead.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
import torch
from torch._C import _functorch
from torch.autograd import forward_ad
from torch.utils._python_dispatch import is_in_torch_dispatch_mode

from quatgpu_kernels.backends import library, registry
from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.ir.passes import walk
from quatgpu_kernels.numerics.storage import as_floats
from quatgpu_kernels.tracing.operation import Program, plain
from quatgpu_kernels.tracing.slopes import with_fixed_points_unrolled
from quatgpu_kernels.tracing.text import from_text, to_text

from .._eager import run_program
from . import Request
from .differentiable import Framework
from .torch_operations import Operations, PortableOperations, torch_type, unseen_by_jit_trace

_ORDINARY = (torch.Tensor, torch.nn.Parameter)
_is_transforming = torch._C._are_functorch_transforms_active
_is_jit_tracing = torch._C._is_tracing
_has_storage = torch._C._has_storage
_is_wrapped = _functorch.is_functorch_wrapped_tensor
_is_vectorized = _functorch.is_legacy_batchedtensor


def has_kernels_for(tensor: Any) -> bool:
    return bool(tensor.is_cpu or (tensor.is_cuda and _has_cuda_kernels()))


@cache
def _has_cuda_kernels() -> bool:
    """ROCm's tensors call themselves CUDA's."""
    return torch.version.hip is None and registry.gpu_queue_class(None) is not None


def _has_numbers(tensor: Any) -> bool:
    """Whether it is backed by memory, and no subclass has to see what is done with it."""
    return not (
        _is_wrapped(tensor)
        or _is_vectorized(tensor)
        or (
            type(tensor) not in _ORDINARY
            and type(tensor).__torch_dispatch__ is not torch.Tensor.__torch_dispatch__
        )
    )


def shape_of(tensor: Any) -> Shape:
    if not _is_jit_tracing():
        return tuple([n if type(n) is int else _plain_if_known(n) for n in tensor.shape])
    with unseen_by_jit_trace():
        return tuple(tensor.shape)


def _plain_if_known(length: Any) -> Any:
    """A row's length is a symbol too under `dynamic=True`, until a check has fixed it."""
    known = length.node.maybe_as_int()
    return length if known is None else known


def must_hold(tensor: Any) -> bool:
    """Whether PyTorch has to see the call, or no kernel of ours can reach the tensor."""
    return bool(
        (
            (tensor.requires_grad and torch.is_grad_enabled())
            or _is_transforming()
            or is_in_torch_dispatch_mode()
            or _is_jit_tracing()
            # Every eager call comes here, and the first test is the quicker.
            or not ((type(tensor) in _ORDINARY and _has_storage(tensor)) or _has_numbers(tensor))
            or not has_kernels_for(tensor)
            or (forward_ad._current_level >= 0 and _has_tangent(tensor))
        )
        and tensor.layout is torch.strided
    )


def _has_tangent(tensor: Any) -> bool:
    return forward_ad.unpack_dual(tensor).tangent is not None


def signature_of(values: Sequence[Any]) -> list[Hashable] | None:
    """If all are ordinary tensors, whose shapes are plain integers, or absent."""
    if _is_transforming() or _is_jit_tracing():
        return None
    traits: list[Hashable] = []
    for x in values:
        if x is None:
            traits.append(None)
        elif type(x) in _ORDINARY and x.layout is torch.strided:
            traits.append((x.dtype, x.shape, x.device))
        else:
            return None
    return traits


class Tensors(Operations, Framework):
    description = "a tensor that needs a gradient, is traced, or is out of our kernels' reach"

    @property
    def is_on_host(self) -> bool:
        return self._is_cpu

    def shape(self, array: Any) -> Shape:
        return shape_of(array)

    def narrowed(self, x: Any, dtype: DType) -> Any:
        return x.to(torch.bfloat16 if dtype.names else torch.float16)

    def adopt(self, array: Any, dtype: DType) -> Any:
        """A host array stays on the host: a kernel takes a single row as its parameters."""
        if isinstance(array, np.ndarray):
            with unseen_by_jit_trace():
                # A copy, since autograd would not notice a change to it.
                return torch.from_numpy(np.array(as_floats(array), dtype, order="C"))
        own = torch_type(self.precision(dtype))
        return array if array.dtype is own else array.to(own)

    def repeater(self, request: Request) -> Callable[[Sequence[Any]], Sequence[Any]]:
        program = self.program_for(request)
        if program.fold:
            return super().repeater(request)
        types = [torch_type(self.precision(operand.dtype)) for operand in program.inputs]

        def repeat(arrays: Sequence[Any]) -> Any:
            own = [x if x.dtype is dtype else x.to(dtype) for x, dtype in zip(arrays, types)]
            return self.bind(program, own, request.backend)

        return repeat

    def concatenate(self, arrays: Sequence[Any]) -> Any:
        own = (self.adopt(a, a.dtype) if isinstance(a, np.ndarray) else a for a in arrays)
        return torch.cat([array.to(self.device) for array in own])

    def sum_to(self, rows: Any, array: Any) -> Any:
        if rows.shape != array.shape:
            rows = rows.sum_to_size(array.shape)
        return rows if rows.device == array.device else rows.to(array.device)

    def detached(self, request: Request, array: Any) -> Any:
        if isinstance(array, np.ndarray):
            return array
        if _is_transforming() or _is_jit_tracing() or not _has_numbers(array):
            raise TypeError(
                f"{request.call}: check=True cannot look at traced values. Test for NaN"
            )
        return array.detach() if has_kernels_for(array) else array.detach().cpu()

    def bind(self, program: Program, arrays: Sequence[Any], backend: str | None) -> Any:
        if torch.compiler.is_exporting() or _is_jit_tracing():
            return self._record(program, arrays, backend)
        if any(map(_is_vectorized, arrays)):
            return self._vectorized(program, arrays, backend)
        if not _is_transforming():
            if torch.is_grad_enabled() or forward_ad._current_level >= 0:
                return _Run.apply(self, program, backend, *arrays)
            return self.execute(program, list(map(_functorch.unwrap_if_dead, arrays)), backend)
        kinds = [level.key() for level in _functorch.get_interpreter_stack()]
        if _functorch.TransformType.Functionalize in kinds:  # It takes no `autograd.Function`.
            return self._record(program, arrays, backend)
        return _Transformable.apply(self, program, backend, *arrays)

    def _vectorized(self, program: Program, arrays: Sequence[Any], backend: str | None) -> Any:
        """Under the older `vmap` of `is_grads_batched` and `jacobian(vectorize=True)`."""
        levels = 0
        rank = max(a.ndim - o.row_axes for o, a in zip(program.inputs, arrays))
        bare = [
            a.reshape((1,) * (rank + o.row_axes - a.ndim) + a.shape)
            for o, a in zip(program.inputs, arrays)
        ]
        while any(map(_is_vectorized, bare)):
            # A tensor that this level does not map gets an axis of length 1.
            levels += 1
            bare = [torch._remove_batch_dim(array, levels, 1, 0) for array in bare]
        results = self.bind(program, bare, backend)
        results = [x.permute(*range(levels)[::-1], *range(levels, x.ndim)) for x in results]
        for level in range(1, levels + 1):
            results = [x[0] if len(x) == 1 else torch._add_batch_dim(x, 0, level) for x in results]
        return results

    def _record(self, program: Program, arrays: Sequence[Any], backend: str | None) -> Any:
        """As operations that need no quatgpu where the graph is run."""
        if _is_jit_tracing() and _has_loop(program):  # A trace would fix the number of rounds.
            return torch.ops.quatgpu.run(to_text(program), backend, arrays)
        # The example's tensors do not tell whether the graph will be trained.
        learns = _is_jit_tracing() or _is_transforming() or torch.is_grad_enabled()
        learns = learns and not ("torch.onnx" in sys.modules and torch.onnx.is_in_onnx_export())
        chosen = _unrolled(program) if learns else plain(program)
        return library.run(PortableOperations(self.device, learns), chosen, arrays)

    def execute(self, program: Program, arrays: Sequence[Any], backend: str | None) -> Any:
        """Compute, with autograd already taken care of."""
        if all(map(has_kernels_for, arrays)) and (
            self._is_cpu or any(array.is_cuda for array in arrays)
        ):
            if all(map(_has_numbers, arrays)) and not is_in_torch_dispatch_mode():
                return run_program(plain(program), arrays, backend)
            if all(map(_takes_our_operator, arrays)):
                return torch.ops.quatgpu.run(to_text(program), backend, arrays)
        return library.run(Operations(self.device), plain(program), arrays)


tensors_on = lru_cache(Tensors)


def holder_of(arrays: Sequence[Any]) -> Tensors:
    """A tensor on the CPU follows the others to their device."""
    return tensors_on(next((a for a in arrays if not a.is_cpu), arrays[0]).device)


def _takes_our_operator(tensor: Any) -> bool:
    """Other subclasses, such as distributed tensors, know only PyTorch's own."""
    return _has_numbers(tensor) or type(tensor).__name__ in ("FakeTensor", "FunctionalTensor")


@lru_cache(maxsize=256)
def _has_loop(program: Program) -> bool:
    return any(value.op == "loop" for value in walk(program.values))


@lru_cache(maxsize=256)
def _unrolled(program: Program) -> Program:
    return replace(program, values=with_fixed_points_unrolled(program))


def _remember(ctx: Any, job: tuple[Any, ...], arrays: Sequence[Any]) -> None:
    ctx.job = job
    ctx.save_for_backward(*arrays)
    ctx.set_materialize_grads(False)
    if forward_ad._current_level >= 0:
        ctx.save_for_forward(*arrays)


def _gradients(ctx: Any, needed: Sequence[bool], cotangents: Sequence[Any]) -> list[Any]:
    holder, program, backend = ctx.job
    wanted = tuple([i for i, need in enumerate(needed) if need])
    return holder.pull_back(program, ctx.saved_tensors, wanted, cotangents, backend)  # type: ignore[no-any-return]


class _Rules(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def backward(ctx: Any, *cotangents: Any) -> Any:
        return None, None, None, *_gradients(ctx, ctx.needs_input_grad[3:], cotangents)

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Any:
        holder, program, backend = ctx.job
        moves = [None if t is None or t._is_zerotensor() else t for t in tangents[3:]]
        return tuple(holder.push_forward(program, ctx.saved_tensors, moves, backend))


class _Run(_Rules):
    """The older form of a Function, which costs tens of microseconds less."""

    @staticmethod
    def forward(ctx: Any, holder: Tensors, program: Program, backend: Any, *arrays: Any) -> Any:
        _remember(ctx, (holder, program, backend), arrays)
        return tuple(holder.execute(program, arrays, backend))


class _Transformable(_Rules):
    """The form that `torch.func` needs."""

    @staticmethod
    def forward(holder: Tensors, program: Program, backend: str | None, *arrays: Any) -> Any:
        return tuple(holder.execute(program, arrays, backend))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _remember(ctx, inputs[:3], inputs[3:])

    @staticmethod
    def vmap(
        _info: Any, axes: Any, holder: Tensors, program: Program, backend: Any, *arrays: Any
    ) -> Any:
        results = holder.batched(program, arrays, axes[3:], backend)
        return tuple(results), (0,) * len(results)


@torch.library.custom_op(  # type: ignore[untyped-decorator]
    "quatgpu::run",
    mutates_args=(),
    schema="(str program, str? backend, Tensor[] arrays) -> Tensor[]",
)
def _operator(program: str, backend: str | None, arrays: Sequence[Any]) -> list[Any]:
    """The program travels as text, so a graph in a compiler's disk cache is complete."""
    return run_program(plain(from_text(program)), arrays, backend)


@_operator.register_fake  # type: ignore[untyped-decorator]
def _empty_results(text: str, backend: str | None, arrays: Sequence[Any]) -> list[Any]:
    program, device = from_text(text), holder_of(arrays).device
    pairs = zip(program.inputs, arrays)
    batch = torch.broadcast_shapes(*(a.shape[: a.ndim - o.row_axes] for o, a in pairs))
    return [
        torch.empty((*batch, *o.shape), dtype=torch_type(o.dtype), device=device)
        for o in program.outputs
    ]


def _remember_operator(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    text, backend, arrays = inputs
    _remember(ctx, (holder_of(arrays), from_text(text), backend), arrays)


_operator.register_autograd(
    lambda ctx, cotangents: (None, None, _gradients(ctx, ctx.needs_input_grad[2], cotangents)),
    setup_context=_remember_operator,
)
