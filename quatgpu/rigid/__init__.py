"""Rigid transforms: a rotation and then a translation.

A pose is (..., 7): x, y, z and then the quaternion, and takes p to R p + t. That is MuJoCo's order,
and with `scalar_first=False` that of ROS and TUM. Its quaternion may have any length but zero, and
comes back at unit length. A twist is (..., 6), with the rotation vector first.
"""

from ._algebra import adjoint, apply, between, compose, inverse
from ._conversions import (
    exp,
    from_dual_quaternion,
    from_matrix,
    identity,
    log,
    pack,
    to_dual_quaternion,
    to_matrix,
    unpack,
)
from ._fitting import fit
from ._interpolation import interpolate
from ._trajectories import cumulative_product, mean, resample

__all__ = [
    "adjoint",
    "apply",
    "between",
    "compose",
    "cumulative_product",
    "exp",
    "fit",
    "from_dual_quaternion",
    "from_matrix",
    "identity",
    "interpolate",
    "inverse",
    "log",
    "mean",
    "pack",
    "resample",
    "to_dual_quaternion",
    "to_matrix",
    "unpack",
]

# Several share a name with a function of rotations, and their module tells them apart.
for _name in __all__:
    globals()[_name].__module__ = __name__
