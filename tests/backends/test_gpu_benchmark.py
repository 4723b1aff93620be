"""The GPU benchmark's own code works, so that it is ready for a card."""

import numpy as np
import pytest

from bench import gpu, peers
from bench.core import checked


@pytest.mark.gpu
def test_the_gpu_benchmark_runs():
    rows = list(gpu.throughput(8, others=False))
    assert {"copy, GB/s", "cupy, GB/s", "numba-cuda, GB/s"} <= set(rows[0])
    assert [row["dtype"] for row in rows].count("float64") == 6


def test_the_unfused_formulas_give_the_right_answers():
    data = peers.data(40, "float64")
    for name, *contender in gpu._unfused(np, np.asarray, np.asarray, data):
        assert checked(data, name, {"unfused": contender})
