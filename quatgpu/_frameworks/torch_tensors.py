"""PyTorch tensors that require gradients, or that are on a device we have no kernels for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from quatgpu_kernels.ir.graph import FLOAT32, DType
from quatgpu_kernels.tracing.operation import Program

from .._arrays import torch_tensors as _adapter
from . import Request
from .differentiable import Framework, no_gradient


class _Kernel(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(ctx: Any, holder: Tensors, request: Request, program: Program, *arrays: Any) -> Any:
        ctx.job = holder, request, program
        # PyTorch notices if a saved tensor changes. A NumPy array has to be copied.
        ctx.host = [np.array(a) if isinstance(a, np.ndarray) else None for a in arrays]
        ctx.save_for_backward(*(None if isinstance(a, np.ndarray) else a for a in arrays))
        results = holder.execute(request, program, arrays)
        return tuple(holder.asarray(x, output.dtype) for x, output in zip(results, program.outputs))

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(ctx: Any, *grads: Any) -> Any:
        holder, request, program = ctx.job
        arrays = [
            host if saved is None else saved for host, saved in zip(ctx.host, ctx.saved_tensors)
        ]
        return (
            None,
            None,
            None,
            *holder.pull_back(request, program, ctx.needs_input_grad[3:], arrays, grads),
        )


class Tensors(Framework):
    description = "a tensor that requires a gradient, or that is on neither the CPU nor a CUDA GPU"
    xp = torch

    def __init__(self, device: Any) -> None:
        self.device = device

    def precision(self, wanted: DType) -> DType:
        return FLOAT32 if self.device.type == "mps" and wanted.kind == "f" else wanted

    def asarray(self, x: Any, dtype: DType) -> Any:
        own = getattr(torch, self.precision(dtype).name)
        if isinstance(x, torch.Tensor):
            return x.to(own)
        return torch.from_numpy(np.array(x, self.precision(dtype))).to(self.device)

    def same_bits(self, x: Any, dtype: DType) -> Any:
        return x.view(getattr(torch, dtype.name))

    def narrowed(self, x: Any, dtype: DType) -> Any:
        return x.to(torch.bfloat16 if dtype.names else torch.float16)

    def rounded(self, x: Any) -> Any:
        return x

    def repeat(self, step: Callable[[list[Any]], list[Any]], state: list[Any]) -> list[Any]:
        while self.device.type != "meta" and state[0].any():
            state = step(state)
        return state

    def concatenate(self, arrays: Sequence[Any]) -> Any:
        return torch.cat(
            [self.asarray(a, a.dtype) if isinstance(a, np.ndarray) else a for a in arrays]
        )

    def has_kernels_for(self, array: Any) -> bool:
        return array.device.type in _adapter.TORCH_DEVICES

    def stopped(self, array: Any) -> Any:
        return array.detach() if isinstance(array, torch.Tensor) else array

    def detached(self, request: Request, array: Any) -> Any:
        is_far = isinstance(array, torch.Tensor) and not self.has_kernels_for(array)
        return array.detach().cpu().numpy() if is_far else self.stopped(array)

    def differentiable(
        self, request: Request, program: Program, arrays: Sequence[Any]
    ) -> list[Any]:
        return list(_Kernel.apply(self, request, program, *arrays))

    def without_gradient(
        self, request: Request, compute: Callable[..., Any], arrays: Sequence[Any]
    ) -> Any:
        if torch.is_grad_enabled() and any(getattr(a, "requires_grad", False) for a in arrays):
            raise no_gradient(request, "Pass .detach() of its tensors")
        return compute(*arrays)
