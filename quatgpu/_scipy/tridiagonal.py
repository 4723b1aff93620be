"""Block tridiagonal systems in NumPy alone, so that `quatgpu.scipy` does not need SciPy."""

from __future__ import annotations

import numpy as np

from .._typing import Floats


def solve(before: Floats, own: Floats, after: Floats, known: Floats) -> Floats:
    """The x for which before[i] x[i - 1] + own[i] x[i] + after[i] x[i + 1] is known[i].

    Beyond the ends x is zero. It does not pivot, so the diagonal must dominate.
    """
    return _by_cyclic_reduction(before, own, after, known[..., None])[..., 0]


def _by_cyclic_reduction(before: Floats, own: Floats, after: Floats, known: Floats) -> Floats:
    count = len(own)
    if count < 2:
        return np.linalg.solve(own, known)
    # Each even unknown is rest - left x[i - 1] - right x[i + 1], which leaves the odd ones' system.
    inverse, odd = np.linalg.inv(own[::2]), count // 2
    left, right, rest = (
        np.concatenate([inverse @ part[::2], np.zeros_like(part[: 1 - count % 2])])
        for part in (before, after, known)
    )
    below, above = before[1::2], after[1::2]
    x = np.zeros((count + 2, *known.shape[1:]))
    x[2 : count + 1 : 2] = _by_cyclic_reduction(
        -below @ left[:odd],
        own[1::2] - below @ right[:odd] - above @ left[1:],
        -above @ right[1:],
        known[1::2] - below @ rest[:odd] - above @ rest[1:],
    )
    even = count - odd
    x[1:-1:2] = rest[:even] - left[:even] @ x[:-2:2] - right[:even] @ x[2::2]
    return x[1:-1]
