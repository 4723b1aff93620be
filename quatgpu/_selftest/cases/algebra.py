"""The algebra and the analytic functions."""

from __future__ import annotations

import quatgpu as qg

from ..case import Case
from ..samples import (
    directions,
    near_one,
    normal,
    partners,
    quaternions,
    rotations,
    uniform,
    vectors,
    wide,
)

_TWO = {"p": quaternions, "q": quaternions}
CASES = [
    Case(qg.dot, {"p": uniform(0, 1, 4), "q": uniform(0, 1, 4)}),
    Case(qg.divide, {"p": partners, "q": rotations}),
    Case(qg.divide, _TWO, {"side": "left"}),
    Case(qg.sandwich, _TWO),
    Case(qg.from_polar, {"norm": wide, "axis": directions, "angle": normal(size=100)}),
    Case(qg.exp, {"q": lambda rng, count: uniform(-1, 1, 4)(rng, count) * [70, 2, 2, 2]}),
    Case(qg.log, {"q": rotations}),
    Case(qg.log, {"q": near_one}, note="near 1"),
    Case(qg.power, {"q": quaternions, "t": uniform(-2.5, 2.5)}),
    Case(qg.quaternion_power, {"q": normal(4), "p": uniform(-0.7, 0.7, 4)}),
    *(Case(f, {"q": vectors(4, 1.5)}) for f in (qg.sin, qg.sinh)),
    *(Case(f, {"q": vectors(4, 1.5)}, floor=1) for f in (qg.cos, qg.cosh)),  # Zeros lie in reach.
    *(Case(f, {"q": vectors(4, 0.7)}) for f in (qg.tan, qg.tanh, qg.coth)),
    Case(qg.generalized.multiply, {"p": normal(4), "q": normal(4)}, {"algebra": "split"}, floor=1),
    Case(qg.generalized.modulus_squared, {"q": quaternions}, {"algebra": "split"}),
    Case(qg.generalized.inverse, {"q": normal(4, size=1e25)}, {"algebra": "degenerate-split"}),
]
