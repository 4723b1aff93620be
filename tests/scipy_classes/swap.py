"""A pytest plugin under which SciPy's own tests of its transform module run on our classes.

Messages are worded differently, so only an error's or a warning's type is matched.
"""

import numpy as np
import pytest
from scipy._lib._array_api import array_namespace

import quatgpu.scipy


def _ignoring_the_words(expect):
    return lambda *args, match=None, **keywords: expect(*args, **keywords)


@pytest.fixture
def xp():
    """The array library, which SciPy's own conftest.py would give."""
    return array_namespace(np.empty(0))


@pytest.fixture(autouse=True)
def _our_classes(request, monkeypatch):
    for name in quatgpu.scipy.__all__:
        monkeypatch.setattr(request.module, name, getattr(quatgpu.scipy, name), raising=False)
    # A few tests look at the type of a private array, and then go on to what matters.
    for kind, field in (
        (quatgpu.scipy.Rotation, "_quat"),
        (quatgpu.scipy.RigidTransform, "_matrix"),
    ):
        monkeypatch.setattr(kind, field, property(lambda self: self._rows), raising=False)
    for name in ("raises", "warns"):
        monkeypatch.setattr(pytest, name, _ignoring_the_words(getattr(pytest, name)))
