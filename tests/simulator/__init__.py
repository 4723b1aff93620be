"""A simulated GPU, for machines with none.

Kernels go through the real compilers, and their PTX runs on the CPU with bounds, alignment and
race checks. Streams are as lazy as CUDA allows, so work that is not ordered gives a wrong answer.
numba-cuda's own host code runs on a stand-in driver; CuPy is replaced by a strict fake.
"""

import ctypes
import sys
from importlib.util import find_spec


def has_real_gpu():
    try:
        driver, count = ctypes.CDLL("libcuda.so.1"), ctypes.c_int()
    except OSError:
        return False
    return (
        not (driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count))) and count.value > 0
    )


MODE = "real" if has_real_gpu() else "simulated" if find_spec("numba_cuda") else "absent"


def install():
    """Give this process two simulated GPUs. It must not have imported CuPy or numba-cuda yet."""
    from . import driver, fake_cupy

    driver.install()
    sys.modules["cupy"] = fake_cupy
