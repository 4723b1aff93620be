"""One row for each operation and option. A new operation joins every test by adding its row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import quatgpu as qg

from .samples import (
    Rows,
    Sampler,
    fractions,
    matrices,
    normal,
    partners,
    points,
    quaternions,
    rotations,
    uniform,
)


@dataclass(frozen=True)
class Case:
    function: Callable[..., Any]
    samplers: dict[str, Sampler]
    options: dict[str, Any] = field(default_factory=dict)
    #: The error allowed against the exact result, in eps of a row's length.
    limit: float = 8
    #: A length below this counts as this: such a result is small only by cancellation.
    floor: float = 0
    #: Rounding may decide between q and -q.
    either_sign: bool = False
    note: str = ""

    @property
    def name(self) -> str:
        words = [k if v is True else f"{k}={v}" for k, v in self.options.items()] + [self.note]
        topic = self.function.__module__.rpartition(".")[2]
        prefix = "" if topic.startswith("_") or "._" in self.function.__module__ else f"{topic}."
        return "-".join([prefix + self.function.__name__, *filter(None, words)])

    def inputs(self, count: int, dtype: Any, seed: int = 0) -> list[Rows]:
        rng = np.random.default_rng(seed)
        rows = [sample(rng, count) for sample in self.samplers.values()]
        return [array.astype(dtype) if array.dtype.kind == "f" else array for array in rows]

    def __call__(self, *arrays: Any, **keywords: Any) -> tuple[Any, ...]:
        result = self.function(**dict(zip(self.samplers, arrays)), **self.options, **keywords)
        return result if isinstance(result, tuple) else (result,)


CORE = [
    Case(qg.multiply, {"p": quaternions, "q": quaternions}, limit=4),
    Case(qg.rotate, {"q": rotations, "v": points}, limit=4),
    Case(qg.to_matrix, {"q": rotations}, limit=4),
    Case(qg.from_matrix, {"m": matrices(1e-3)}, limit=4, either_sign=True),
    Case(qg.slerp, {"q0": rotations, "q1": partners, "t": fractions}, limit=4),
]

# Limits above 4 are that times the largest condition number among the samples.
_CORE_OPTIONS = [
    Case(qg.rotate, {"q": rotations, "v": points}, {"inverse": True}, limit=4),
    Case(qg.to_matrix, {"q": rotations}, {"passive": True}, limit=4),
    Case(qg.from_matrix, {"m": matrices(0.25)}, {"passive": True}, either_sign=True),
    Case(qg.slerp, {"q0": rotations, "q1": partners, "t": uniform(-2, 3)}, limit=20, note="beyond"),
    Case(qg.slerp, {"q0": rotations, "q1": normal(4), "t": fractions}, {"shortest": False}),
]

CASES = CORE + _CORE_OPTIONS
