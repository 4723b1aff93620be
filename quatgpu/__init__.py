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

# Each topic names its public functions in its own `__all__`.
# ruff: noqa: F403

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from . import generalized as generalized
from . import rigid as rigid
from ._functions.algebra import *
from ._functions.analytic import *
from ._functions.angles import *
from ._functions.averages import *
from ._functions.axes import *
from ._functions.conversions import *
from ._functions.core import *
from ._functions.creation import *
from ._functions.fuse import *
from ._functions.geometry import *
from ._functions.interpolation import *
from ._functions.jacobians import *
from ._functions.rates import *
from ._functions.settings import *
from ._functions.tracks import *
from ._functions.transfer import *

__version__ = "0.2.0"

if TYPE_CHECKING:
    from . import animation as animation
    from . import cloud as cloud
    from . import inline as inline
    from . import ops as ops
    from . import scipy as scipy
else:
    del TYPE_CHECKING
    __all__ = sorted(name for name in dir() if not name.startswith("_"))

    def __getattr__(name: str) -> object:
        """These load when they are first used, so that `import quatgpu` stays quick."""
        if name not in ("animation", "cloud", "inline", "ops", "scipy"):
            raise AttributeError(f"module 'quatgpu' has no attribute {name!r}")
        return _import_module(f"quatgpu.{name}")
