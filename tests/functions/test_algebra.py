"""The algebra at its edges. The conformance table has the ordinary rows."""

import numpy as np
import pytest

import quatgpu as qg
from tests import oracles
from tests.support import assert_within, both_dtypes, on_all, on_cpu

ZERO, NAN = [0, 0, 0, 0], [np.nan] * 4


@on_all
def test_special_values(backend):
    with qg.use_backend(backend):
        for got, want in [
            (qg.sqrt([ZERO, [-4, 0, 0, 0], [-0.0, 0, 0, 0]]), [ZERO, [0, 2, 0, 0], ZERO]),
            (qg.log([ZERO, [-0.0, 0, 0, 0]]), [[-np.inf, 0, 0, 0]] * 2),
            (qg.log([[-1, 0, 0, 0], [1, 0, 0, 0]]), [[0, np.pi, 0, 0], ZERO]),
            (qg.exp([[-np.inf, 0, 0, 0], [1e3, 0, 0, 0]]), [ZERO, [np.inf, 0, 0, 0]]),
            (qg.power([ZERO] * 3, [2, 0, -1]), [ZERO, [1, 0, 0, 0], NAN]),
            (qg.power([[-2, 0, 0, 0]] * 2, [2, 31]), [[4, 0, 0, 0], [-(2**31), 0, 0, 0]]),
            (qg.inverse([ZERO] * 2), [NAN] * 2),
            (qg.normalize([ZERO] * 2), [NAN] * 2),
            (qg.divide([[1, 2, 3, 4]] * 2, [ZERO] * 2), [NAN] * 2),
            (qg.coth([ZERO, [-1e9, 1, 2, 3]]), [NAN, [-1, 0, 0, 0]]),
            (qg.tan([ZERO, [3, 0, 1e300, 0]]), [ZERO, [0, 0, 1, 0]]),
        ]:
            np.testing.assert_array_equal(got, want)


@on_cpu
@both_dtypes
def test_nothing_overflows_or_underflows_on_the_way(dtype, backend):
    info, q = np.finfo(dtype), np.array([0.9, -0.7, 0.8, 0.95])
    big, small, edge = float(info.max), float(info.tiny), float(np.log(info.max))
    for name, *inputs in [
        ("norm", q * big / 2),
        ("norm", q * small),
        ("inverse", q * small),
        ("divide", q * big, q[::-1] * big),
        ("divide", q * small, q[::-1] * small),
        ("sandwich", q * big**0.8, q[::-1] * small),
        ("log", q * big),
        ("log", q * small / 1024),
        ("log", [-big, 0, small, 0]),
        ("sqrt", q * big),
        ("sqrt", q * small),
        ("power", q * big, 0.75),
        ("power", q * small**0.3, -3.0),
        ("exp", [edge + 0.3, 0.6, 0.6, 0.6]),
        ("cosh", [edge + 0.5, 0.3, 0, 0]),
        ("sin", [1, 0, edge + 0.5, 0]),
        ("tanh", [4 * edge, 0.1, 0.2, 0.3]),
        ("coth", q * small * 8),
        ("from_mrp", q[:3] * big),
        ("from_two_vectors", q[:3] * big, q[1:] * small),
    ]:
        rows = [np.array([x], dtype) for x in inputs]
        (want,) = oracles.exact(name, *rows)
        assert_within(8, getattr(qg, name)(*rows, backend=backend), want)


@on_cpu
@pytest.mark.parametrize("algebra", ["hamilton", "split", "degenerate", "degenerate-split"])
def test_each_generalized_algebra(algebra, backend):
    p, q = np.random.default_rng(0).integers(-9, 9, (2, 200, 4)).astype(float)
    options = {"algebra": algebra, "backend": backend}
    (product,) = oracles.exact("generalized_multiply", p, q, algebra=algebra)
    (modulus,) = oracles.exact("generalized_modulus_squared", q, algebra=algebra)
    assert np.array_equal(qg.generalized.multiply(p, q, **options), product)
    assert np.array_equal(qg.generalized.modulus_squared(q, **options), modulus)
    inverse = qg.generalized.inverse(q * 0.1, **options)
    ones = qg.generalized.multiply(inverse, q * 0.1, **options)[modulus != 0]
    np.testing.assert_allclose(ones, qg.identity(len(ones)), atol=1e-13)
    assert np.isnan(qg.generalized.inverse(q, **options)[modulus == 0]).all()


def test_a_null_split_quaternion_has_no_inverse_though_its_squares_round():
    with pytest.raises(ValueError, match=r"generalized\.inverse: .*modulus zero"):
        qg.generalized.inverse([0.1, 0.7, 0.7, 0.1], "split", check=True)


def test_options_are_checked():
    with pytest.raises(ValueError, match="side must be 'right' or 'left', got 'up'"):
        qg.divide(ZERO, ZERO, side="up")
    with pytest.raises(ValueError, match="algebra must be 'hamilton' or 'split'"):
        qg.generalized.multiply(ZERO, ZERO, "dual")


def test_several_results_go_to_a_tuple():
    out = (np.empty(2), np.empty((2, 3)), np.empty(2))
    assert qg.to_polar([[0, 0, 2, 0], ZERO], out=out) is out
    assert [x.tolist() for x in out] == [[2, 0], [[0, 1, 0], [1, 0, 0]], [np.pi / 2, 0]]
    with pytest.raises(ValueError, match="out must be a tuple of 3 arrays"):
        qg.to_polar(ZERO, out=out[0])
