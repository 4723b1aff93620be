"""One row of the table: a function, inputs for it, and how right it must be."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._functions.core import from_matrix, to_matrix
from .samples import Rows, Sampler, partners, rotations

_TIMES = ("times", "at", "point_times")
#: No sampler has more hard rows.
_HARD = 64


@dataclass(frozen=True)
class Case:
    function: Callable[..., Any]
    samplers: Mapping[str, Sampler]
    options: dict[str, Any] = field(default_factory=dict)
    #: The error allowed against the exact result, in eps of a row's length.
    limit: float = 8
    #: A length below this counts as this: such a result is small only by cancellation.
    floor: float = 0
    #: Rounding may decide between q and -q.
    either_sign: bool = False
    #: It works along tracks or hierarchies, so its inputs are not independent rows.
    whole: bool = False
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
        return [
            array.astype(dtype) if array.dtype.kind == "f" and name not in _TIMES else array
            for name, array in zip(self.samplers, rows)
        ]

    def ordinary_inputs(self, count: int, dtype: Any) -> list[Rows]:
        """For a row-wise call: no hard rows, which take slow paths, and rotations of unit size."""
        if self.function is from_matrix:
            return [to_matrix(np.random.default_rng(0).normal(size=(count, 4)), dtype=dtype)]
        arrays = [rows[_HARD:] for rows in self.inputs(_HARD + count, dtype)]
        return [
            rows / np.linalg.norm(rows, axis=1)[:, None]
            if sample in (rotations, partners)
            else rows
            for rows, sample in zip(arrays, self.samplers.values())
        ]

    def __call__(self, *arrays: Any, **keywords: Any) -> tuple[Any, ...]:
        result = self.function(**dict(zip(self.samplers, arrays)), **self.options, **keywords)
        return result if isinstance(result, tuple) else (result,)
