"""Real PyTorch and JAX arrays on the CPU."""

import numpy as np
import pytest

import quatgpu as qg

pytestmark = pytest.mark.frameworks
TURN, POINTS = [0.5, 0.5, 0.5, 0.5], np.arange(12, dtype="float32").reshape(4, 3)
TURNED = np.roll(POINTS, 1, axis=1)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.mark.parametrize("dtype", ["float32", "float64", "float16", "bfloat16", "int32"])
def test_tensors_come_back_as_tensors(torch, dtype):
    result = qg.rotate(TURN, torch.from_numpy(POINTS).to(getattr(torch, dtype)))
    assert result.dtype == (torch.float64 if dtype in ("float64", "int32") else torch.float32)
    assert np.array_equal(result.numpy(), TURNED)
    assert np.array_equal(qg.to_host(result.to(getattr(torch, dtype))), TURNED)
    assert qg.rotate(TURN, result, dtype=torch.float64).dtype == torch.float64


def test_a_tensor_is_changed_in_its_own_memory_and_autograd_knows(torch):
    points, weight = torch.tensor(POINTS), torch.ones(1, requires_grad=True)
    loss = (weight * points).sum()
    assert qg.rotate(TURN, points, out=points) is points
    assert np.array_equal(points.numpy(), TURNED)
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        loss.backward()


def test_tensors_that_cannot_be_read(torch):
    points = torch.tensor(POINTS, requires_grad=True)
    with pytest.raises(TypeError, match="x is a tensor whose gradient would be lost"):
        qg.to_host(points)
    with torch.no_grad():
        assert np.array_equal(qg.rotate(TURN, points).numpy(), TURNED)
    with pytest.raises(TypeError, match=r"v is a torch\.sparse_coo tensor"):
        qg.rotate(TURN, points.detach().to_sparse())
    with pytest.raises(TypeError, match="v must hold real numbers, got complex64"):
        qg.rotate(TURN, points.detach() * 1j)


def test_jax_arrays_come_back_as_jax_arrays():
    jax = pytest.importorskip("jax")
    for dtype in ("float32", "bfloat16"):
        result = qg.rotate(TURN, jax.numpy.asarray(POINTS, dtype))
        assert isinstance(result, jax.Array)
        assert np.array_equal(result, TURNED)
