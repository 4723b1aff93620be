"""Long lines that share their rows are computed a strip at a time."""

import numpy as np
import pytest

import quatgpu as qg
from quatgpu_kernels.backends import simd
from quatgpu_kernels.backends.simd.strips import strips_of


@pytest.mark.parametrize("threads", [1, None])
@pytest.mark.parametrize("step", [1, -1])
def test_strips_give_what_each_line_gives_alone(step, threads, monkeypatch):
    chosen = []
    monkeypatch.setattr(simd, "strips_of", lambda *x: chosen.append(strips_of(*x)) or chosen[-1])
    qg.set_num_threads(threads)
    length = 23_001 + bool(threads)  # Each case needs a plan of its own.
    q, v = qg.random((77, 1), rng=0), np.random.default_rng(0).normal(size=(length, 3))[::step]
    for lines in (71, 77, 66):  # The first plan is resized for the others.
        memory = np.full((lines * length + 2, 3), np.nan)
        out = qg.rotate(q[:lines], v, out=memory[1:-1].reshape(lines, length, 3), backend="simd")
        assert len(chosen[-1]) == 3
        assert np.isnan(memory[[0, -1]]).all()
        want = [qg.rotate(one, v, backend="simd") for one in q[:lines, 0]]
        np.testing.assert_array_equal(out, want)
