"""The five core calls: accuracy in bulk, SciPy, the group laws, and the edges."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp

import quatgpu as qg
from quatgpu._selftest import samples
from quatgpu._selftest.compare import worst_error
from quatgpu._selftest.table import CORE
from tests import oracles
from tests.oracles import extended
from tests.support import assert_within, both_dtypes, each, needs_long_double, on_all, on_cpu


@needs_long_double
@on_cpu
@both_dtypes
@each(CORE)
def test_within_4_eps_in_bulk(case, dtype, backend):
    inputs = case.inputs(100_000, dtype, seed=1)
    want = getattr(extended, case.name)(*(rows.astype(np.longdouble) for rows in inputs))
    assert worst_error(case, case(*inputs, backend=backend), [want]) <= 4


@on_all
def test_against_scipy(backend):
    rng = np.random.default_rng(2)
    (p, q), v, t = rng.normal(size=(2, 50, 4)), rng.normal(size=(50, 3)), rng.random(50)
    a, b, close = Rotation.from_quat(p), Rotation.from_quat(q), {"rtol": 0, "atol": 1e-14}
    options = {"scalar_first": False, "backend": backend}
    product = qg.multiply(a.as_quat(), b.as_quat(), **options)
    np.testing.assert_allclose(product, (a * b).as_quat(), **close)
    np.testing.assert_allclose(qg.rotate(p, v, **options), a.apply(v), **close)
    np.testing.assert_allclose(qg.to_matrix(p, **options), a.as_matrix(), **close)
    m = a.as_matrix() + 0.1 * rng.normal(size=(50, 3, 3))
    want = Rotation.from_matrix(m).as_quat(canonical=True)
    np.testing.assert_allclose(qg.from_matrix(m, **options), want, **close)
    want = [Slerp([0, 1], Rotation.from_quat(ends))(x).as_quat() for *ends, x in zip(p, q, t)]
    np.testing.assert_allclose(qg.slerp(p, q, t, **options), want, **close)


def _rows(size):
    numbers = st.floats(-8, 8) | st.sampled_from([0.0, 1.0, -1.0])
    return (
        st.lists(numbers, min_size=size, max_size=size).map(np.array).filter(lambda x: x @ x > 1e-6)
    )


@on_cpu
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(p=_rows(4), q=_rows(4), r=_rows(4), v=_rows(3), t=st.floats(0, 1))
def test_group_laws(backend, p, q, r, v, t):
    with qg.use_backend(backend):
        pq, turned = qg.multiply(p, q), qg.rotate(q, v)
        assert_within(8, qg.multiply(pq, r), qg.multiply(p, qg.multiply(q, r)))
        assert_within(12, qg.rotate(pq, v), qg.rotate(p, turned))
        assert_within(8, qg.rotate(q, turned, inverse=True), v)
        assert_within(8, qg.to_matrix(q) @ v, turned)
        assert_within(12, qg.to_matrix(p) @ qg.to_matrix(q), qg.to_matrix(pq))
        assert_within(8, qg.from_matrix(qg.to_matrix(q)), q / np.linalg.norm(q), either_sign=True)
        assert np.array_equal(qg.rotate(-q, v), turned)
        if abs(p @ q) > 1e-6:
            between, moved = qg.slerp(p, q, t), [qg.multiply(r, x) for x in (p, q)]
            assert_within(8, between, qg.slerp(q, p, 1 - t), either_sign=True)
            assert_within(12, qg.slerp(*moved, t), qg.multiply(r / np.linalg.norm(r), between))


@on_all
@both_dtypes
def test_any_finite_magnitude_is_a_rotation(dtype, backend):
    info = np.finfo(dtype)
    sizes = np.array([info.smallest_subnormal, info.tiny, 1e-30, 1e30, info.max / 4], dtype)[
        :, None
    ]
    q, v = sizes * np.array([1, 1, -2, 3], dtype), np.tile(np.array([4.5, -2, 3.5], dtype), (5, 1))
    unit = np.tile([1, 1, -2, 3], (5, 1)) / np.sqrt(15)
    m = sizes[..., None] * np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]], dtype)
    with qg.use_backend(backend):
        assert_within(4, qg.rotate(q, v), [[-1.5, -2, 5.5]] * 5)
        assert_within(4, qg.slerp(q, q[::-1], np.full(5, 0.3, dtype)), unit)
        assert_within(4, qg.from_matrix(m), np.full((5, 4), 0.5))
        assert_within(
            4, qg.rotate(q, v * (info.max / 8)), np.array([[-1.5, -2, 5.5]] * 5) * (info.max / 8)
        )


@on_all
def test_a_float64_rotation_of_any_size_turns_float32_points(backend):
    q = np.array([[1e300], [1e-300]]) * [1, 1, -2, 3]
    got = qg.rotate(q, np.array([[4.5, -2, 3.5]] * 2, "float32"), backend=backend)
    assert got.dtype == "float32"
    assert_within(4, got, [[-1.5, -2, 5.5]] * 2)


@on_all
@both_dtypes
def test_rows_with_no_answer_are_nan(dtype, backend):
    bad = np.array([[0, 0, 0, 0], [np.inf, 0, 0, 0], [1, 0, -np.inf, 0]], dtype)
    good, rng = np.ones((3, 4), dtype), np.random.default_rng(3)
    a, b = qg.to_matrix(rng.normal(size=(2, 200, 4)))
    spectra = [
        (1, 1, -1),
        (-1, -1, -1),
        (1, 0.5, -1e-3),
        (1, 1, 0),
        (1, 1e-4, 0),
        (1, 0, 0),
        (0, 0, 0),
    ]
    matrices = np.concatenate([a * values @ b for values in spectra]).astype(
        "float32" if dtype == "float32" else dtype
    )
    with qg.use_backend(backend):
        assert np.isnan(qg.rotate(bad, good[:, :3].copy())).all()
        assert np.isnan(qg.to_matrix(bad)).all()
        assert np.isnan(qg.from_matrix(matrices)).all()
        for t in np.array([[0.0] * 3, [0.5] * 3, [1] * 3, [2] * 3], dtype):
            assert np.isnan([qg.slerp(bad, good, t), qg.slerp(good, bad, t)]).all()
        assert np.isnan(qg.slerp(good, good * 2, np.full(3, np.inf, dtype))).all()


@on_all
@both_dtypes
def test_skewed_matrices_lose_only_their_condition_number(dtype, backend):
    a, b = qg.to_matrix(np.random.default_rng(4).normal(size=(2, 8, 4)))
    small = 100 * np.finfo(dtype).eps
    for spectrum in [
        (1, 1, small),
        (1, 0.5, 0.1),
        (1, 1e-2, 1e-3),
        (1, 1e-4, 1e-4),
        (1, small, small),
    ]:
        m = (a * spectrum @ b).astype(dtype)
        condition = 2 / (spectrum[1] + spectrum[2])
        want = oracles.exact("from_matrix", m)[0]
        assert_within(4 * condition, qg.from_matrix(m, backend=backend), want, either_sign=True)


@needs_long_double
@on_cpu
@both_dtypes
def test_from_matrix_at_every_distance_from_a_rotation(dtype, backend):
    """The quick path must hand over to the careful one before it loses a digit."""
    rng = np.random.default_rng(5)
    turns, noise = qg.to_matrix(rng.normal(size=(20_000, 4))), rng.uniform(-1, 1, (20_000, 3, 3))
    stretch = (noise + noise.swapaxes(1, 2)) / 2 * 10 ** rng.uniform(-9, -3, (20_000, 1, 1))
    turns[::2] = qg.to_matrix(
        [1, 0, 0, 0] + 10 ** rng.uniform(-9, 0, (10_000, 1)) * rng.normal(size=(10_000, 4))
    )
    stretch[::3] += np.eye(3) * rng.normal(size=(6667, 1, 1)) * stretch[::3, :1, :1] * 30
    m = (turns + turns @ stretch).astype(dtype)
    want = extended.from_matrix(m.astype(np.longdouble))
    assert_within(4, qg.from_matrix(m, backend=backend), want, either_sign=True)


@on_all
@both_dtypes
def test_from_matrix_is_not_fooled_by_a_rotation_s_diagonal_and_skew_part(dtype, backend):
    """Both have the identity's. One is nearest to a half turn, and the other is a mirror."""
    m = np.array([3 - 2 * np.eye(3), [[1, 3, 0], [3, 1, 0], [0, 0, 1]]], dtype)
    half_turn, mirror = qg.from_matrix(m, backend=backend)
    assert_within(4, half_turn[None], np.array([[0, 1, 1, 1]]) / np.sqrt(3), either_sign=True)
    assert np.isnan(mirror).all()


@on_all
@both_dtypes
def test_from_matrix_loses_nothing_on_the_smallest_numbers(dtype, backend):
    """They cannot be scaled all the way up, so their high powers would still underflow."""
    cycle = np.roll(np.eye(3), 1, 0)
    whole = np.array([cycle, 3 * cycle, 2 * cycle + np.eye(3, k=1), 5 * np.eye(3) + np.eye(3, k=2)])
    got = qg.from_matrix(whole.astype(dtype) * np.finfo(dtype).smallest_subnormal, backend=backend)
    assert_within(4, got, oracles.exact("from_matrix", whole)[0])


@on_all
def test_from_matrix_has_the_canonical_sign(backend):
    axes = np.array(
        [[0, -1, 0, 0], [0, 0, -3, 4], [0, 0, 0, -1], [0, -3, 0, 4], [-1, 2, 2, 4]], float
    )
    got = qg.from_matrix(qg.to_matrix(axes, backend="numpy"), backend=backend)
    assert_within(4, got, -axes / np.linalg.norm(axes, axis=1, keepdims=True))
    assert not np.signbit(got[got == 0]).any()


@on_all
@both_dtypes
def test_slerp_at_the_edges(dtype, backend):
    q, t = np.tile(np.array([1, 2, -4, 2], dtype), (5, 1)), np.array([0, 0.25, 0.5, 1, 1.5], dtype)
    half_circle = np.stack(
        [np.cos(np.pi * t.astype(float)), np.sin(np.pi * t.astype(float)), 0 * t, 0 * t], 1
    )
    with qg.use_backend(backend):
        got = qg.slerp(q, -3 * q, t, shortest=False)
        assert_within(8, got, qg.multiply(q / np.float64(5), half_circle, backend="numpy"))
        # Both arcs are equally short, so either will do.
        across = np.tile(np.array([2, -1, 2, 4], dtype), (5, 1))
        arcs = [oracles.exact("slerp", q, sign * across, t, shortest=False)[0] for sign in (1, -1)]
        got = qg.slerp(q, across, t)
        assert_within(8, got, min(arcs, key=lambda arc: abs(arc - got).max()))
        far = qg.slerp(q, q + np.array([0, 0, 0, 1e-5], dtype), 10 ** (20 * t))
        assert_within(4, np.linalg.norm(far, axis=1, keepdims=True), np.ones((5, 1)))


@on_cpu
@both_dtypes
def test_slerp_between_nearly_opposite_ends_keeps_its_accuracy(dtype, backend):
    rng = np.random.default_rng(6)
    q0 = samples.rotations(rng, 60).astype(dtype)
    q1 = (-q0 * (1 + 10 ** rng.uniform(-6, -2, (60, 1)) * rng.normal(size=(60, 4)))).astype(dtype)
    q0, q1, t = q0[13:], q1[13:], rng.random(47).astype(dtype)
    want = oracles.exact("slerp", q0, q1, t, shortest=False)[0]
    assert_within(8, qg.slerp(q0, q1, t, shortest=False, backend=backend), want)


@on_cpu
@both_dtypes
def test_one_quaternion_turns_a_point_alike_wherever_it_lies(dtype, backend):
    """On the numpy back end this is BLAS, in tiles and on several threads."""
    q = np.array([0.3, -1.1, 0.5, 2.0])
    v = np.random.default_rng(0).standard_normal((1_100_000, 3), dtype)
    v[5], v[-2, 1] = 0, np.nan
    whole = qg.rotate(q, v, backend=backend)
    want = Rotation.from_quat(q, scalar_first=True).apply(v.astype(float))
    assert (np.isnan(whole) == np.isnan(want)).all()
    assert not (4 * np.finfo(dtype).eps * np.linalg.norm(v, axis=1) < abs(whole - want).T).any()
    for part in (np.s_[:1], np.s_[3:20], np.s_[7:4200], np.s_[-9000:], np.s_[::-3]):
        np.testing.assert_array_equal(qg.rotate(q, v[part], backend=backend), whole[part])

    scan = np.zeros((2, 5000, 4), dtype)
    points = scan[..., 1:]
    points[:] = v[:5000]
    for array in (points, v[:5000].copy()):
        assert (qg.rotate(q, array, out=array, backend=backend) == whole[:5000]).all()
    assert not scan[..., 0].any()
    assert np.isnan(qg.rotate(np.zeros(4), v[:9], backend=backend)).all()


@needs_long_double
@on_cpu
@both_dtypes
def test_slerp_at_every_distance_from_unit_length(dtype, backend):
    """The series for a length must hand over to the square root before it loses a digit."""
    rng, count = np.random.default_rng(7), 40_000
    lengths = 1 + rng.normal(size=(2, count, 1)) * 10 ** rng.uniform(-9, -1, (2, count, 1))
    q0, q1 = (qg.random((2, count), rng=rng) * lengths).astype(dtype)
    t = rng.random(count).astype(dtype)
    want = extended.slerp(*(x.astype(np.longdouble) for x in (q0, q1, t)))
    assert_within(3, qg.slerp(q0, q1, t, backend=backend), want)
