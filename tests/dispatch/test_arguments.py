"""Precision, `out=`, `check=`, and the errors for bad input."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatgpu as qg
from tests.support import assert_within, on_all, on_cpu

Q, V = np.array([[1.0, 1, -2, 3]] * 3), np.array([[4.5, -2, 3.5]] * 3)
Q32, V32 = Q.astype("float32"), V.astype("float32")


@pytest.mark.parametrize(
    ("call", "dtype"),
    [
        (lambda: qg.rotate(Q, V32), "float32"),
        (lambda: qg.rotate(Q32, V), "float64"),
        (lambda: qg.rotate(Q32, [1, 2, 3]), "float64"),
        (lambda: qg.rotate(Q, V.astype("float16")), "float32"),
        (lambda: qg.rotate(Q, V32, dtype=float), "float64"),
        (lambda: qg.multiply(Q32, Q[0]), "float64"),
        (lambda: qg.multiply(Q32, list(Q32)), "float64"),
        (lambda: qg.multiply(Q32, Q.astype("int8")), "float64"),
        (lambda: qg.multiply(Q32, Q.astype(np.longdouble)), "float64"),
        (lambda: qg.multiply(Q, Q, dtype="float32"), "float32"),
        (lambda: qg.slerp(Q32, Q32, 0.5), "float32"),
        (lambda: qg.slerp(Q32, Q32, [0, 0.5, 1]), "float32"),
        (lambda: qg.slerp(Q32, Q32, np.float64(0.5)), "float32"),
    ],
)
def test_precision(call, dtype):
    assert call().dtype == call().dtype == dtype  # The second call may take the shortcut.


@on_all
@pytest.mark.parametrize("dtype", ["int8", "uint8", "int16", ">i4", "uint32", "int64", "float16"])
def test_other_number_types_are_read_by_value(dtype, backend):
    p = np.array([[1, 2, 3, 1], [100, 0, 127, 0], [-1, -100, 0, 0]]).astype(dtype)
    assert np.array_equal(qg.multiply(p, Q32, backend=backend), qg.multiply(p.astype(float), Q))


@on_cpu
def test_every_16_bit_float(backend):
    numbers = np.arange(1 << 16, dtype=np.uint16).view(np.float16)
    rows = np.zeros((1 << 16, 4), np.float16)
    rows[:, 0] = numbers
    got = qg.multiply(rows, np.array([1, 0, 0, 0], "float16"), backend=backend)
    np.testing.assert_array_equal(got[:, 0], numbers.astype("float32"), strict=True)


def test_memory_maps_and_unmasked_arrays(tmp_path):
    np.save(tmp_path / "v.npy", V)
    for v in (np.load(tmp_path / "v.npy", mmap_mode="r"), np.ma.array(V), memoryview(V)):
        got = qg.rotate(Q, v)
        assert type(got) is np.ndarray
        assert_within(4, got, [[-1.5, -2, 5.5]] * 3)


class _Foreign:
    def __array__(self, *args, **kwargs):
        return V


class _WithUnits(np.ndarray):
    def __array_function__(self, *args):
        return NotImplemented


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (
            {"v": np.ones((3, 9))},
            ValueError,
            r"v must have shape \(..., 3\), got \(3, 9\). Did you mean v.T",
        ),
        ({"v": np.ones((5, 4))}, ValueError, r"Did you mean v\[:, :3\]"),
        ({"q": 1.0}, ValueError, r"q must have shape \(..., 4\), got \(\)"),
        ({"v": np.ones((2, 3))}, ValueError, r"q has \(3,\) and v has \(2,\)"),
        ({"v": [[1, 2, 3], [4]]}, ValueError, "v is ragged"),
        ({"v": V + 0j}, TypeError, "v must hold real numbers, got complex128"),
        ({"v": V > 0}, TypeError, "v must hold real numbers, got bool"),
        ({"v": ["1", "2", "3"]}, TypeError, "v must hold real numbers, got strings"),
        ({"v": [1, 2, None]}, TypeError, "v must hold real numbers, got object"),
        ({"v": "123"}, TypeError, "v is a str"),
        ({"q": None}, TypeError, "q is a NoneType"),
        ({"v": np.ma.masked_less(V, 0)}, TypeError, "v is masked"),
        ({"v": list(np.ma.masked_less(V, 0))}, TypeError, "v is masked"),
        ({"v": _Foreign()}, TypeError, r"v is a .*_Foreign.*np.asarray"),
        ({"v": V.view(_WithUnits)}, TypeError, "v is a .*_WithUnits"),
        ({"dtype": "int32"}, TypeError, "dtype must be float32 or float64, .*got 'int32'"),
        ({"dtype": [1]}, TypeError, "dtype must be float32 or float64"),
        (
            {"out": np.empty((1, 3, 3))},
            ValueError,
            r"out must have shape \(3, 3\), got \(1, 3, 3\)",
        ),
        ({"out": V32.copy()}, TypeError, "out must be float64, as the result is, got float32"),
        ({"out": V.astype(">f8")}, TypeError, "out must be float64"),
        ({"out": V.tolist()}, TypeError, "out must be an array, got list"),
        ({"out": np.broadcast_to(V, V.shape)}, ValueError, "out is read-only"),
        ({"out": np.ndarray((3, 3), float, V.copy(), 0, (8, 8))}, ValueError, "share memory"),
        ({"out": (V.copy(), V.copy())}, ValueError, "out must be one array, got 2"),
    ],
)
def test_errors_name_the_cause(arguments, error, message):
    qg.rotate(Q, V, out=V.copy())  # A call like it has succeeded before.
    before = np.copy(arguments.get("out", 0))
    with pytest.raises(error, match=f"^rotate: .*{message}"):
        qg.rotate(**{"q": Q, "v": V, **arguments})
    assert np.array_equal(arguments.get("out", 0), before)


def test_options_are_keywords_only():
    with pytest.raises(TypeError, match="positional"):
        qg.rotate(Q, V, True)


OVERLAPS = {
    "in place": lambda a: (a[:700], a[700:], a[700:]),
    "both inputs": lambda a: (a, a, a),
    "one row later": lambda a: (a[:-1], a[:-1], a[1:]),
    "one row earlier": lambda a: (a[1:], a[1:], a[:-1]),
    "its own first row": lambda a: (a[0], a, a),
    "every other row": lambda a: (a[:700], a[:700], a[::2]),
}


@on_all
@pytest.mark.parametrize("views", OVERLAPS.values(), ids=OVERLAPS)
def test_overlap_never_corrupts(views, backend):
    host = np.random.default_rng(0).normal(size=(1400, 4)).astype("float32")
    want = qg.multiply(*views(host)[:2], dtype=float)
    for _ in range(2):
        p, q, out = views(qg.to_device(host, backend=backend))
        assert qg.multiply(p, q, out=out, backend=None if backend == "simd" else backend) is out
        assert_within(4, qg.to_host(out), want)


@on_cpu
def test_overlap_between_rows_of_different_sizes(backend):
    memory = np.random.default_rng(0).normal(size=90_000)
    q, m = memory[:40_000].reshape(-1, 4), memory.reshape(-1, 3, 3)
    want = qg.to_matrix(q, backend=backend)
    assert np.array_equal(qg.to_matrix(q, out=m, backend=backend), want)


@on_all
def test_check_names_the_first_bad_row_and_writes_nothing(backend):
    q, v = np.ones((2, 300, 4), "float32"), np.ones((2, 300, 3), "float32")
    with qg.use_backend(backend):
        assert_within(4, qg.rotate(q, v, check=True), v)
        for row, array, value, cause in [
            ((1, 299), q, 0, "q is zero"),
            ((1, 7), v, np.inf, "v is infinite"),
            ((0, 5), q, np.nan, "q holds NaN"),
        ]:
            array[row] = value
            cloud = qg.to_device(v)
            with pytest.raises(
                ValueError, match=rf"rotate: row \({row[0]}, {row[1]}\) has no answer: {cause}"
            ):
                qg.rotate(qg.to_device(q), cloud, out=cloud, check=True)
            assert np.array_equal(qg.to_host(cloud), v)


@on_cpu
def test_check_gives_an_operations_own_reason(backend):
    with pytest.raises(ValueError, match="row 1 has no answer: m is a mirror or is singular"):
        qg.from_matrix([np.eye(3), -np.eye(3)], check=True, backend=backend)
    with pytest.raises(ValueError, match="the row has no answer: q is zero"):
        qg.to_matrix([0, 0, 0, 0], check=True, backend=backend)


def test_check_finds_a_row_in_a_later_block():
    t = np.zeros(5_000_000, "float32")
    t[-2] = np.nan
    with pytest.raises(ValueError, match="row 4999998 has no answer: t holds NaN"):
        qg.slerp(Q32[0], Q32[0], t, check=True)


def test_a_repeated_call_in_place_is_not_taken_for_one_that_overlaps():
    """The same shapes and strides each time, so only the overlap tells the calls apart."""
    q = qg.random(101, rng=0)
    want = Rotation.from_quat(q[:100], scalar_first=True) * Rotation.from_quat(
        q[0], scalar_first=True
    )
    for _ in range(2):
        for shift in (0, 1):
            memory = q.copy()
            left = memory[:100]
            got = qg.multiply(left, q[0], out=memory[1:] if shift else left)
            np.testing.assert_allclose(got, want.as_quat(scalar_first=True), atol=1e-15)


@pytest.mark.parametrize("rows", [58_000, 59_000, 88_000, 131_000, 132_000, 400_000])
def test_a_result_on_huge_pages_is_an_ordinary_array(rows):
    result = qg.rotate([0, 0, 0, 1], np.ones((rows, 3)))
    assert result.flags.c_contiguous & result.flags.aligned & result.flags.writeable
    assert (result == [-1, -1, 1]).all()
