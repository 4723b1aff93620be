"""All of SciPy 1.17's `spatial.transform`, over quatgpu's kernels. Quaternions here are x, y, z, w.

    from quatgpu.scipy import RigidTransform, Rotation, RotationSpline, Slerp

GPU arrays and tensors go in and come back as their own kind. Values are checked on the host only:
elsewhere, a row with no answer is NaN. docs/scipy.md lists every difference.
"""

from ._scipy import pytrees as _pytrees
from ._scipy.rigid_transform import RigidTransform
from ._scipy.rotation import Rotation
from ._scipy.slerp import Slerp
from ._scipy.spline import RotationSpline

__all__ = ["RigidTransform", "Rotation", "RotationSpline", "Slerp"]

# So that a pickle names the public module, and still opens if the private ones move.
for _kind in (RigidTransform, Rotation, RotationSpline, Slerp):
    _kind.__module__ = __name__

_pytrees.register(
    {
        Rotation: ["_rows"],
        RigidTransform: ["_rows"],
        Slerp: ["times", "_keys"],
        RotationSpline: ["times", "rotations", "_cubics"],
    }
)
