"""`to_device` and `to_host`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

from numpy.typing import NDArray

from quatgpu_kernels.backends import registry
from quatgpu_kernels.backends.views import Buffers, DeviceArray, Layout, buffer_of
from quatgpu_kernels.numerics.storage import BFLOAT16, as_floats
from quatgpu_kernels.tracing.operation import EXACT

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


def _twin(adapter: Adapter, queue: Any, view: DeviceArray) -> Any:
    from quatgpu_kernels.backends.cuda.launch import copy
    from quatgpu_kernels.backends.cuda.queue import no_room

    try:
        address, owner = adapter.empty(view.owner, view.shape, view.dtype, queue)
    except MemoryError as error:
        raise no_room(view.shape, view.dtype, view.device) from error
    packed = view.reinterpreted(view.shape, view.dtype)
    return copy(queue, view, replace(packed, address=address, owner=owner)).owner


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

    Host data becomes a CuPy array, or a Numba one if `numba-cuda` is named or CuPy is absent. It
    stays on the host if a CPU back end is named. GPU data keeps its kind and its device.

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

    queue_class = registry.gpu_queue_class(name) if name in (None, *registry.GPU_NAMES) else None
    if queue_class is None:
        return _host_array("to_device", source, copy)
    from quatgpu_kernels.backends.cuda.transfer import upload

    queue = queue_class.current()
    with queue.active():
        return upload(queue, _host_array("to_device", source, False)).owner
