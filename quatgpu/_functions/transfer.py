"""`to_device` and `to_host`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from quatgpu_kernels.numerics.storage import BFLOAT16, as_floats
from quatgpu_kernels.tracing.operation import EXACT

from .. import _backends
from .._arguments import Argument, read, read_numbers
from .._sites import gpu_for
from .._typing import AnyArray


def _host_array(call: str, source: Argument, copy: bool) -> NDArray[Any]:
    if isinstance(source.view, np.ndarray):
        array = source.view
    else:
        arguments = [source]
        with gpu_for(call, source, arguments, None) as gpu:
            array, copy = gpu.on_host(arguments[0].view), False
    if array.dtype == BFLOAT16:
        return as_floats(array)
    return array.astype(array.dtype.newbyteorder("="), order="C") if copy else array


def to_host(x: AnyArray, *, copy: bool = True) -> NDArray[Any]:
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
    return _host_array("to_host", read("to_host", "x", x, may_hold=False), copy)


def to_device(x: AnyArray, *, copy: bool = True, backend: str | None = None) -> AnyArray:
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
    source, name = read("to_device", "x", x, may_hold=False), _backends.named(backend)
    if source.view.dtype.kind != "b":
        source = read_numbers("to_device", "x", x, EXACT)
    if source.device is not None:
        if not copy or not source.library.writable:
            return x
        with gpu_for("to_device", source, [source], name) as gpu:
            result = source.library.empty(x, source.view.shape, source.view.dtype, gpu.queue)
            return gpu.assign(result, source.view).owner

    queue_class = _backends.gpu_queue_class(name) if name in (None, *_backends.GPU_NAMES) else None
    if queue_class is None:
        return _host_array("to_device", source, copy)
    from quatgpu_kernels.backends.cuda.transfer import upload

    queue = queue_class.current()
    with queue.active():
        return upload(queue, _host_array("to_device", source, False)).owner
