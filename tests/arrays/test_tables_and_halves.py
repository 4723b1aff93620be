"""Other libraries' host tables going in, and 16-bit floats coming out."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import quatgpu as qg
from tests.support import assert_within, on_all, on_cpu

Q, V = (np.random.default_rng(width).normal(size=(5, width)) for width in (4, 3))
TURNED = Rotation.from_quat(Q, scalar_first=True).apply(V)


@qg.fuse(x=())
def same(x):
    return +x


@pytest.mark.parametrize(
    ("library", "name"), [("pandas", "DataFrame"), ("polars", "DataFrame"), ("xarray", "DataArray")]
)
def test_tables_go_in_as_numpy_arrays(library, name):
    table = getattr(pytest.importorskip(library), name)
    got = qg.rotate(table(Q), table(V))
    assert type(got) is np.ndarray
    assert_within(8, got, TURNED)
    np.testing.assert_array_equal(qg.from_euler("xyz", table(V)), qg.from_euler("xyz", V))
    with pytest.raises(TypeError, match="out must be an array"):
        qg.rotate(Q, V, out=table(V))


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_columns_of_numbers_and_of_times(library):
    column = pytest.importorskip(library).Series
    times = np.array(["2020-01-01T00:00:00", "2020-01-01T00:00:02"], "datetime64[ms]")
    q = qg.from_axis_angle([0, 0, 1], column([0.0, 1.0]))
    assert_within(4, qg.angular_velocity(q, column(times)), [[0, 0, 0.5]])


def test_missing_values_and_text_are_refused():
    pandas, polars = pytest.importorskip("pandas"), pytest.importorskip("polars")
    assert_within(8, qg.rotate(Q, pandas.DataFrame(V).astype("Float64")), TURNED)
    for gaps in (pandas.Series([1, None], dtype="Int64"), polars.Series([1.0, None])):
        with pytest.raises(TypeError, match="angle is a table with masked values"):
            qg.from_axis_angle([0, 0, 1], gaps)
    for text in (pandas.Series(["1"]), polars.Series(["1"])):
        with pytest.raises(TypeError, match=r"angle .*must hold"):
            qg.from_axis_angle([0, 0, 1], text)


@on_cpu
def test_arrays_of_numpy_quaternion(backend):
    quaternion = pytest.importorskip("quaternion")
    q = quaternion.as_quat_array(Q)
    for a, b in ((q, q[::-1]), (q[0], q), (list(q), q)):
        assert_within(4, qg.multiply(a, b, backend=backend), quaternion.as_float_array(a * b))


def _around_every(bits):
    """float32 numbers on, between and just beside the 16-bit ones with these top bits."""
    numbers = np.unique(bits[np.isfinite(bits)]).astype(np.float64)
    ties = np.append((numbers[1:] + numbers[:-1]) / 2, [65520, 3.396e38]).astype(np.float32)
    beside = [np.nextafter(ties, np.float32(way)) for way in (-np.inf, np.inf)]
    return np.concatenate([bits, ties, *beside, np.float32([1e-45, -1e-30, 3.4e38])])


@on_all
def test_float16_is_rounded_as_numpy_rounds(backend):
    x = _around_every(np.arange(1 << 16, dtype=np.uint16).view(np.float16).astype(np.float32))
    x = x if backend in ("simd", "numpy") else x[::97]
    with np.errstate(all="ignore"):
        want = x.astype(np.float16)
    got = same(x, dtype="float16", backend=backend)
    np.testing.assert_array_equal(got, want, strict=True)
    assert (np.signbit(got) == np.signbit(want))[x == x].all()


@pytest.mark.frameworks
@on_cpu
def test_bfloat16_is_rounded_as_pytorch_rounds(backend):
    torch = pytest.importorskip("torch")
    x = torch.from_numpy(_around_every((np.arange(1 << 16, dtype=np.uint32) << 16).view("f")))
    got = same(x, dtype=torch.bfloat16, backend=backend)
    torch.testing.assert_close(got, x.bfloat16(), rtol=0, atol=0, equal_nan=True)


@on_cpu
def test_only_the_last_kernel_of_a_call_rounds_to_16_bits(backend):
    q = qg.random(50, rng=0, dtype="float32")
    for call in (
        qg.mean,
        qg.cumulative_product,
        lambda q, **k: qg.resample(q, range(50), 3.5, **k),
    ):
        got = call(q, dtype="float16", backend=backend)
        np.testing.assert_array_equal(got, call(q, backend=backend).astype("float16"), strict=True)
    out = np.zeros((50, 4), "float16")
    assert qg.conjugate(q, out=out, dtype="float16", backend=backend, check=True) is out
    with pytest.raises(TypeError, match="NumPy has no bfloat16"):
        qg.conjugate(q, dtype="bfloat16", backend=backend)
