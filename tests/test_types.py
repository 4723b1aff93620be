"""A user's type checker learns the kind of array that a call gives."""

import pytest

from tests.support import ROOT, python

PROGRAM = """
from typing import Any, assert_type
import jax, numpy as np, torch
from numpy.typing import NDArray
import quatgpu as qg

Floats = NDArray[np.floating[Any]]

def use(a: NDArray[np.float32], whole: NDArray[np.int64], t: torch.Tensor, j: jax.Array) -> None:
    assert_type(qg.rotate(a, whole), Floats)
    assert_type(qg.slerp([1, 0, 0, 0], a, 0.5), Floats)
    assert_type(qg.identity(3), Floats)
    assert_type(qg.to_host(t), NDArray[Any])
    assert_type(qg.rotate(t, t, dtype=torch.float32), torch.Tensor)
    assert_type(qg.rotate(a, t, out=t), torch.Tensor)
    assert_type(qg.slerp(t, [1, 0, 0, 0], 0.5), torch.Tensor)
    assert_type(qg.mean(j, weights=a), jax.Array)
    assert_type(qg.to_axis_angle(t), tuple[torch.Tensor, torch.Tensor])
    assert_type(qg.rigid.apply(a, t), torch.Tensor)
    assert_type(qg.animation.world_matrices([-1], t, a), torch.Tensor)
    qg.rotate(a, a, out=a)
    qg.rotate(None, a)  # type: ignore[arg-type]
    qg.rotate(a, a).requires_grad_()  # type: ignore[attr-defined]
"""


@pytest.mark.frameworks
def test_mypy_sees_that_each_kind_of_array_gives_its_own(tmp_path):
    for module in ("mypy", "torch", "jax"):
        pytest.importorskip(module)
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nstrict = true\nfollow_imports = silent\nmypy_path = {ROOT}, {ROOT / 'kernels'}\n"
    )
    assert "no issues" in python("-m", "mypy", "program.py", cwd=tmp_path).stdout
