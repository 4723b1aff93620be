"""Rotate millions of things at once, on a CUDA GPU or on the CPU.

Quaternions are Hamilton's, (..., 4) as w, x, y, z. Rotations are active and right-handed, in
radians. Leading axes broadcast, and results come back as the kind of array that went in.
A row with no answer is NaN.

Each function takes those of these keywords that make sense for it:

out
    Write here and return it. It may be an input.
dtype
    float32 or float64: compute and return in this. float16 or bfloat16: store in this.
scalar_first
    False: every quaternion in and out is x, y, z, w.
backend
    "cupy", "numba-cuda", "nvrtc", "simd" or "numpy".
check
    True: raise ValueError for the first row that has no answer.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from . import generalized, rigid
from ._functions.algebra import (
    conjugate,
    divide,
    dot,
    inverse,
    left_matrix,
    norm,
    normalize,
    right_matrix,
    sandwich,
)
from ._functions.analytic import (
    cos,
    cosh,
    coth,
    exp,
    from_polar,
    log,
    power,
    quaternion_power,
    sin,
    sinh,
    sqrt,
    tan,
    tanh,
    to_polar,
)
from ._functions.angles import (
    from_axis_angle,
    from_euler,
    from_rotvec,
    to_axis_angle,
    to_euler,
    to_rotvec,
)
from ._functions.averages import align, mean
from ._functions.axes import from_axes
from ._functions.conversions import (
    canonical,
    from_6d,
    from_homogeneous,
    from_mrp,
    to_6d,
    to_homogeneous,
    to_mrp,
)
from ._functions.core import from_matrix, multiply, rotate, slerp, to_matrix
from ._functions.creation import identity, random
from ._functions.fuse import fuse
from ._functions.geometry import affine, angle_between, from_two_vectors, swing_twist, transform
from ._functions.interpolation import nlerp, resample
from ._functions.jacobians import left_jacobian, right_jacobian
from ._functions.rates import derivative, rate_matrix, step, transition_matrix
from ._functions.settings import BackendUnavailableError, backends, set_num_threads, use_backend
from ._functions.tracks import angular_velocity, cumulative_product, integrate, make_continuous
from ._functions.transfer import to_device, to_host

__version__ = "0.1.0"

__all__ = [
    "BackendUnavailableError",
    "affine",
    "align",
    "angle_between",
    "angular_velocity",
    "backends",
    "canonical",
    "conjugate",
    "cos",
    "cosh",
    "coth",
    "cumulative_product",
    "derivative",
    "divide",
    "dot",
    "exp",
    "from_6d",
    "from_axes",
    "from_axis_angle",
    "from_euler",
    "from_homogeneous",
    "from_matrix",
    "from_mrp",
    "from_polar",
    "from_rotvec",
    "from_two_vectors",
    "fuse",
    "generalized",
    "identity",
    "integrate",
    "inverse",
    "left_jacobian",
    "left_matrix",
    "log",
    "make_continuous",
    "mean",
    "multiply",
    "nlerp",
    "norm",
    "normalize",
    "power",
    "quaternion_power",
    "random",
    "rate_matrix",
    "resample",
    "right_jacobian",
    "right_matrix",
    "rigid",
    "rotate",
    "sandwich",
    "set_num_threads",
    "sin",
    "sinh",
    "slerp",
    "sqrt",
    "step",
    "swing_twist",
    "tan",
    "tanh",
    "to_6d",
    "to_axis_angle",
    "to_device",
    "to_euler",
    "to_homogeneous",
    "to_host",
    "to_matrix",
    "to_mrp",
    "to_polar",
    "to_rotvec",
    "transform",
    "transition_matrix",
    "use_backend",
]

if TYPE_CHECKING:
    from . import animation as animation
    from . import cloud as cloud
    from . import inline as inline
    from . import scipy as scipy
else:

    def __getattr__(name: str) -> object:
        """These load when they are first used, so that `import quatgpu` stays quick."""
        if name not in ("animation", "cloud", "inline", "ops", "scipy"):
            raise AttributeError(f"module 'quatgpu' has no attribute {name!r}")
        return _import_module(f"quatgpu.{name}")


del TYPE_CHECKING
