"""A plan serves every call with its signature, and no other."""

import gc
import tracemalloc
import weakref

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatgpu as qg
from quatgpu import _eager
from quatgpu._selftest.layouts import on_backend
from quatgpu._selftest.table import CASES
from tests.support import assert_within, on_all, on_cpu


@pytest.fixture
def planned(monkeypatch):
    """The titles of the calls that had to be planned."""
    titles, make = [], _eager.make_plan
    _eager.plans.clear()
    monkeypatch.setattr(_eager, "make_plan", lambda *x: titles.append(x[0].title) or make(*x))
    return titles


def turned(q, v):
    q, v = np.broadcast_arrays(q[..., :, None], v[..., None, :])
    rotations = Rotation.from_quat(q[..., 0].reshape(-1, 4), scalar_first=True)
    return rotations.apply(v[..., 0, :].reshape(-1, 3).copy()).reshape(v[..., 0, :].shape)


@pytest.mark.slow
def test_no_call_is_planned_twice(planned):
    for case in CASES:
        first = case(*case.inputs(20, "float64"))
        planned.clear()
        case(*case.inputs(20, "float64", seed=1))
        again = case(*case.inputs(20, "float64"))
        # A skeleton's order belongs to its plan.
        assert planned == [] or "parents" in case.samplers, case.name
        for a, b in zip(first, again, strict=True):
            np.testing.assert_array_equal(a, b)


@pytest.mark.parametrize("backend", ["simd", pytest.param("cupy", marks=pytest.mark.gpu)])
@pytest.mark.parametrize("shapes", [("n", "n"), ("", "n"), ("n1", "n5"), ("5", "n5")])
@pytest.mark.parametrize("with_out", [False, True])
def test_a_new_length_needs_no_new_plan(planned, shapes, with_out, backend):
    rng = np.random.default_rng(0)
    for n in (100, 65, 300, 101):
        q, v = (
            rng.normal(size=(*(n if axis == "n" else int(axis) for axis in shape), width))
            for shape, width in zip(shapes, (4, 3))
        )
        out = on_backend(np.zeros_like(v), backend) if with_out else None
        arrays = [x if x.ndim == 1 else on_backend(x, backend) for x in (q, v)]
        assert_within(8, qg.to_host(qg.rotate(*arrays, out=out, backend=backend)), turned(q, v))
    assert planned == ["rotate"]


def test_a_length_that_grows_comes_to_use_threads_and_huge_pages(planned):
    for n in (100, 1_000_000):
        assert (qg.rotate([0, 0, 0, 1], np.ones((n, 3))) == [-1, -1, 1]).all()
    assert planned == ["rotate"]


def test_lists_of_integers_of_any_length_share_a_plan(planned):
    for n in (100, 70, 300):
        v = [[i, 2, 3] for i in range(n)]
        assert qg.rotate([0, 0, 0, 1], v).tolist() == [[-i, -2, 3] for i in range(n)]
    assert planned == ["rotate"]


def test_overlaps_are_looked_at_for_each_length_and_distance():
    for n, shift in [(70, 80), (100, 80), (75, 80), (100, 0), (100, 1), (100, 99), (100, 100)]:
        memory = np.arange(800.0).reshape(200, 4)
        q, expected = memory[:n], memory[:n] * [1, -1, -1, -1]
        assert np.array_equal(qg.conjugate(q, out=memory[shift : shift + n]), expected)


@pytest.mark.frameworks
def test_out_is_not_lost_in_a_copy_of_a_negated_tensor():
    torch = pytest.importorskip("torch")

    q = torch.ones(2, 4)
    qg.normalize(q, out=torch.zeros(2, 4))
    with pytest.raises(TypeError, match="out is a negated view"):
        qg.normalize(q, out=torch.zeros(2, 4, dtype=torch.complex64).conj().imag)


def test_lengths_that_agree_by_chance_are_not_taken_for_one():
    for n in (70, 80):
        q, v = qg.random((n, 1), rng=0), np.ones((n, 3))
        assert_within(8, qg.rotate(q, v), turned(q, v))
    qg.rotate(np.ones((70, 4)), np.ones((70, 3)))
    with pytest.raises(ValueError, match=r"q has \(80,\) and v has \(70,\)"):
        qg.rotate(np.ones((80, 4)), np.ones((70, 3)))


def test_numbers_are_still_checked_on_a_planned_call():
    keys, at = qg.random(3, rng=0), np.zeros(2)
    qg.resample(keys, np.array([0.0, 1, 2]), at, check=True)
    with pytest.raises(ValueError, match="times go backwards"):
        qg.resample(keys, np.array([0.0, 2, 1]), at, check=True)
    with pytest.raises(ValueError, match="no answer"):
        qg.resample(0 * keys, np.array([0.0, 1, 2]), at, check=True)


@on_all
def test_a_plan_keeps_no_array_alive(planned, backend):
    class Owner(bytearray):
        pass

    memory = Owner(np.ones((100, 4)).tobytes())
    q, alive = np.frombuffer(memory).reshape(-1, 4), weakref.ref(memory)
    qg.multiply(q, q[::-1], out=q, check=True, backend=backend)
    qg.mean(q, backend=backend)
    del q, memory
    gc.collect()
    assert alive() is None


def test_plans_for_long_tracks_stay_small(planned):
    keys, times = qg.random(50_000, rng=0), np.arange(50_000.0)
    qg.resample(keys, times, np.arange(50_001.0), method="squad")
    tracemalloc.start()
    try:
        for n in range(49_990, 50_000):
            assert_within(4, qg.resample(keys[:n], times[:n], times, method="squad")[:n], keys[:n])
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert planned.count("resample") == 11
    assert kept < times.nbytes


def test_the_number_of_plans_is_bounded(planned, monkeypatch):
    monkeypatch.setattr(_eager.plans, "most", 8)
    for n in range(60, 90):
        assert qg.norm(np.ones((n, 4))).tolist() == [2] * n
    assert len(_eager.plans) == 8


@on_cpu
@pytest.mark.parametrize("axes", [33, 60])
def test_many_batch_axes(axes, backend):
    q = np.broadcast_to([0.0, 0, 0, 1], (*(1,) * (axes - 1), 2, 4))
    assert qg.rotate(q, [1, 2, 3], backend=backend).reshape(2, 3).tolist() == [[-1, -2, 3]] * 2
    assert qg.mean(q, axis=-1, backend=backend).ravel().tolist() == [0, 0, 0, 1]
    assert qg.cumulative_product(q, axis=-1, backend=backend).ravel()[4] == -1


def test_too_many_batch_axes_are_refused_by_name():
    with pytest.raises(ValueError, match="to_matrix: q has 63 batch axes"):
        qg.to_matrix(np.ones((*(1,) * 63, 4)))
