"""What becomes of each glTF extension."""

from __future__ import annotations

import re

from . import draco, meshopt
from .clips import POINTER

#: How arrays are stored. A saved file has plain ones.
STORAGE = frozenset({draco.NAME, *meshopt.NAMES, "KHR_mesh_quantization", POINTER})
INSTANCING = "EXT_mesh_gpu_instancing"
# These change only how things look, or describe the model.
_LOOKS = re.compile(
    r"\w+_(materials|texture|lights|xmp)(_\w+)?|KHR_node_visibility|VRM|VRMC_vrm(_animation)?"
)
# These name nodes and meshes, which keep their numbers in a saved file, but no accessors or views.
_PORTABLE = re.compile(rf"VRMC_\w+|MSFT_lod|{INSTANCING}")


def is_handled(name: str) -> bool:
    """Whether poses and vertices are right in a file that has it."""
    return name in STORAGE or bool(_LOOKS.fullmatch(name))


def is_kept(name: str) -> bool:
    """Whether it still holds in a saved file. That of light profiles may name a view."""
    return name != "EXT_lights_ies" and bool(_LOOKS.fullmatch(name) or _PORTABLE.fullmatch(name))
