"""Point clouds."""

from __future__ import annotations

from quatgpu import cloud

from ..case import Case
from ..samples import (
    clock,
    normal,
    rotations,
    track,
)

_SWEEP = {"points": track(30, 3), "point_times": clock(30, 1.5, 2.5), "times": clock(12, -1, 6)}
_POSES = {"rotations": track(12, 4), "translations": track(12, 3)}
CASES = [
    Case(cloud.rotate_harmonics, {"q": rotations, "coefficients": normal(3, 15)}, limit=12),
    Case(cloud.deskew, _SWEEP | _POSES, floor=4, whole=True),
]
