"""`to_device` and `to_host`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any, cast

from numpy.typing import NDArray

from quatgpu_kernels.backends import registry
from quatgpu_kernels.backends.layout import Shape
from quatgpu_kernels.backends.views import Buffers, DeviceArray, Layout, buffer_of
from quatgpu_kernels.ir.graph import DType
from quatgpu_kernels.numerics.storage import BFLOAT16, as_floats
from quatgpu_kernels.tracing.operation import EXACT

from .._arrays import CUPY, NUMBA, TORCH
from .._arrays.adapter import Adapter
from .._eager.arguments import Argument, as_numbers, in_float64, needs_float64, read
from .._typing import AnyArray, Host, Shaped

__all__ = ["to_device", "to_host"]


def _on_its_gpu(
    call: str, source: Argument, backend: str | None, work: Callable[[Any, DeviceArray], Any]
) -> Any:
    """`work(queue, view)`, in order with the array's own stream."""
    from .._eager.streams import Gpu

    def with_view(buffers: Buffers, queue: Any) -> Any:
        return work(queue, cast(DeviceArray, Layout.of(source.view, 0).within(buffers)))

    return Gpu(call, {0: source}, 0, backend).run(with_view, [buffer_of(source.view)])


def _host_array(call: str, source: Argument, copy: bool) -> NDArray[Any]:
    array: NDArray[Any] = source.view
    if source.device is not None:
        from quatgpu_kernels.backends.cuda.transfer import download

        array, copy = _on_its_gpu(call, source, None, download), False
    if array.dtype == BFLOAT16:
        return as_floats(array)
    return array.astype(array.dtype.newbyteorder("="), order="C") if copy else array


def _empty(adapter: Adapter, model: Any, shape: Shape, dtype: DType, queue: Any) -> Argument:
    from quatgpu_kernels.backends.cuda.queue import no_room

    try:
        return read("to_device", "x", adapter.empty(model, shape, dtype, queue)[1])
    except MemoryError as error:
        raise no_room(shape, dtype, queue.device) from error


def _twin(adapter: Adapter, queue: Any, view: DeviceArray) -> Any:
    from quatgpu_kernels.backends.cuda.launch import copy

    return copy(queue, view, _empty(adapter, view.owner, view.shape, view.dtype, queue).view).owner


def _has_cuda_tensors() -> bool:
    """Importing PyTorch takes seconds, so this is asked last."""
    if not (registry.status("nvrtc").available and find_spec("torch")):
        return False
    import torch

    return bool(torch.version.cuda and torch.cuda.is_available())


def _library_for(name: str | None) -> Adapter | None:
    """Whose arrays host data becomes on a GPU. The `nvrtc` back end has none of its own."""
    if name not in (None, *registry.GPU_NAMES):
        return None
    if name == "nvrtc" and _has_cuda_tensors():
        return TORCH
    for adapter in (CUPY, NUMBA):
        if name in (None, "nvrtc", adapter.backend) and registry.status(adapter.backend).available:
            return adapter
    return TORCH if _has_cuda_tensors() else None


def _uploaded(adapter: Adapter, name: str | None, array: NDArray[Any]) -> Any:
    from quatgpu_kernels.backends.cuda.transfer import upload

    queue_class = registry.gpu_queue_class(name, adapter.backend)
    assert queue_class is not None
    with (queue := queue_class.current()).active():
        target = _empty(adapter, None, array.shape, array.dtype.newbyteorder("="), queue)
    return _on_its_gpu("to_device", target, name, lambda q, view: upload(q, array, view).owner)


def to_host(x: Shaped | Host, *, copy: bool = True) -> NDArray[Any]:
    """Return any array as a NumPy array. For GPU data this waits for the GPU.

    Parameters
    ----------
    x
        An array of any kind and shape. It keeps its type, but bfloat16 becomes float32.
    copy
        False lets the result share memory with an `x` that is on the host already.

    Examples
    --------
    >>> qg.to_host(qg.to_device([1.0, 2.0, 3.0]))
    array([1., 2., 3.])
    """
    return _host_array("to_host", read("to_host", "x", x), copy)


def to_device(x: Shaped | Host, *, copy: bool = True, backend: str | None = None) -> AnyArray:
    """Return an array on the GPU if there is one, and otherwise a NumPy array.

    Host data becomes a CuPy array, a Numba array or a PyTorch tensor: the first that is installed,
    or the one that goes with the back end, which for `nvrtc` is a tensor. It stays on the host if
    a CPU back end is named. GPU data keeps its kind and its device.

    Parameters
    ----------
    x
        An array of real numbers, of any kind and shape.
    copy
        False lets the result share memory with an `x` that need not move.
    backend
        The back end that the array is for.

    Examples
    --------
    >>> cloud = qg.to_device(np.eye(3, dtype=np.float32))
    >>> qg.to_host(qg.rotate([0, 0, 0, 1], cloud)).diagonal()
    array([-1., -1.,  1.], dtype=float32)
    """
    source, name = read("to_device", "x", x), registry.named(backend)
    if source.view.dtype.kind != "b":
        source = as_numbers("to_device", source, EXACT)
        if needs_float64(source, EXACT):
            source = source._replace(view=in_float64(source.view))
    if source.device is not None:
        if not copy or not source.adapter.writable:
            return x
        return _on_its_gpu("to_device", source, name, partial(_twin, source.adapter))

    if (adapter := _library_for(name)) is None:
        return _host_array("to_device", source, copy)
    return _uploaded(adapter, name, _host_array("to_device", source, False))
