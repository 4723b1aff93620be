"""A program as PyTorch's own operations: on devices with no kernels of ours, and for export."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
import torch

from quatgpu_kernels.backends.library import LoopStep
from quatgpu_kernels.ir.graph import FLOAT32, DType

from .scatter import Scatters


@lru_cache
def torch_type(dtype: DType) -> Any:
    return getattr(torch, dtype.name)


@contextmanager
def unseen_by_jit_trace() -> Iterator[None]:
    """Inside, shapes are plain integers, and a new tensor is a constant of the trace."""
    state = torch._C._get_tracing_state()
    torch._C._set_tracing_state(None)
    try:
        yield
    finally:
        torch._C._set_tracing_state(state)


class _UnderNumpysNames:
    """PyTorch's functions. It has these names too, but `vmap` has no rule for them."""

    moveaxis = staticmethod(torch.movedim)
    swapaxes = staticmethod(torch.transpose)
    concatenate = staticmethod(torch.cat)

    def __getattr__(self, name: str) -> Any:
        return getattr(torch, name)


class Operations(Scatters):
    xp = _UnderNumpysNames()

    def __init__(self, device: Any) -> None:
        self.device = device
        self._is_cpu: bool = device.type == "cpu"
        # Apple's GPUs have no float64, and neither have some of Intel's.
        self._has_float64 = device.type != "mps" and (
            device.type != "xpu" or torch.xpu.get_device_properties(device).has_fp64
        )

    def precision(self, wanted: DType) -> DType:
        return wanted if self._has_float64 or wanted.kind != "f" else FLOAT32

    def asarray(self, x: Any, dtype: DType) -> Any:
        own = torch_type(self.precision(dtype))
        if not isinstance(x, torch.Tensor):
            return torch.full((), x, dtype=own, device=self.device)
        # The type first, since the device may not have the old one.
        x = x if x.dtype == own else x.to(own)
        return x if x.device == self.device else x.to(self.device)

    def arange(self, length: Any) -> Any:
        return torch.arange(length, device=self.device)

    def broadcast(self, arrays: Sequence[Any]) -> Sequence[Any]:
        return list(torch.broadcast_tensors(*arrays))

    def same_bits(self, x: Any, dtype: DType) -> Any:
        return x.view(torch_type(dtype))

    def repeat(self, step: LoopStep, state: Sequence[Any], fixed: Sequence[Any]) -> Sequence[Any]:
        while self.device.type != "meta" and state[0].any():
            state = step(state, fixed)
        return state

    def add_at(self, length: Any, index: Any, rows: Any) -> Any:
        return rows.new_zeros((length, rows.shape[1])).index_add(0, index, rows)

    def matmul(self, a: Any, b: Any) -> Any:
        with torch._C._DisableAutocast():
            return a @ b

    def beside(self, array: Any, model: Any) -> Any:
        return array.to(model.device)


class PortableOperations(Operations):
    """Only what ONNX and TorchScript have too, so no view of a float's bits.

    It also takes a program's hints, and keeps infinite slopes from the side of a `where` that is
    not chosen. PyTorch can then differentiate the graph that it recorded.
    """

    def __init__(self, device: Any, differentiable: bool = False) -> None:
        super().__init__(device)
        self._differentiable = differentiable

    def asarray(self, x: Any, dtype: DType) -> Any:
        is_long = isinstance(x, float) and dtype.itemsize == 8 and math.isfinite(x)
        if is_long and torch.compiler.is_exporting():
            return self._in_pieces(x, dtype)
        return super().asarray(x, dtype)

    def _in_pieces(self, x: float, dtype: DType) -> Any:
        """ONNX's exporter rounds every Python number to float32."""
        fraction, power = math.frexp(x)
        if abs(power) > 60:
            step = int(math.copysign(60, power))
            return (
                self._in_pieces(math.ldexp(x, -step), dtype)
                * self._in_pieces(2.0**step / 2, dtype)
                * 2
            )
        head = math.ldexp(float(np.float32(fraction)), power)
        first = super().asarray(head, dtype)
        return first if head == x else first + self._in_pieces(x - head, dtype)

    def compute(self, op: str, dtype: DType, *args: Any) -> Any:
        match op:
            case "where" if dtype.kind == "b":  # ONNX Runtime has no choice between truth values.
                return (args[0] & args[1]) | (~args[0] & args[2])
            case "frozen":
                return args[0].detach()
            case "surrogate":
                value, change = args[0].detach(), args[1] - args[1].detach()
                return torch.where(change == 0, value - (0 - change), value)
            case "power_of_two":
                return torch.pow(self.asarray(2, dtype), args[0].detach())
            case "exponent":
                return self._exponent(args[0].detach().abs(), dtype)
            case "copysign":
                size = args[0].abs()
                return torch.where((args[1] < 0) | (1 / args[1].detach() < 0), -size, size)
            case "sqrt" | "log" | "div" if self._differentiable:
                *others, last = args
                regular = last != 0 if op == "div" else last > 0
                safe = super().compute(op, dtype, *others, torch.where(regular, last, 1))
                singular = super().compute(op, dtype, *(x.detach() for x in args))
                return torch.where(regular, safe, singular)
        return super().compute(op, dtype, *args)

    def _exponent(self, size: Any, dtype: DType) -> Any:
        info, two = np.finfo(self.precision(dtype)), self.asarray(2, dtype)
        near = torch.log2(size).round().clamp(info.minexp - 1, info.maxexp)
        found = torch.where(size < torch.pow(two, near), near - 1, near).clamp(min=info.minexp - 1)
        return torch.where(size < math.inf, found, self.asarray(info.maxexp, dtype))

    def repeat(self, step: LoopStep, state: Sequence[Any], fixed: Sequence[Any]) -> Sequence[Any]:
        if not torch.compiler.is_exporting():
            return super().repeat(step, state, fixed)
        from torch._higher_order_ops.while_loop import while_loop_op

        count = len(state)

        def body(*arrays: Any) -> tuple[Any, ...]:
            return tuple(x.contiguous() for x in step(arrays[:count], arrays[count:]))

        # The loop takes no two arrays that share memory.
        start, rest = (
            tuple(x.detach().clone(memory_format=torch.contiguous_format) for x in arrays)
            for arrays in (state, fixed)
        )
        return list(while_loop_op(lambda unfinished, *_: unfinished.any(), body, start, rest))
