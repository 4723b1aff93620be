"""How far a result is from a reference."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._functions.transfer import to_host
from .case import Case
from .layouts import LAYOUTS, on_backend
from .samples import Rows


def row_errors(got: Rows, exact: Rows, floor: float = 0, either_sign: bool = False) -> Rows:
    """The length of each row's error, in eps of its exact length. A one-sided NaN is infinite."""
    if got.shape != exact.shape:
        raise ValueError(f"a result has shape {got.shape}, but should have {exact.shape}")
    info = np.finfo(got.dtype)
    a, b = (x.reshape(len(x), x[:1].size).astype(np.longdouble) for x in (got, exact))
    with np.errstate(all="ignore"):
        same = (a == b) | (np.isnan(a) & np.isnan(b))
        distance = np.hypot.reduce(np.where(same, 0, a - b), axis=1, initial=0)
        if either_sign:
            distance = np.fmin(distance, np.hypot.reduce(a + b, axis=1, initial=0))
        length = np.fmax(np.hypot.reduce(b, axis=1, initial=0), max(floor, info.tiny / info.eps))
        errors = distance / length / info.eps
    return np.where(np.isnan(errors), np.inf, errors).astype(float)


def worst_error(case: Case, results: Sequence[Any], exact: Sequence[Rows]) -> float:
    worst = 0.0
    for got, want in zip(map(to_host, results), exact, strict=True):
        if case.whole and got.shape == want.shape:
            got, want = (x.reshape(-1, x.shape[-1]) for x in (got, want))
        worst = max(worst, row_errors(got, want, case.floor, case.either_sign).max(initial=0))
    return worst


def reference(case: Case, inputs: Sequence[Rows]) -> tuple[Rows, ...]:
    """The `numpy` back end in float64."""
    return case(*inputs, dtype=np.float64, backend="numpy")


def allowed(case: Case, dtype: Any) -> float:
    """The limit against `reference`, which in float64 may be as far off as the result."""
    return case.limit * (2 if np.dtype(dtype) == np.float64 else 1)


def error_on(
    backend: str, case: Case, dtype: Any, layout: str = "packed", count: int = 300
) -> float:
    """The worst error against `reference`, with the data where the back end keeps it."""
    inputs = case.inputs(count, dtype)
    arrays = [on_backend(LAYOUTS[layout](rows), backend) for rows in inputs]
    return worst_error(case, case(*arrays, backend=backend), reference(case, inputs))
