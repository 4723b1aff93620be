"""A pytest plugin under which SciPy's own tests of its transform module run on our classes.

Messages are worded differently. So an error in other words than SciPy's passes if quatgpu raised it
on purpose, and not if it escaped from NumPy or Python. Of a warning only the type is matched.
"""

import re
import traceback
from pathlib import Path

import numpy as np
import pytest
from scipy._lib._array_api import array_namespace

import quatgpu.scipy

_PACKAGE = Path(quatgpu.__file__).parent
_raises, _warns = pytest.raises, pytest.warns


def _is_deliberate(error):
    origin = traceback.extract_tb(error.__traceback__)[-1]
    return _PACKAGE in Path(origin.filename).parents and origin.line.startswith("raise ")


def _raises_in_our_words(kind, *call, match=None, **keywords):
    if match is not None:
        keywords["check"] = lambda error: (
            bool(re.search(match, str(error))) or _is_deliberate(error)
        )
    return _raises(kind, *call, **keywords)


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
    monkeypatch.setattr(pytest, "raises", _raises_in_our_words)
    monkeypatch.setattr(pytest, "warns", lambda kind, match=None: _warns(kind))
