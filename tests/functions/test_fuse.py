"""Users' own formulas: fused into one kernel, or called inside their own kernels."""

import math
from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatgpu as qg
from quatgpu._selftest.compare import worst_error
from quatgpu._selftest.table import CASES
from tests.simulator.machine import machine
from tests.support import assert_within, both_dtypes, each, on_all, on_gpu

RNG = np.random.default_rng(0)
Q0, Q1, T, V = qg.random(70, rng=1), qg.random(70, rng=2), RNG.random(70), RNG.normal(size=(70, 3))
ROW_WISE = [case for case in CASES if not case.whole]


@qg.fuse(q0=4, q1=4, t=(), v=3)
def blend_and_turn(q0, q1, t, v):
    return qg.rotate(qg.slerp(q0, q1, t), v) + v


def _expected():
    a, b = (Rotation.from_quat(q, scalar_first=True) for q in (Q0, Q1))
    return (a * Rotation.from_rotvec(T[:, None] * (a.inv() * b).as_rotvec())).apply(V) + V


@on_all
def test_a_fused_function_takes_the_usual_keywords(backend):
    out = np.empty((70, 3), "float32")
    last = [np.roll(q, -1, 1) for q in (Q0, Q1)]
    got = blend_and_turn(*last, v=V, t=T, out=out, dtype="f4", scalar_first=False, backend=backend)
    assert got is out
    np.testing.assert_allclose(got, _expected(), atol=3e-6)
    with pytest.raises(ValueError, match="blend_and_turn: row 1 has no answer: a quaternion"):
        blend_and_turn(Q0[:2], Q1[:2] * [[1], [0]], 0.5, V[:2], check=True, backend=backend)


@on_gpu
@pytest.mark.simulated
def test_it_is_one_launch_whatever_its_arguments_are_called(backend):
    @qg.fuse(row=4, rows=3, int=(), ω=3)
    def größe(row, rows, int, ω):
        return qg.rotate(qg.step(row, ω, int), rows)

    arrays = [qg.to_device(x, backend=backend) for x in (Q0, V, T, V)]
    machine.reset_records()
    result = größe(*arrays)
    assert len(machine.launches) == 1
    assert_within(4, qg.to_host(result), qg.rotate(qg.step(Q0, V, T), V))


def test_the_unfused_function_is_at_hand_as_with_any_decorator():
    def doubled(v):
        return v + v

    assert qg.fuse(v=3)(doubled).__wrapped__ is doubled


def test_precision_is_that_of_the_separate_calls():
    assert blend_and_turn(Q0, Q1, T, V.astype("float32")).dtype == "float32"
    halfway = qg.fuse(a=4, b=4, t=())(lambda a, b, t: qg.slerp(a, b, t / 2))
    assert halfway(Q0.astype("float32"), Q1.astype("float32"), T).dtype == "float32"
    assert qg.fuse(x=())(lambda x: x * x)(T.astype("float32")).dtype == "float32"


def _fused(case, inputs):
    names = list(case.samplers)
    function = eval(f"lambda {', '.join(names)}: case({', '.join(names)})", {"case": case})
    return qg.fuse(**{name: rows.shape[1:] for name, rows in zip(names, inputs)})(function)


@pytest.mark.slow
@each(ROW_WISE)
def test_every_row_wise_function_can_be_fused(case):
    inputs = case.inputs(50, "float64")
    got = _fused(case, inputs)(*inputs)
    assert worst_error(case, got if type(got) is tuple else [got], case(*inputs)) <= 1


def test_plain_arithmetic_means_what_it_does_in_numpy():
    def formula(q, v, t, gain=2):
        m, (x, y, _) = qg.to_matrix(q), v
        spin = qg.from_axis_angle([0, 0, 1], t * np.float32(0.5))
        mixed = np.array([1, 2, 3]) * (m @ v) / (1 + t**2) - abs(v[::-1]) ** 0.5 + v @ m
        return gain * mixed, qg.multiply(spin, [t, x, y, 1]), (t > 0.5) * q[..., 0], qg.rotate(q, m)

    fused = qg.fuse(q=4, v=3, t=())(formula)
    for gain in (2, -1):
        for got, *want in zip(
            fused(Q0, V, T, gain=gain), *map(partial(formula, gain=gain), Q0, V, T)
        ):
            np.testing.assert_allclose(got, want, atol=1e-14)
    nested = qg.fuse(q=4, v=3)(lambda q, v: blend_and_turn(q, q, 0.5, v) - v)
    np.testing.assert_allclose(nested(Q0, V), qg.rotate(Q0, V), atol=1e-14)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (
            lambda q: q if q[0] > 0 else -q,
            "`if` cannot depend on a row's value. Choose by arithmetic",
        ),
        (lambda q: np.sin(q), r"np\.sin cannot be traced.*Use quatgpu's row-wise functions"),
        (lambda q: np.cross(q[1:], q[1:]), r"np\.cross cannot be traced"),
        (lambda q: np.array([q[0], q[1]]), "no numbers for NumPy or math"),
        (lambda q: math.cos(q[0]), "no numbers for NumPy or math"),
        (lambda q: qg.mean(q), "only row-wise functions"),
        (lambda q: qg.multiply(q, Q0), "Make it an argument"),
        (lambda q: qg.exp(q, out=q), "out"),
        (lambda q: qg.exp(q, check=True), "to the fused function itself"),
        (lambda q: None, "cannot compute with a NoneType"),
    ],
)
def test_what_cannot_be_traced_says_so(function, message):
    with pytest.raises(TypeError, match=message):
        qg.fuse(q=4)(function)(Q0)


def test_shapes_are_checked():
    with pytest.raises(TypeError, match="not of p"):
        qg.fuse(p=4)(lambda q: q)
    with pytest.raises(ValueError, match="shape of a row"):
        qg.fuse(q=-1)(lambda q: q)
    with pytest.raises(TypeError, match="give fuse the shape of a row of v"):
        qg.fuse(q=4)(lambda q, v: q)(Q0, V)
    with pytest.raises(ValueError, match=r"blend_and_turn: v must have shape \(\.\.\., 3\)"):
        blend_and_turn(Q0, Q1, T, Q1)


@pytest.mark.slow
@both_dtypes
def test_inside_njit(dtype):
    import numba

    inline = partial(qg.inline.numba_function, dtype=dtype)
    turn, nearest = inline(blend_and_turn), inline(qg.from_matrix, passive=True)
    to_matrix, angles = inline(qg.to_matrix), inline(qg.to_euler, seq="ZYX", degrees=True)

    @numba.njit
    def work(q0, q1, t, v):
        return [
            (turn(q0[i], q1[i], t[i], v[i]), angles(nearest(to_matrix(q0[i]))))
            for i in range(len(t))
        ]

    turned, euler = np.swapaxes(work(Q0 * 1e25, Q1, T, V), 0, 1)
    assert {t.dtype.name for t in [turn.nopython_signatures[0].return_type]} == {dtype}
    np.testing.assert_allclose(turned, _expected(), atol=30 * np.finfo(dtype).eps)
    want = Rotation.from_quat(Q0, scalar_first=True).inv().as_euler("ZYX", degrees=True)
    np.testing.assert_allclose(euler, want, atol=3000 * np.finfo(dtype).eps)
    with pytest.raises(TypeError, match="neither a row-wise function"):
        inline(qg.resample)


@pytest.mark.gpu
@pytest.mark.filterwarnings("ignore:Grid size")
def test_inside_cuda_jit():
    from numba import cuda

    turn = qg.inline.numba_function(blend_and_turn, dtype="float32", target="cuda")

    @cuda.jit(lto=False)
    def kernel(q0, q1, t, v):
        i = cuda.threadIdx.x
        v[i, 0], v[i, 1], v[i, 2] = turn(q0[i], q1[i], t[i], v[i])

    arrays = [qg.to_device(x.astype("float32"), backend="numba-cuda") for x in (Q0, Q1, T, V)]
    kernel[1, 70](*arrays)
    np.testing.assert_allclose(qg.to_host(arrays[3]), _expected(), atol=3e-6)


@pytest.mark.gpu
def test_inside_a_raw_kernel():
    import cupy

    header = qg.inline.cuda_header(qg.sqrt, blend_and_turn, undo=partial(qg.rotate, inverse=True))
    source = """extern "C" __global__ void
    user(const double* q0, const double* q1, const double* t, double* v) {
        const int i = threadIdx.x;
        quatgpu::blend_and_turn(q0 + 4 * i, q1 + 4 * i, t[i], v + 3 * i, v + 3 * i);
        quatgpu::undo(q0 + 4 * i, v + 3 * i, v + 3 * i);
    }"""
    arrays = [qg.to_device(x, backend="cupy") for x in (Q0, Q1, T, V)]
    addresses = tuple(np.int64(array.data.ptr) for array in arrays)
    cupy.RawKernel(header + source, "user")((1,), (70,), addresses)
    np.testing.assert_allclose(
        qg.to_host(arrays[3]), qg.rotate(Q0, _expected(), inverse=True), atol=1e-14
    )


def test_options_that_are_equal_but_not_the_same_have_their_own_traces():
    angle = qg.fuse(x=())(lambda x, y: qg.ops.atan2(y[0], x))
    assert [np.sign(angle(-1.0, (y,))) for y in (0.0, -0.0)] == [1, -1]
    gain = qg.fuse(x=())(lambda x, k: x * (3 if k is True else k))
    assert [gain(1.0, k) for k in (1, True)] == [1, 3]
