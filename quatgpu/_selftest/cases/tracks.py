"""Scans and averages."""

from __future__ import annotations

import quatgpu as qg

from ..case import Case
from ..samples import (
    clock,
    track,
)

CASES = [
    Case(qg.cumulative_product, {"q": track(3, 13, 4)}, {"axis": 1}, whole=True),
    Case(qg.make_continuous, {"q": track(13, 3, 4)}, limit=0, whole=True),
    Case(qg.integrate, {"q0": track(3, 4), "omega": track(9, 3, 3), "times": clock(9)}, whole=True),
    Case(qg.mean, {"q": track(40, 5, 4, middle=2), "weights": track(40, middle=5)}, whole=True),
    Case(qg.align, {"source": track(5, 3, 3), "target": track(5, 3, 3)}, limit=24, whole=True),
]
