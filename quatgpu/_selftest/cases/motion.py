"""Rates and interpolation."""

from __future__ import annotations

import quatgpu as qg

from ..case import Case
from ..samples import (
    clock,
    fractions,
    normal,
    partners,
    points,
    quaternions,
    rotations,
    track,
    uniform,
)

_RATE = {"omega": normal(3), "dt": uniform(-1, 1)}
_KEYS = {"keys": track(7, 3, 4), "times": clock(7), "at": clock(20, -1.0, 5.0)}
CASES = [
    Case(qg.derivative, {"q": quaternions, "omega": normal(3)}),
    Case(qg.rate_matrix, {"omega": points}, {"frame": "world"}),
    Case(qg.transition_matrix, _RATE),
    Case(qg.step, {"q": rotations} | _RATE, {"frame": "world"}),
    Case(qg.nlerp, {"q0": rotations, "q1": partners, "t": fractions}),
    Case(qg.angular_velocity, {"q": track(9, 3, 4), "times": clock(9)}, whole=True),
    *(Case(qg.resample, _KEYS, {"method": m}, whole=True) for m in ("slerp", "step", "squad")),
]
