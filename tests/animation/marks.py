import pytest

from tests.support import on_gpu

#: As `on_all`, for a test that compiles many kernels.
on_every = pytest.mark.parametrize(
    "backend", ["numpy", pytest.param("simd", marks=pytest.mark.slow), *on_gpu.args[1]]
)
