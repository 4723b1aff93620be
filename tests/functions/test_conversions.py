"""Conversions and geometry against SciPy, and at their edges."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

import quatgpu as qg
from tests.support import assert_within, both_dtypes, on_all, on_cpu

EXTRINSIC = ["".join(s) for s in product("xyz", repeat=3) if s[0] != s[1] != s[2]]
SEQUENCES = EXTRINSIC + [seq.upper() for seq in EXTRINSIC]
SCIPY = Rotation.random(300, rng=0)
Q = SCIPY.as_quat(scalar_first=True)


def _unit(x):
    x = x.astype(np.longdouble)
    return x / np.sqrt((x * x).sum(-1, keepdims=True))


@on_cpu
@pytest.mark.parametrize("seq", SEQUENCES)
def test_euler_angles_agree_with_scipy(seq, backend):
    angles = SCIPY.as_euler(seq)
    np.testing.assert_allclose(qg.to_euler(seq, Q, backend=backend), angles, rtol=0, atol=1e-13)
    for count in (1, 2, 3):
        want = Rotation.from_euler(seq[:count], angles[:, :count]).as_quat(scalar_first=True)
        assert_within(8, qg.from_euler(seq[:count], angles[:, :count], backend=backend), want)


@on_cpu
@both_dtypes
@pytest.mark.parametrize("seq", SEQUENCES)
def test_at_and_near_gimbal_lock(seq, dtype, backend):
    rng = np.random.default_rng(1)
    angles = rng.uniform(-np.pi, np.pi, (4000, 3))
    poles = [0, np.pi] if seq[0] == seq[2] else [-np.pi / 2, np.pi / 2]
    offsets = rng.choice([-1, 1], 4000) * 10 ** rng.uniform(-18, -1, 4000)
    angles[:, 1] = rng.choice(poles, 4000) + offsets * (np.arange(4000) >= 500)
    q = Rotation.from_euler(seq, angles).as_quat(scalar_first=True).astype(dtype)
    found = qg.to_euler(seq, q, backend=backend)
    assert not found[:500, 2].any()
    assert_within(8, qg.from_euler(seq, found, backend=backend), _unit(q), either_sign=True)


def test_euler_arguments():
    assert qg.from_euler("z", 180, degrees=True).tolist() == [0, 0, 0, 1]
    assert qg.to_euler("zxz", [0, 0, 1, 0], degrees=True).tolist() == [180, 180, 0]
    for seq, angles, message in [
        ("xYz", [1, 2, 3], "intrinsic"),
        ("xx", [1, 2], "must differ"),
        ("", [], "one to three"),
        ("zy", [1, 2, 3], r"must have shape \(\.\.\., 2\)"),
        ("z", [1, 2], r"angles\[\.\.\., None\]"),
    ]:
        with pytest.raises(ValueError, match=message):
            qg.from_euler(seq, angles)
    with pytest.raises(ValueError, match="must be three"):
        qg.to_euler("xy", Q)
    with pytest.raises(TypeError, match="seq comes first"):
        qg.to_euler(Q, "xyz")


@on_cpu
def test_other_conversions_agree_with_scipy(backend):
    with qg.use_backend(backend):
        assert_within(8, qg.to_rotvec(Q, degrees=True), SCIPY.as_rotvec(degrees=True))
        assert_within(8, qg.to_mrp(Q), SCIPY.as_mrp())
        for back in (
            qg.from_rotvec(SCIPY.as_rotvec(degrees=True), degrees=True),
            qg.from_mrp(SCIPY.as_mrp()),
            qg.from_axis_angle(*qg.to_axis_angle(Q, degrees=True), degrees=True),
            qg.from_6d(SCIPY.as_matrix()[:, :2].reshape(-1, 6), "rows"),
            qg.from_6d(qg.to_6d(Q, "columns"), "columns"),
            qg.from_homogeneous(qg.to_homogeneous(Q)[:, :3])[0],
        ):
            assert_within(8, back, Q, either_sign=True)


@on_all
@both_dtypes
def test_opposite_and_nearly_opposite_vectors(dtype, backend):
    rng = np.random.default_rng(2)
    a = rng.normal(size=(3000, 3)) * (rng.random((3000, 3)) > 0.2)
    a = a[a.any(1)].astype(dtype)
    noise = rng.normal(size=a.shape) * 10 ** rng.uniform(-20, -1, (len(a), 1))
    b = (-rng.choice([1, 2, 0.3, 1e10], (len(a), 1)) * (a + noise * (abs(noise) > 1e-17))).astype(
        dtype
    )
    q = qg.from_two_vectors(a, b, backend=backend)
    turned = qg.rotate(q, a, dtype="float64")
    assert_within(8, _unit(turned).astype(dtype), _unit(b))
    assert abs((q[:, 1:] * _unit(a)).sum(1)).max() < 4 * np.finfo(dtype).eps  # So the shortest.


@on_cpu
def test_rows_with_no_answer(backend):
    zero, x = [0, 0, 0, 0], [1, 0, 0]
    moved = qg.to_homogeneous(Q[0], translation=[1, 2, 3])
    for function, *arguments in [
        *((f, zero) for f in (qg.to_rotvec, qg.to_axis_angle, qg.to_mrp, qg.to_homogeneous)),
        (qg.to_euler, "zxz", zero),
        (qg.to_6d, zero, "rows"),
        (qg.from_axis_angle, [0, 0, 0], 0),
        (qg.from_polar, 1, [0, 0, 0], 0),
        (qg.from_two_vectors, x, [0, 0, 0]),
        (qg.from_two_vectors, [0, 0, 0], x),
        (qg.from_6d, [0.1, 0.2, 0.3, 0.3, 0.6, 0.9], "rows"),
        (qg.from_6d, [0, 0, 0, 1, 0, 0], "rows"),
        (qg.from_homogeneous, moved.T),
        (qg.from_homogeneous, np.diag([1, 1, -1, 1])),
        (qg.angle_between, Q[0], zero),
        (qg.transform, zero, x),
        (qg.nlerp, Q[0], zero, 0.0),
        (qg.step, zero, x, 1.0),
    ]:
        results = function(*arguments, backend=backend)
        assert all(np.isnan(r).all() for r in (results if type(results) is tuple else [results]))
        with pytest.raises(ValueError, match=f"{function.__name__}: the row has no answer"):
            function(*arguments, backend=backend, check=True)


def test_transform_is_undone_by_its_inverse():
    points = np.random.default_rng(3).normal(size=(300, 3))
    for translation, center, scale in product([None, [1, 2, 3]], [None, [4, 0, -1]], [None, -2.5]):
        options = {"translation": translation, "center": center, "scale": scale}
        moved = qg.transform(Q, points, **options)
        pivot = np.array(center or [0, 0, 0])
        want = SCIPY.apply((scale or 1) * (points - pivot)) + pivot + (translation or 0)
        np.testing.assert_allclose(moved, want, atol=1e-13)
        back = qg.transform(Q, moved, inverse=True, **options)
        np.testing.assert_allclose(back, points, atol=1e-13)
    assert np.isnan(qg.transform(Q[0], points, scale=0, inverse=True)).all()


@pytest.mark.parametrize("keyword", ["translation", "center"])
def test_transform_warns_when_float32_cannot_hold_the_result(keyword):
    points, far = np.ones((5, 3), "float32"), {keyword: np.array([5e5, 5.4e6, 0])}
    for _ in range(2):  # The second call takes the shortcut.
        with pytest.warns(RuntimeWarning, match=f"{keyword} is above 100,000.*dtype="):
            assert qg.transform(Q[0], points, **far).dtype == "float32"
    assert qg.transform(Q[0], points, dtype="float64", **far).dtype == "float64"


@on_all
def test_new_rotations_follow_like(backend):
    like = qg.to_device(np.ones(3, "float32"), backend=backend)
    one, drawn = qg.identity((2, 1), like=like), qg.random(5, rng=7, like=like)
    assert type(one) is type(drawn) is type(like)
    np.testing.assert_array_equal(qg.to_host(one), np.float32([[[1, 0, 0, 0]]] * 2), strict=True)
    assert_within(2, qg.to_host(drawn), np.roll(qg.random(5, rng=7, scalar_first=False), 1, 1))
    assert qg.identity(0, like=like).shape == (0, 4)


def test_random_rotations_are_uniform():
    q = qg.random(20_000, rng=0)
    angles, height = qg.to_axis_angle(q)[1], qg.rotate(q, [0, 0, 1])[:, 2]
    assert stats.kstest(angles, lambda x: (x - np.sin(x)) / np.pi).pvalue > 0.01
    assert stats.kstest(height, stats.uniform(-1, 2).cdf).pvalue > 0.01
    with pytest.raises(TypeError, match="shape must be an integer"):
        qg.random(2.5)
