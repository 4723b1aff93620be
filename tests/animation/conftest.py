import pytest

import quatgpu as qg


@pytest.fixture
def on_numpy():
    """For tests that are not about kernels, and so need not wait for a compiler."""
    with qg.use_backend("numpy"):
        yield
