"""From keyframes to skinned vertices, for all frames at once."""

from ._kinematics import forward_kinematics, to_local, world_matrices
from ._loading import load
from ._rig import Pose, Rig
from ._skinning import skin

__all__ = ["Pose", "Rig", "forward_kinematics", "load", "skin", "to_local", "world_matrices"]
