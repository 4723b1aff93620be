"""The five core calls."""

from __future__ import annotations

import quatgpu as qg

from ..case import Case
from ..samples import (
    fractions,
    matrices,
    normal,
    partners,
    points,
    quaternions,
    rotations,
    uniform,
)

CORE = [
    Case(qg.multiply, {"p": quaternions, "q": quaternions}, limit=4),
    Case(qg.rotate, {"q": rotations, "v": points}, limit=4),
    Case(qg.to_matrix, {"q": rotations}, limit=4),
    Case(qg.from_matrix, {"m": matrices(1e-3)}, limit=4, either_sign=True),
    Case(qg.slerp, {"q0": rotations, "q1": partners, "t": fractions}, limit=4),
]

# Limits above 4 are that times the largest condition number among the samples.
CASES = [
    *CORE,
    Case(qg.rotate, {"q": rotations, "v": points}, {"inverse": True}, limit=4),
    Case(qg.to_matrix, {"q": rotations}, {"passive": True}, limit=4),
    Case(qg.from_matrix, {"m": matrices(0.25)}, {"passive": True}, either_sign=True),
    Case(qg.slerp, {"q0": rotations, "q1": partners, "t": uniform(-2, 3)}, limit=20, note="beyond"),
    Case(qg.slerp, {"q0": rotations, "q1": normal(4), "t": fractions}, {"shortest": False}),
]
