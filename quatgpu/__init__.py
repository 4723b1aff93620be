"""Rotate millions of things at once, on a CUDA GPU or on the CPU.

Quaternions are Hamilton's, (..., 4) as w, x, y, z. Rotations are active and right-handed, in
radians. Leading axes broadcast, and results come back as the kind of array that went in.
A row with no answer is NaN.

Each function takes those of these keywords that make sense for it:

out
    Write here and return it. It may be an input.
dtype
    float32 or float64: compute and return in this.
scalar_first
    False: every quaternion in and out is x, y, z, w.
backend
    "cupy", "numba-cuda", "simd" or "numpy".
check
    True: raise ValueError for the first row that has no answer.
"""

from ._backends import BackendUnavailableError, backends, set_num_threads, use_backend
from ._core import from_matrix, multiply, rotate, slerp, to_matrix
from ._transfer import to_device, to_host

__version__ = "0.1.0"

__all__ = [
    "BackendUnavailableError",
    "backends",
    "from_matrix",
    "multiply",
    "rotate",
    "set_num_threads",
    "slerp",
    "to_device",
    "to_host",
    "to_matrix",
    "use_backend",
]
