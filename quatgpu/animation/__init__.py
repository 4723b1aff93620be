"""From keyframes to skinned vertices, for all frames at once."""

from ._blending import blend
from ._clip import Clip
from ._kinematics import forward_kinematics, to_local, world_matrices
from ._loading import load
from ._mesh import Mesh
from ._pose import Pose
from ._rig import Rig
from ._skinning import skin

__all__ = [
    "Clip",
    "Mesh",
    "Pose",
    "Rig",
    "blend",
    "forward_kinematics",
    "load",
    "skin",
    "to_local",
    "world_matrices",
]
