"""A simulated GPU, for machines with none.

Kernels go through the real compilers, and their PTX runs on the CPU with bounds, alignment and
race checks. Streams are as lazy as CUDA allows, so work that is not ordered gives a wrong answer.
The host code of CuPy, numba-cuda and PyTorch's CUDA build is their own, over a stand-in driver.
"""

import ctypes
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path


def has_real_gpu():
    name = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
    try:
        driver, count = ctypes.CDLL(name), ctypes.c_int()
    except OSError:
        return False
    return (
        not (driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count))) and count.value > 0
    )


def _has_compilers():
    """The stand-ins are Linux's shared libraries."""
    return sys.platform == "linux" and bool(find_spec("cuda") and find_spec("cuda.bindings"))


def has_cuda_torch():
    spec = find_spec("torch")
    return bool(spec) and Path(spec.origin).with_name("lib").joinpath("libc10_cuda.so").exists()


MODE = "real" if has_real_gpu() else "simulated" if _has_compilers() else "absent"


@cache
def install():
    """Give this process two simulated GPUs. It must not have imported a CUDA library yet."""
    from . import cupy_hooks, driver, images, runtime

    driver.install()
    images.install()
    if has_cuda_torch():
        runtime.install()
    if find_spec("cupy"):
        cupy_hooks.install()
