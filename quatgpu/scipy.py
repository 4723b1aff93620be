"""SciPy 1.17's `Rotation` and `Slerp`, over quatgpu's kernels. Quaternions here are x, y, z, w.

    from quatgpu.scipy import Rotation, Slerp

GPU arrays and tensors go in and come back as their own kind. Values are checked on the host only:
elsewhere, a row with no answer is NaN. docs/scipy.md lists every difference.
"""

from ._scipy.rotation import Rotation
from ._scipy.slerp import Slerp

__all__ = ["Rotation", "Slerp"]

# So that a pickle names the public module, and still opens if the private ones move.
Rotation.__module__ = Slerp.__module__ = __name__
