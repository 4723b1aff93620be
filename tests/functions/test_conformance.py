"""The table of operations, crossed with back ends, dtypes, layouts and batch sizes."""

import inspect
from functools import cache
from itertools import zip_longest

import numpy as np
import pytest

import quatgpu as qg
from quatgpu._selftest.compare import allowed, error_on, reference, row_errors, worst_error
from quatgpu._selftest.layouts import LAYOUTS, on_backend
from quatgpu._selftest.table import CASES, CORE
from quatgpu_kernels.backends.threads import BYTES_EACH
from tests import oracles
from tests.support import HOST_LAYOUTS, both_dtypes, each, on_all, on_cpu, on_gpu

ROWS = 96
BY_NAME = {case.name: case for case in CASES}
# Around each vector width, a warp, a CUDA block, a line and a NumPy block.
SIZES = [0, 1, *(edge + step for edge in (4, 8, 16, 32, 256, 512, 16000) for step in (-1, 0, 1))]


def run(case, backend, inputs, **keywords):
    arrays = [on_backend(rows, backend) for rows in inputs]
    return [qg.to_host(result) for result in case(*arrays, backend=backend, **keywords)]


@cache
def exact(name, dtype):
    case = BY_NAME[name]
    inputs = dict(zip(case.samplers, case.inputs(ROWS, dtype)))
    oracle = name.split("-")[0].replace(".", "_")
    if not case.whole:
        return oracles.exact(oracle, **inputs, **case.options)
    as_one_row = {key: array[None] for key, array in inputs.items()}
    return [result[0] for result in oracles.exact(oracle, **as_one_row, **case.options)]


def _assert_a_nan_spoils_its_whole_row_and_no_other(case, backend, clean, results):
    inputs, spoiled = [rows.copy() for rows in clean], []
    for rows in inputs:
        for position in list(np.ndindex(rows.shape[1:]))[:16] if rows.dtype.kind == "f" else ():
            spoiled.append(1 + 2 * len(spoiled))
            rows[(spoiled[-1], *position)] = np.nan
    for got, before in zip(run(case, backend, inputs), results):
        assert np.isnan(got[spoiled]).all()
        np.testing.assert_array_equal(np.delete(got, spoiled, 0), np.delete(before, spoiled, 0))


@on_all
@both_dtypes
@each(CASES)
def test_against_mpmath_and_with_nans(case, dtype, backend):
    inputs = case.inputs(ROWS, dtype)
    results = run(case, backend, inputs)
    assert {result.dtype.name for result in results} == {dtype}
    assert worst_error(case, results, exact(case.name, dtype)) <= case.limit
    if not case.whole:
        _assert_a_nan_spoils_its_whole_row_and_no_other(case, backend, inputs, results)


@on_cpu
@each([case for case in CASES if not case.whole])
def test_an_infinite_input_never_gives_a_finite_row(case, backend):
    for i, rows in enumerate(clean := case.inputs(ROWS, "float32")):
        spoiled = rows.copy().reshape(ROWS, -1)
        spoiled[np.arange(ROWS), np.arange(ROWS) % spoiled.shape[1]] = np.inf
        results = run(case, backend, [*clean[:i], spoiled.reshape(rows.shape), *clean[i + 1 :]])
        assert not np.isfinite(np.hstack([x.reshape(ROWS, -1) for x in results])).all(axis=1).any()


def test_every_public_function_has_a_row():
    other = {"backends", "identity", "random", "set_num_threads", "to_device", "to_host"}
    public = {name for name in qg.__all__ if inspect.isfunction(getattr(qg, name))}
    assert public - {case.function.__name__ for case in CASES} == other | {
        "from_axes",
        "fuse",
        "use_backend",
    }
    assert {getattr(qg.rigid, name) for name in qg.rigid.__all__} - {
        case.function for case in CASES
    } == {qg.rigid.identity}


@on_all
@both_dtypes
@pytest.mark.parametrize("layout", LAYOUTS)
@each(CORE)
def test_layouts(case, layout, dtype, backend):
    assert error_on(backend, case, dtype, layout) <= allowed(case, dtype)


@pytest.mark.slow
@on_cpu
@each([case for case in CASES if case not in CORE])
def test_strided_views_of_the_rest(case, backend):
    assert error_on(backend, case, "float64", "columns", ROWS) <= allowed(case, "float64")


@on_all
@pytest.mark.parametrize("layout", HOST_LAYOUTS)
@each(CORE)
def test_layouts_that_only_the_host_has(case, layout, backend):
    inputs = case.inputs(ROWS, "float32")
    results = case(*map(HOST_LAYOUTS[layout], inputs), backend=backend)
    assert worst_error(case, results, exact(case.name, "float32")) <= case.limit


@on_all
@both_dtypes
@each(CORE)
def test_a_row_does_not_depend_on_its_place_or_the_batch_size(case, dtype, backend):
    inputs = case.inputs(max(SIZES), dtype)
    (whole,) = run(case, backend, inputs)
    assert worst_error(case, [whole], reference(case, inputs)) <= allowed(case, dtype)
    for size in SIZES:
        (part,) = run(case, backend, [rows[len(rows) - size :].copy() for rows in inputs])
        np.testing.assert_array_equal(part, whole[len(whole) - size :], strict=True)


@both_dtypes
@each(CORE)
def test_a_row_does_not_depend_on_threads_or_streaming_stores(case, dtype):
    inputs = case.inputs(1001, dtype)
    (few,) = case(*inputs)
    for rows in (2 * BYTES_EACH // few[0].nbytes + 1, 750_001):
        many = [np.resize(array, (rows, *array.shape[1:])) for array in inputs]
        for threads in (1, None):
            qg.set_num_threads(threads)
            (got,) = case(*many)
            assert np.array_equal(got, np.resize(few, got.shape))


@on_all
@pytest.mark.parametrize("layout", ["offset", "columns", "reversed"])
@each(CORE)
def test_out_in_any_layout_leaves_its_surroundings_alone(case, layout, backend):
    inputs = case.inputs(300, "float32")
    (want,) = reference(case, inputs)
    host = LAYOUTS[layout](np.zeros(want.shape, "float32"))
    out = on_backend(host, backend)
    arrays = [on_backend(LAYOUTS[layout](rows), backend) for rows in inputs]
    assert case(*arrays, out=out, backend=backend)[0] is out
    assert worst_error(case, [out], [want]) <= case.limit
    if out is host:
        assert np.isnan(host.base).sum() == host.base.size - host.size


BROADCASTS = {
    "one against many": ((), (70,)),
    "many against one": ((70,), (1,)),
    "short lines": ((9, 1), (9, 7)),
    "short runs": ((9, 1), (9, 9)),
    "whole vectors": ((9, 1), (9, 16)),
    "long lines": ((3, 1), (3, 600)),
    "every pair": ((5, 1, 2, 1), (3, 1, 4)),
    "empty": ((2, 1), (0,)),
}


@on_all
@pytest.mark.parametrize("shapes", BROADCASTS.values(), ids=BROADCASTS)
@each([case for case in CORE if len(case.samplers) > 1])
def test_broadcasting(case, shapes, backend):
    batch, rng = np.broadcast_shapes(*shapes), np.random.default_rng(1)
    inputs, expanded = [], []
    for i, rows in enumerate(case.inputs(2000, "float32")):
        inputs.append(np.array(rows[rng.integers(100, 2000, shapes[min(i, 1)])]))
        row = rows.shape[1:]
        expanded.append(np.broadcast_to(inputs[-1], batch + row).reshape(-1, *row))
    (got,), (want,) = run(case, backend, inputs), reference(case, expanded)
    assert got.shape == batch + want.shape[1:]
    assert worst_error(case, [got.reshape(want.shape)], [want]) <= case.limit


QUATERNION_MAPS = (qg.left_matrix, qg.right_matrix, qg.rate_matrix, qg.transition_matrix)


def _takes_scalar_first(case):
    return "scalar_first" in inspect.signature(case.function).parameters


#: By the length of a row: a quaternion, a pose and a dual quaternion.
SCALAR_LAST = {4: [1, 2, 3, 0], 7: [0, 1, 2, 4, 5, 6, 3], 8: [1, 2, 3, 0, 5, 6, 7, 4]}


def _assert_scalar_last_only_reorders(case, backend):
    def reordered(arrays, names=()):
        return [
            a if name in ("m", "times") else reorder(a) for a, name in zip_longest(arrays, names)
        ]

    def reorder(a):
        if a.shape[-2:] == (4, 4):
            return np.roll(a, -1, (-1, -2)) if case.function in QUATERNION_MAPS else a
        return a[..., SCALAR_LAST[a.shape[-1]]] if a.shape[-1] in SCALAR_LAST else a

    inputs = case.inputs(ROWS, "float32")
    got = run(case, backend, reordered(inputs, case.samplers), scalar_first=False)
    assert worst_error(case, got, reordered(exact(case.name, "float32"))) <= case.limit


@pytest.mark.slow
@on_cpu
@each([case for case in CASES if _takes_scalar_first(case)])
def test_scalar_last(case, backend):
    _assert_scalar_last_only_reorders(case, backend)


@on_gpu
@each(CORE)
def test_scalar_last_on_a_gpu(case, backend):
    _assert_scalar_last_only_reorders(case, backend)


def test_the_comparison_can_fail():
    want = np.array([[3.0, 4.0]] * 5)
    got = want + np.array([[0, 0], [0, 20 * 2.0**-52], [np.nan, 0], [np.inf, 0], [-6, -8]])
    np.testing.assert_allclose(row_errors(got, want), [0, 4, np.inf, np.inf, 2.0**53])
    assert row_errors(got, want, either_sign=True)[-1] == 0
