"""The accuracy of `mean` and `align` where float32, or a plain sum, would not do."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatgpu as qg

from ..support import CPU, assert_within, both_dtypes, on_cpu

TURN = Rotation.from_rotvec([0.4, -1.1, 0.7])
on_most = pytest.mark.parametrize("backend", [*CPU, pytest.param("cupy", marks=pytest.mark.gpu)])


def _assert_is(rotation, q, limit=8):
    assert_within(limit, q, rotation.as_quat(scalar_first=True), either_sign=True)


@on_most
@pytest.mark.parametrize("heavy", [1e4, 1e8])
def test_float32_align_heeds_a_light_vector_beside_a_heavy_one(heavy, backend):
    source = np.float32([[0.6, 0.48, 0.64], [-0.3, 0.9, 0.1]])
    target, weights = np.float32(TURN.apply(source)), np.float32([heavy, 1])
    q = qg.align(source, target, weights=weights, backend=backend)
    assert q.dtype == np.float32
    _assert_is(Rotation.align_vectors(target, source, weights)[0], q)


@on_most
def test_float32_align_finds_the_roll_of_a_thin_cloud(backend):
    rod = np.random.default_rng(0).normal(size=(1000, 3)) * [1, 1e-4, 1e-4]
    source = np.float32(Rotation.from_rotvec([0.3, 0.5, -0.9]).apply(rod))
    target = np.float32(TURN.apply(source))
    _assert_is(Rotation.align_vectors(target, source)[0], qg.align(source, target, backend=backend))


@on_most
@pytest.mark.parametrize("scale", [1e-320, 1e-50, 3e-46, 1e50, 2e307])
def test_only_the_ratios_of_weights_matter(scale, backend):
    rng = np.random.default_rng(1)
    q, source, target = (np.float32(rng.normal(size=(300, width))) for width in (4, 3, 3))
    weights = rng.choice([0, 1, 2, 8], 300)
    mean = Rotation.from_quat(q, scalar_first=True).mean(weights)
    _assert_is(mean, qg.mean(q, weights=weights * scale, backend=backend))
    fit = Rotation.align_vectors(target, source, weights)[0]
    _assert_is(fit, qg.align(source, target, weights=weights * scale, backend=backend))


@on_cpu
@pytest.mark.parametrize("size", [1e-300, 1e-40, 1e300])
def test_pairs_of_very_different_sizes(size, backend):
    """The weights undo the sizes, so every pair counts the same."""
    rng = np.random.default_rng(2)
    source, target = rng.normal(size=(2, 600, 3))
    sizes = rng.choice([1, size], (600, 1))
    found = qg.align(source * sizes, target, weights=1 / sizes[:, 0], backend=backend)
    _assert_is(Rotation.align_vectors(target, source)[0], found, 64)


@on_cpu
def test_pairs_that_cancel_fit_any_rotation(backend):
    q = qg.align([[1, 0, 0], [1, 0, 0]], [[0, 1, 0], [0, -1, 0]], backend=backend)
    assert q.tolist() == [1, 0, 0, 0]


@on_cpu
@both_dtypes
def test_a_mirror_image_is_not_met_by_a_mirror(dtype, backend):
    source = np.diag([3, 2, 1]).astype(dtype)
    assert_within(4, qg.align(source, -source, backend=backend), [0, 0, 0, 1], either_sign=True)


@pytest.mark.parametrize("count", [10, 10_000, 2_000_000])
def test_the_error_of_a_float32_mean_does_not_grow_with_the_batch(count):
    """Uniform rotations nearly tie, so any error in the sums is magnified."""
    q = qg.random(count, rng=3, dtype="float32")
    unit = q / np.linalg.norm(q.astype(float), axis=1, keepdims=True)
    assert_within(1, qg.mean(q), np.linalg.eigh(unit.T @ unit)[1][:, -1], either_sign=True)


@on_cpu
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_bad_entry_spoils_only_its_own_track(bad, backend):
    q, weights = qg.random((500, 3), rng=4), np.ones((500, 3))
    q[300, 0, 2], weights[499, 1] = bad, bad
    v = q[..., 1:].swapaxes(0, 1)
    for got in (
        qg.mean(q, weights=weights, backend=backend),
        qg.align(v, v + 1, weights=weights.T, backend=backend),
    ):
        assert np.isnan(got).mean(1).tolist() == [1, 1, 0]
    with pytest.raises(ValueError, match="mean: row 0 has no answer: a value is not finite"):
        qg.mean(q, backend=backend, check=True)
