"""`rigid.fit` on sets that have misled other solvers, against Umeyama's method in mpmath."""

from functools import cache

import numpy as np
import pytest

import quatgpu as qg
from quatgpu import rigid

from .. import oracles
from ..support import assert_within, both_dtypes, on_cpu

SURVEY = np.array([450_000, 5_400_000, 300])
#: How the points are stretched, how their partners are, and where both lie.
SHAPES = {
    "round": ([1, 1, 1], [1, 1, 1], 0),
    "planar": ([2, 1, 0], [2, 1, 0], 0),
    "planar and mirrored": ([2, 1, 0], [2, -1, 0], 0),
    "mirrored": ([3, 2, 1], [6, 4, -2], 0),
    # The thinnest triangle is 3,800 times as long as it is wide. Needles have their own test.
    "nearly collinear": ([1, 3e-3, 3e-3], [1, 3e-3, 3e-3], 0),
    "surveyed": ([900, 900, 300], [900, 900, 300], SURVEY),
}


def _sets(shape, count, sets=4):
    rng, (before, after, place) = np.random.default_rng(count), SHAPES[shape]
    points, poses = rng.normal(size=(sets, count, 3)), rng.normal(size=(2, sets, 1, 7))
    partners = (points + 0.01 * rng.normal(size=points.shape)) * after
    return rigid.apply(poses[0], points * before) + place, rigid.apply(poses[1], partners) + place


def _umeyama(source, target, weights=None, scale=False):
    named = {} if weights is None else {"weights": weights[None]}
    exact = oracles.exact("rigid_fit", source[None], target[None], **named, scale=scale)
    return [part[0] for part in exact]


@cache
def _problem(shape, count, dtype, is_weighted):
    source, target = (x.astype(dtype) for x in _sets(shape, count))
    weights = np.resize([0.3, 7, 1.1, 0], count).astype(dtype) if is_weighted else None
    return source, target, weights, _umeyama(source, target, weights, scale=is_weighted)


@pytest.mark.slow
@on_cpu
@both_dtypes
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("count", [3, 40])
@pytest.mark.parametrize("shape", SHAPES)
def test_within_4_eps(shape, count, is_weighted, dtype, backend):
    source, target, weights, (exact, *factor) = _problem(shape, count, dtype, is_weighted)
    got = rigid.fit(source, target, weights=weights, scale=is_weighted, backend=backend)
    pose = got[0] if is_weighted else got
    assert pose.dtype == dtype
    assert_within(4, pose[:, 3:], exact[:, 3:])
    # The translation is a difference of two centroids, and may be small only by cancellation.
    assert_within(4, pose[:, :3], exact[:, :3], floor=np.linalg.norm(target, axis=-1).max())
    if is_weighted:
        assert_within(4, got[1][:, None], factor[0][:, None])


@cache
def _needles(thinness, dtype):
    """Triangles and clouds whose spread is exactly so much longer than wide, and fit to 1%."""
    rng, problems = np.random.default_rng(0), []
    for count in (3, 12):
        points, poses = rng.normal(size=(4, count, 3)), rng.normal(size=(2, 4, 1, 7))
        even = np.linalg.svd(points - points.mean(1, keepdims=True), full_matrices=False).U
        needle = even * [1, 1 / thinness, (count > 3) / thinness]
        partner = needle * (1 + 0.01 * rng.normal(size=needle.shape))
        source, target = rigid.apply(poses, np.stack([needle, partner])).astype(dtype)
        problems.append((source, target, _umeyama(source, target)[0]))
    return problems


@pytest.mark.slow
@on_cpu
@pytest.mark.parametrize(
    ("dtype", "thinness", "radians"),
    [
        ("float64", 5e3, 8 * 2.0**-52),
        ("float64", 1e5, 2e-12),
        ("float64", 1e6, 1e-7),
        ("float64", 1e7, 1e-3),
        ("float32", 5e3, 8 * 2.0**-23),
    ],
)
def test_a_needle_loses_only_the_turn_about_its_length(dtype, thinness, radians, backend):
    """The table in docs/rigid.md. An angle is twice the quaternion's error."""
    for source, target, exact in _needles(thinness, dtype):
        pose, exact = rigid.fit(source, target, backend=backend), exact.astype(float)
        assert qg.angle_between(pose[:, 3:].astype(float), exact[:, 3:]).max() <= radians
        landed, due = (rigid.apply(x[:, None], source.astype(float)) for x in (pose, exact))
        assert abs(landed - due).max() <= radians / thinness + 32 * np.finfo(dtype).eps


@pytest.mark.slow
@on_cpu
@pytest.mark.parametrize(("dtype", "thinness"), [("float32", 1e5), ("float64", 1e8)])
def test_a_still_thinner_needle_is_a_line(dtype, thinness, backend):
    for source, target, _ in _needles(thinness, dtype):
        assert np.isnan(rigid.fit(source, target, backend=backend)).all()


@on_cpu
def test_two_surveys_of_one_site_differ_by_centimetres(backend):
    source = SURVEY + 50 * np.random.default_rng(0).normal(size=(3, 20, 3))
    target = rigid.apply([0.03, -0.02, 0.01, 1, 1e-7, -2e-7, 3e-7], source)
    pose, (exact,) = rigid.fit(source, target, backend=backend), _umeyama(source, target)
    assert_within(4, pose[:, 3:], exact[:, 3:])
    np.testing.assert_allclose(pose[:, :3], exact[:, :3].astype(float), rtol=0, atol=1e-14)


@on_cpu
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.slow
def test_a_long_thin_survey_loses_nothing(is_weighted, backend):
    rng = np.random.default_rng(0)
    along = rng.normal(size=(200_000, 1)) * [600, 500, 40]
    source = np.round(64 * (along + rng.normal(size=along.shape))) / 64 + SURVEY
    weights = rng.random(len(source)) if is_weighted else None
    pose = rigid.fit(source, source[:, [2, 0, 1]] + 7, weights=weights, backend=backend)
    assert_within(4, pose[3:], [0.5] * 4)
    assert_within(4, pose[:3], [7.0] * 3, floor=5_400_000)


@on_cpu
@both_dtypes
def test_the_mirror_image_of_a_flat_set_is_a_half_turn(dtype, backend):
    """Its covariance has no determinant, so the sign of that cannot tell a mirror."""
    flat = np.array([[0, 0, 0], [2, 0, 0], [0, 1, 0], [3, 3, 0]], dtype)
    pose, scale = rigid.fit(flat, flat * np.array([2, -2, 1], dtype), scale=True, backend=backend)
    np.testing.assert_allclose(
        [*pose, scale], [0, 0, 0, 0, 1, 0, 0, 2], atol=4 * np.finfo(dtype).eps
    )


@on_cpu
def test_umeyamas_own_mirrored_example(backend):
    """His triangle could simply turn over in space, so two points on the third axis hold it.

    The scale must count the least singular value as negative, and the translation use that scale.
    """
    source, target = [[0, 0, 0], [1, 0, 0], [0, 2, 0]], [[0, 0, 0], [-1, 0, 0], [0, 2, 0]]
    poles = np.array([[0, 0, 2], [0, 0, -2]])
    source, target = (np.vstack([x, np.mean(x, 0) + poles]) for x in (source, target))
    pose, scale = rigid.fit(source, target, scale=True, backend=backend)
    cosine, sine = np.array([3, 2]) / 13**0.5
    turn = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])
    assert scale == pytest.approx((2 * 13**0.5 / 3 + 8) / (10 / 3 + 8), rel=1e-15)
    np.testing.assert_allclose(qg.to_matrix(pose[3:]), turn, atol=1e-15)
    np.testing.assert_allclose(pose[:3], target.mean(0) - scale * turn @ source.mean(0), atol=1e-15)


def _without_one_answer(dtype):
    rng = np.random.default_rng(0)
    solid, cube = rng.normal(size=(8, 3)), np.indices((2, 2, 2)).reshape(3, 8).T
    line, moved = solid[:, :1] * [0.3, -0.7, 1.1], rng.normal(size=7)
    pairs = {
        "on a line": (line, rigid.apply(moved, line)),
        "on a line far away": (line * 90 + SURVEY, rigid.apply(moved, line * 90) + SURVEY),
        "from a line": (line + 5, solid),
        "onto a line": (solid, line + 5),
        "one point": (solid * 0 + 0.1, solid),
        "all zero": (solid * 0, solid * 0),
        "two points": (solid[[0, 1] * 4], solid[[2, 3] * 4]),
        "a cube's mirror image": (cube, rigid.apply(moved, -cube)),
        "NaN": (solid, np.where(cube[::-1] * cube[2], np.nan, solid)),
        "infinity": (np.where(cube * cube[1], np.inf, solid), solid),
    }
    return list(pairs), *np.array([*pairs.values(), (solid, solid)], dtype).swapaxes(0, 1)


@on_cpu
@both_dtypes
@pytest.mark.parametrize("is_weighted", [False, True])
def test_nan_where_the_answer_is_not_unique(is_weighted, dtype, backend):
    names, source, target = _without_one_answer(dtype)
    weights = np.full(8, 0.3, dtype) if is_weighted else None
    got = rigid.fit(source, target, weights=weights, scale=is_weighted, backend=backend)
    rows = np.column_stack(got) if is_weighted else got
    assert [name for name, row in zip(names, rows) if not np.isnan(row).all()] == []
    np.testing.assert_allclose(rows[-1, :7], rigid.identity(), atol=1e-6)


@both_dtypes
@pytest.mark.parametrize("count", [0, 1, 2, 3, 50, 2000])
@pytest.mark.slow
def test_no_rounded_line_passes_for_a_solid(count, dtype):
    rng = np.random.default_rng(count)
    sets = 20_000 // max(count, 10)
    line = rng.normal(size=(sets, count, 1)) * [1, 0, 0]
    poses = rng.normal(size=(2, sets, 1, 7))
    poses[..., :3] *= 10 ** rng.uniform(-2, 6, (2, sets, 1, 1))
    assert np.isnan(rigid.fit(*rigid.apply(poses, line).astype(dtype))).all()


@on_cpu
def test_a_pair_of_no_weight_plays_no_part(backend):
    source, target = (x[0] for x in _sets("surveyed", 10))
    junk = np.array([[np.nan, 0, 0], [np.inf, -np.inf, 1], [1e300, 0, 0], [0, 0, 0]])
    weights = np.arange(14) >= 4
    want = _umeyama(source[None], target[None])[0][0]
    padded = np.vstack([junk, source]), np.vstack([junk[::-1], target])
    for size in (1.0, 1e-300, 1e300):
        got = rigid.fit(*padded, weights=size * weights, backend=backend)
        assert_within(4, got[3:], want[3:])
        assert_within(4, got[:3], want[:3], floor=5_400_000)
    for spoiled in (0.0 * weights, weights * (np.arange(14) < 6), np.where(weights, 1, -1e-9)):
        assert np.isnan(rigid.fit(*padded, weights=spoiled * 1.0, backend=backend)).all()


@pytest.mark.parametrize("size", [1e-140, 1e-20, 1e20, 1e140])
def test_any_unit_of_length(size):
    source, target = _sets("round", 10)
    want = rigid.fit(source, target) * np.repeat([size, 1], [3, 4])
    np.testing.assert_allclose(rigid.fit(source * size, target * size), want, rtol=1e-12)


@pytest.mark.parametrize("size", [1e-300, 1e-160, 1e160, 1e300])
def test_squares_out_of_range_give_nan_and_no_wrong_pose(size):
    source, target = _sets("round", 10)
    assert np.isnan(rigid.fit(source * size, target * size)).all()


def test_one_model_against_many_scenes():
    model, poses = _sets("round", 10)[0][0], np.random.default_rng(1).normal(size=(2, 3, 7))
    got = rigid.fit(model, rigid.apply(poses[..., None, :], model))
    np.testing.assert_allclose(rigid.to_matrix(got), rigid.to_matrix(poses), atol=1e-14)


def test_errors_name_their_cause():
    with pytest.raises(ValueError, match="source has 4 and target has 5"):
        rigid.fit(np.ones((4, 3)), np.ones((5, 3)))
    with pytest.raises(ValueError, match="weights has 3"):
        rigid.fit(np.ones((4, 3)), np.ones((4, 3)), weights=[1, 2, 3])
    with pytest.raises(ValueError, match=r"rigid.fit: row 0 has no answer: several poses"):
        rigid.fit(*_without_one_answer("float64")[1:], check=True)
