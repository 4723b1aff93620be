"""`quatgpu.scipy` beside SciPy: the same expression must give the same value or error."""

import inspect
import pickle
import warnings

import numpy as np
import pytest
from scipy.spatial import transform

import quatgpu as qg
import quatgpu.scipy
from tests.functions.test_conversions import SEQUENCES
from tests.support import on_gpu

# r and s have `shape`; one is single, and many has shape (5,).
EXPRESSIONS = """
R(q, scalar_first=flag); R.from_quat(q.astype('f4').tolist())
R(q, normalize=False, copy=flag).as_quat(); R.from_matrix(r.as_matrix(), assume_valid=flag)
R.from_matrix(r.as_matrix() * 3 + 0.1 * v[..., None]); R.from_rotvec(v * 9, flag); R.from_mrp(v)
R.from_euler(seq, v * 9, flag); R.from_euler(seq[:2], v[..., :2]); R.from_euler(seq[0], x)
R.identity(); R.identity(3); R.identity(shape=shape); R.random(2, rng=seed)
R.random(shape=shape, random_state=seed); R.random(rng=np.random.default_rng(seed))
r.as_quat(flag); r.as_quat(True, scalar_first=flag); r.as_matrix(); r.as_rotvec(flag); r.as_mrp()
r.as_euler(seq, flag); r.apply(v, flag); r.apply(v.astype('f4')); r.apply([1, 2, 3]); one.apply(v)
r * s; r * one; one * r; r.inv(); r.magnitude(); r ** x; r ** 0; r ** 1; r ** -1
r ** np.array([2]); np.ravel(r.approx_equal(s)); np.ravel(r.approx_equal(r))
np.ravel(r.approx_equal(s, 100, degrees=True)); r.single; r.shape; bool(r); r.mean().as_matrix()
many.mean(w).as_matrix(); r.mean(abs(v[..., 0]), 0).as_matrix() if shape else 0
r.mean(axis=(-1,)).as_matrix() if shape else 0; r[0]; r[-1:]; r[None]; len(r); list(r)
many[[0, 3]]; many[w > 0.5]; many[1, 2]; assigned(many, 1, one); assigned(many, slice(2), one)
assigned(many, 0, 1); R.concatenate([one, many]); R.concatenate([r, s]); R.concatenate(r)
pickle.loads(pickle.dumps(r)); unsigned(R.align_vectors(a, b)); unsigned(R.align_vectors(a, b, w))
unsigned(R.align_vectors(a[0], b[0])); unsigned(R.align_vectors(a, b, [1, 2, np.inf, 0, 1]))
Slerp(np.cumsum(w), many)(w[0] + w[1:] / 2); Slerp(range(5), many)(2.5)
Slerp(range(5), many).times; repr(R.identity(2)); R([0, 0, 0, 0])
R([[0, 0, 0, 1], [np.nan, 0, 0, 1]]); R([1, 2, 3]); R([1j, 0, 0, 0]); R('a')
R.from_matrix(-r.as_matrix()); R.from_matrix(np.eye(4)); R.from_rotvec([1, 2]); R.from_mrp(1)
R.from_euler('xx', [1, 2]); R.from_euler('z', [1, 2]); r.as_euler('xy'); R.identity(2, shape=2)
R.identity(-1); many * many[:2]; many * 2; many[5]; many.apply(a[:2]); r.apply([1, 2])
pow(r, 2, 3); R.concatenate([1]); many.mean(-w); many.mean(w[:2]); R.identity(0).mean()
many.approx_equal(one, 200 * w, True); many.approx_equal(one, list(4 * w))
many.mean(w[None]); many.mean(axis=3); np.ravel(one.approx_equal(one, degrees=True))
R.from_euler('zy', [0, np.pi / 2]).as_euler('zyx', suppress_warnings=flag)
R.identity().as_euler('zxz'); R.align_vectors(a, b[:2]); R.align_vectors(a, b, -w)
R.align_vectors(a, b, w * np.inf); R.align_vectors(0 * a[0], b[0]); Slerp([0, 1], one)
Slerp([0, 1], [one, one]); Slerp([0, 1, 1, 2, 3], many); Slerp([0, 1], many)
Slerp(range(5), many)(4.1); Slerp(range(5), many)([[1]])
"""
# f and g have `shape`, and several has shape (5,). axes are Davenport's.
EXPRESSIONS += """\
R.from_davenport(axes, order, a, flag); R.from_davenport(axes[:2], order, b[0, :2])
many.as_davenport(axes, order, flag); one.as_davenport(axes, order); r.as_davenport(a * a, 'e')
R.from_davenport(a[:3] ** 2, order, a); R.from_davenport(axes, 'x', a)
R.create_group('D4', seq[0]); R.create_group('I'); R.create_group('O'); R.create_group('T')
R.create_group('D3', seq[0]); R.create_group('C5', seq[0]); R.create_group('C0')
many.reduce(R.create_group('O')).as_matrix(); many.reduce(many[:2], many[2:], True)[1:]
one.reduce(right=many, return_indices=True)[1:]; many.reduce().as_matrix()
R.align_vectors(a, b, w, return_sensitivity=True)[1:]; R.align_vectors(a[0], b[0], None, True)
Spline(np.cumsum(w), many ** 0.25)(np.linspace(0, 4, 9)); Spline([0, 2], many[:2])(x, 1)
Spline(np.cumsum(w), many ** 0.25)(np.linspace(0, 4, 9), 1 + flag); Spline([0, 1], one)
Spline(range(5), many)(1, 3); Spline([0, 1, 1, 2, 3], many); Spline(range(5), many).times
f; T.from_matrix(f.as_matrix() * [[3], [3], [3], [1]]); T.from_rotation(r); T.from_translation(v)
T.from_components(v, one); T.from_exp_coords(np.concatenate([3 * v, v[..., ::-1]], -1))
T.from_dual_quat(np.concatenate([q, r_quat], -1), scalar_first=flag); T.identity(shape=shape)
T.identity(2); T.concatenate([several[0], several]); f.as_components(); f.as_exp_coords()
f.as_dual_quat(scalar_first=flag); f * g; f * several[0]; f.inv(); f ** -1; f ** 0; f ** 2.75
f.apply(v, flag); several[0].apply(a); several.mean(w); several.mean(); f.single; f.shape; len(f)
list(several); several[w > 0.5]; assigned(several, 1, several[0]); assigned(several, 1, one)
pickle.loads(pickle.dumps(f)); repr(T.identity()); T.from_matrix(np.ones((4, 4))); f * r
T.from_matrix(np.diag([1, 1, -1, 1])); T.from_rotation(q); T.from_translation([1, 2])
T.from_components(a[:2], many); several * several[:2]; several.mean(-w); several.mean(w[:1])
"""


def _assigned(rotations, index, value):
    rotations = type(rotations).concatenate(rotations)
    rotations[index] = value
    return rotations


def _plain(value):
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "as_exp_coords"):
        return value.as_matrix()
    return value.as_quat() if hasattr(value, "as_quat") else value


def _outcome(expression, module, names):
    rotation = module.Rotation
    made = {name: rotation.from_quat(names[f"{name}_quat"]) for name in ("r", "s", "one", "many")}
    tools = {"assigned": _assigned, "unsigned": lambda pair: (pair[0].as_matrix(), pair[1])}
    classes = {"R": rotation, "T": module.RigidTransform, "Spline": module.RotationSpline}
    for name, shift, turn in (("f", "v", "r"), ("g", "v", "s"), ("several", "a", "many")):
        made[name] = module.RigidTransform.from_components(names[shift], made[turn])
    scope = classes | {"Slerp": module.Slerp, "np": np, "pickle": pickle} | tools | made | names
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            value = _plain(eval(expression, scope))
        except (ValueError, TypeError, IndexError, NotImplementedError) as error:
            value = next(kind for kind in type(error).__mro__ if kind.__module__ == "builtins")
    return value, [warning.category for warning in caught]


def _assert_same(got, want, expression):
    assert type(got) is type(want), expression
    if isinstance(want, list):
        for pair in zip(got, want, strict=True):
            _assert_same(*pair, expression)
    elif isinstance(want, np.ndarray | float):
        np.testing.assert_allclose(
            got, want, rtol=1e-9, atol=1e-11, err_msg=expression, strict=True
        )
    else:
        assert got == want, expression


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_every_method_agrees_with_scipys(seed):
    shape, flag, seq = [(), (1,), (4,), (2, 3)][seed % 4], seed % 8 > 3, SEQUENCES[seed]
    rng = np.random.default_rng(seed)
    sizes = {
        "r_quat": (*shape, 4),
        "s_quat": (*shape, 4),
        "one_quat": 4,
        "many_quat": (5, 4),
        "q": (*shape, 4),
    }
    names = {
        k: rng.normal(size=size)
        for k, size in (sizes | {"v": (*shape, 3), "a": (5, 3), "b": (5, 3)}).items()
    }
    names |= {
        "w": rng.uniform(0.4, 0.8, 5),
        "x": rng.normal() * 3,
        "seed": seed,
        "shape": shape,
        "flag": flag,
        "seq": seq,
        "order": ("extrinsic", "i")[seed // 8 % 2],
    }
    first, middle, normal = transform.Rotation.random(rng=rng).as_matrix()
    names["axes"] = np.array([first, 2 * middle, first + names["x"] * normal])
    for expression in EXPRESSIONS.strip().replace("\n", "; ").split("; "):
        ours, theirs = (
            _outcome(expression, module, names) for module in (quatgpu.scipy, transform)
        )
        _assert_same(list(ours), list(theirs), expression)


@pytest.mark.parametrize("name", transform.__all__)
def test_every_method_is_there_with_scipys_arguments(name):
    ours, theirs = (
        {k: v for k, v in inspect.getmembers(getattr(module, name)) if not k.startswith("_")}
        for module in (quatgpu.scipy, transform)
    )
    assert set(ours) == set(theirs)
    for key in filter(lambda key: callable(theirs[key]), theirs):
        got, want = (
            [(p.name, p.kind, p.default) for p in inspect.signature(x[key]).parameters.values()]
            for x in (ours, theirs)
        )
        assert got == want, key


MIXED = """
one * other; other * one; one.approx_equal(other); R.concatenate([other, one])
R.concatenate(others); assigned(many, 0, other); many.reduce(others, other)
Slerp(range(5), others)(0.5); Spline(range(5), others)(0.5); T.from_rotation(others)
T.from_components([1, 2, 3], other)
several * moves; moves * several; T.concatenate([moves, several]); assigned(several, 0, moves[1])
"""


@pytest.mark.parametrize("expression", MIXED.strip().replace("\n", "; ").split("; "))
def test_scipys_objects_serve_wherever_ours_do(expression):
    rng, ours = np.random.default_rng(0), quatgpu.scipy
    quats, twists = rng.normal(size=(2, 5, 4)), rng.normal(size=(2, 5, 6))
    many, several = ours.Rotation(quats[0]), ours.RigidTransform.from_exp_coords(twists[0])
    scope = {"R": ours.Rotation, "T": ours.RigidTransform, "Spline": ours.RotationSpline}
    scope |= {"Slerp": ours.Slerp, "assigned": _assigned}
    scope |= {"one": many[0], "many": many, "several": several}

    def result(module):
        others, moves = module.Rotation(quats[1]), module.RigidTransform.from_exp_coords(twists[1])
        return eval(expression, scope | {"other": others[1], "others": others, "moves": moves})

    got, want = result(transform), result(ours)
    assert type(got) is type(want)
    _assert_same(_plain(got), _plain(want), expression)


def test_a_spline_that_runs_away_warns():
    """SciPy's overflows here, and gives NaN."""
    keys = quatgpu.scipy.Rotation(np.random.default_rng(0).normal(size=(6, 4)))
    quatgpu.scipy.RotationSpline(range(6), keys)
    with pytest.warns(UserWarning, match="did not settle"):
        quatgpu.scipy.RotationSpline([0, 1e-3, 1, 1.001, 50, 51], keys)


@on_gpu
def test_gpu_arrays_stay_on_the_gpu(backend):
    want = transform.Rotation.random(5, rng=0)
    q, v = (qg.to_device(x, backend=backend) for x in (want.as_quat(), np.eye(3)[0]))
    r = quatgpu.scipy.Rotation.from_quat(q)
    got = (r[1:] * r[0].inv()).apply(v)
    assert type(got) is type(q)
    turned = (want[1:] * want[0].inv()).apply([1, 0, 0])
    np.testing.assert_allclose(qg.to_host(got), turned, atol=1e-14)
    moved = quatgpu.scipy.RigidTransform.from_components(v, r).inv().translation
    assert type(moved) is type(q)
    np.testing.assert_allclose(qg.to_host(moved), want.inv().apply([-1, 0, 0]), atol=1e-14)


@pytest.mark.frameworks
def test_tensors_keep_their_gradient():
    torch, rotation = pytest.importorskip("torch"), quatgpu.scipy.Rotation

    def function(v):
        r = rotation.from_rotvec(v)
        return rotation.concatenate([r[0] ** 0.5, r.inv() * r[1]]).as_euler("xyz")

    assert torch.autograd.gradcheck(
        function,
        torch.tensor([[0.1, 0.2, 0.3], [1, 0, -1]], dtype=torch.float64, requires_grad=True),
    )
