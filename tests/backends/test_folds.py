"""The loops of scans and reductions, on folds of whole numbers, whose results are exact."""

import numpy as np
import pytest

import quatgpu as qg
from quatgpu._dispatch import Call
from quatgpu_kernels.backends import threads
from quatgpu_kernels.backends.numpy import folds as numpy_folds
from quatgpu_kernels.backends.simd import fold_slabs
from quatgpu_kernels.ir.folds import at_start, previous, reduce, scan, sum_along
from quatgpu_kernels.ir.graph import INDEX, cast, maximum, where
from quatgpu_kernels.ir.rows import Vector
from quatgpu_kernels.tracing.operation import NUMBER, VECTOR, Kind, operation

from ..simulator.machine import machine
from ..support import HOST_LAYOUTS, on_cpu, on_gpu

on_cupy = pytest.mark.parametrize("backend", [pytest.param("cupy", marks=pytest.mark.gpu)])


@operation(steps=VECTOR, origin=NUMBER, spreads_nan=True)
def walk(steps, origin, axis):
    """Each entry mirrors the place so far or not, and then moves it. So the order matters."""

    def then(earlier, later):
        return earlier[0] * later[0], earlier[1] * later[0] + later[1], earlier[2] + later[2]

    move = where(at_start(), 100, steps[1] - previous(steps)[2])
    term = (steps[0], move, cast(steps[2], INDEX))
    sign, place, count = scan(then, term, (1, 0, 0), axis, start=(1, origin, 0))
    return Vector((sign, place, cast(count, steps.dtype) + steps[1]))


def walked(steps, origin, axis):
    sign, forth, back = np.moveaxis(steps.astype(float), (-1, axis - 1), (0, 1))
    moves = np.concatenate([np.full_like(forth[:1], 100), forth[1:] - back[:-1]])
    signs = np.cumprod(sign, 0)
    places = signs * (origin + np.cumsum(signs * moves, 0))
    return np.moveaxis([signs, places, np.cumsum(back, 0) + forth], (0, 1), (-1, axis - 1))


@operation(m=Kind((3, 4)), centre=NUMBER, spreads_nan=True)
def spread(m, centre, axis):
    """Its state is too large to pass between a GPU's threads at once."""

    def join(a, b):
        return a[0] + b[0], maximum(a[1], b[1])

    sums, largest = reduce(join, (m.map(lambda x: x - centre), m[0]), ([0] * 12, -99), axis)
    return sums, largest + centre


def _steps(*batch, dtype="float32"):
    rng = np.random.default_rng(sum(batch))
    steps = rng.integers(-3, 4, (*batch, 3)).astype(dtype)
    steps[..., 0] = rng.choice([-1, 1], batch)
    return steps


def _run(op, *arrays, axis, backend, place=np.asarray, out=None):
    results = Call(backend=backend, out=out).run(op, *map(place, arrays), options=(axis,))
    return tuple(map(qg.to_host, results)) if isinstance(results, tuple) else qg.to_host(results)


def _check_both(batch, axis, backend, place=np.asarray, dtype="float32"):
    rng = np.random.default_rng(1)
    origin = rng.integers(-9, 9, np.delete(batch, axis)).astype(dtype)
    steps, one_each = _steps(*batch, dtype=dtype), np.expand_dims(origin, axis)
    got = _run(walk, steps, one_each, axis=axis, backend=backend, place=place)
    np.testing.assert_array_equal(got, walked(steps, origin, axis))

    m = rng.integers(-9, 9, (*batch, 3, 4)).astype(dtype)
    sums, largest = _run(spread, m, one_each, axis=axis, backend=backend, place=place)
    np.testing.assert_array_equal(sums, (m - one_each[..., None, None]).sum(axis - 2))
    np.testing.assert_array_equal(largest, m[..., 0, 0].max(axis, initial=-99) + origin)


def _on(backend):
    return lambda array: qg.to_device(array, backend=backend)


@on_cpu
@pytest.mark.parametrize("length", [1, 2, 15, 16, 17, 239, 240, 241, 481, 4000, 240 * 240 + 7])
def test_one_track_of_any_length(length, backend):
    _check_both((length,), -1, backend)


@pytest.mark.parametrize("rest", [0, 1, 240, 240 * 9 + 17])
def test_a_long_track_in_slabs(rest):
    steps = _steps(240 * 240 * 4 + rest)
    got = _run(walk, steps, np.float32(5), axis=-1, backend="simd")
    np.testing.assert_array_equal(got, walked(steps, 5, -1))


@pytest.mark.parametrize("misfit", [0, 1])
def test_slabs_stay_within_their_spill(misfit, monkeypatch):
    q, margins = qg.random((240 * 240 * 2 - 1, 2), rng=6, dtype="float32"), []

    def spill(self):
        memory = np.full(self._spill_bytes + 1024, 7, np.uint8)
        start = 256 + -memory.ctypes.data % 64 + misfit
        before, within, after = np.split(memory, [start, start + self._spill_bytes])
        margins.extend([before, after])
        return within

    monkeypatch.setattr(fold_slabs.Slabs, "_spill", spill)
    monkeypatch.setattr(fold_slabs, "_spare_spills", [])
    assert np.array_equal(qg.cumulative_product(q[:, 0].copy()), qg.cumulative_product(q)[:, 0])
    assert set(np.concatenate(margins)) == {7}


def test_slabs_that_are_reached_too_early_are_put_off(monkeypatch):
    """Even in place, the numbers are those that the track has among others, with no slabs."""
    q = qg.random((300_000, 2), rng=5, dtype="float32")
    want, share, rounds = qg.cumulative_product(q)[:, 0], fold_slabs.Slabs._share, []

    def backwards(self, do_slab, slabs, arrays):
        rounds.append(list(slabs)[::-1])
        share(self, do_slab, rounds[-1], arrays)

    monkeypatch.setattr(fold_slabs.Slabs, "_share", backwards)
    monkeypatch.setattr(threads, "count", lambda: 1)
    track = q[:, 0].copy()
    assert np.array_equal(qg.cumulative_product(track, out=track), want)
    assert rounds == [[5, 4, 3, 2, 1, 0], [1, 2, 3, 4, 5]]


@on_cpu
@pytest.mark.parametrize("batch", [(3, 500, 11), (700, 2, 1), (1, 9, 250)])
@pytest.mark.parametrize("axis", [-1, -2, -3])
def test_many_tracks_along_any_axis(axis, batch, backend):
    _check_both(batch, axis, backend)


LAYOUTS = HOST_LAYOUTS | {
    "column by column": np.asfortranarray,
    "reversed": lambda a: a[::-1].copy()[::-1],
    "every other": lambda a: np.repeat(a, 2, -1)[..., ::2],
    "float16": lambda a: a.astype("float16"),
}


@pytest.mark.slow
@on_cpu
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout(layout, backend):
    _check_both((3, 300), -1, backend, LAYOUTS[layout])


@on_cpu
def test_a_scan_that_looks_back_may_write_over_its_input(backend):
    steps = _steps(4000)
    want = walked(steps, 5, -1)
    _run(walk, steps, np.float32(5), axis=-1, backend=backend, out=steps)
    np.testing.assert_array_equal(steps, want)


@on_cpu
def test_tracks_with_no_entries(backend):
    m = np.empty((2, 0, 3, 4), "float32")
    sums, largest = _run(spread, m, np.float32(0), axis=-1, backend=backend)
    assert (sums.tolist(), largest.tolist()) == (np.zeros((2, 3, 4)).tolist(), [-99, -99])
    assert _run(walk, _steps(2, 0), np.float32(0), axis=-1, backend=backend).shape == (2, 0, 3)


@pytest.mark.parametrize(("batch", "axis"), [((9000,), -1), ((5, 300), -1), ((300, 5), -2)])
def test_numpy_reduces_a_chunk_at_a_time(batch, axis, monkeypatch):
    monkeypatch.setattr(numpy_folds, "_MOST_TERMS", 100)
    _check_both(batch, axis, "numpy")


def test_a_formula_has_one_fold():
    @operation(x=NUMBER, spreads_nan=True)
    def twice(x):
        return sum_along(x, -1) + sum_along(x * x, -1)

    with pytest.raises(TypeError, match="only one scan or reduction"):
        Call().run(twice, np.ones(3))


def _calls(place, count, *tracks, dtype="float32"):
    """Each public call along the first axis, with its arrays."""
    rng = np.random.default_rng(2)
    q = place(qg.random((count, *tracks), rng=rng, dtype=dtype))
    v, w = (place(rng.normal(size=(*tracks, count, 3)).astype(dtype)) for _ in range(2))
    omega = place(rng.normal(size=(count, *tracks, 3)).astype(dtype))
    return {
        qg.cumulative_product: [q],
        qg.make_continuous: [q],
        qg.integrate: [q[0], omega, place(np.arange(count) / 100)],
        qg.mean: [q],
        qg.align: [v, w],
    }


@pytest.mark.slow
def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    monkeypatch.setattr(threads, "BYTES_EACH", 1 << 12)
    for function, arrays in _calls(np.asarray, 600_003).items():
        results = set()
        for count in (1, 2, 5):
            monkeypatch.setattr(threads, "count", lambda count=count: count)
            results.add(function(*arrays).tobytes())
        assert len(results) == 1, function.__name__


def test_a_track_gives_the_same_alone_and_among_others():
    q = qg.random((700, 11), rng=3, dtype="float32")
    assert np.array_equal(qg.cumulative_product(q)[:, 9], qg.cumulative_product(q[:, 9]))
    assert np.array_equal(qg.mean(q)[9], qg.mean(q[:, 9]))


GPU_SHAPES = [
    ((1,), -1),
    ((1000,), -1),
    ((4500,), -1),
    ((300, 7), -1),
    ((7, 300), -2),
    ((3, 2100), -1),
    ((600, 70), -2),
    ((5, 600, 3), -2),
    ((2, 2, 0), -1),
]


@on_cupy
@pytest.mark.parametrize(("batch", "axis"), GPU_SHAPES)
def test_tracks_on_a_gpu(batch, axis, backend):
    if 0 in batch:
        m, place = np.empty((*batch, 3, 4), "float32"), _on(backend)
        _, largest = _run(
            spread, m, np.zeros((), "float32"), axis=axis, backend=backend, place=place
        )
        assert largest.tolist() == [[-99, -99]] * 2
    else:
        _check_both(batch, axis, backend, _on(backend))


@on_gpu
def test_wide_rows_on_a_gpu(backend):
    _check_both((2, 300, 9), -2, backend, _on(backend), "float64")


@on_cupy
@pytest.mark.parametrize("layout", ["column by column", "float16"])
def test_other_layouts_on_a_gpu(layout, backend):
    def place(array):
        if layout == "float16":
            return _on(backend)(array.astype("float16"))
        return _on(backend)(array.T.copy()).T

    _check_both((2, 2500), -1, backend, place)


@on_cupy
@pytest.mark.parametrize(("batch", "axis"), [((700,), -1), ((9, 50), -1), ((150, 4), -2)])
def test_host_tracks_go_through_a_gpu_in_chunks(batch, axis, backend, monkeypatch):
    monkeypatch.setattr("quatgpu_kernels.backends.cuda.transfer.CHUNK_BYTES", 8000)
    _check_both(batch, axis, backend)
    q = qg.random(600, rng=4)
    want = qg.cumulative_product(q)
    qg.cumulative_product(q, out=q, backend=backend)
    np.testing.assert_allclose(q, want, atol=1e-13)


@on_cupy
@pytest.mark.simulated
@pytest.mark.parametrize("batch", [(1_000_000,), (20_000, 60), (10, 100_000)])
def test_few_launches_with_no_copy_and_no_wait(batch, backend, monkeypatch):
    calls = _calls(_on(backend), *batch)
    machine.drain()
    monkeypatch.setattr(machine, "execute", False)
    for function, arrays in calls.items():
        function(*arrays)
        machine.reset_records()
        function(*arrays)
        most = 1 if batch[0] == 10 else 2 if function in (qg.mean, qg.align) else 3
        assert (len(machine.launches), machine.copies, machine.waits) == (most, [], 0)


@on_cupy
@pytest.mark.simulated
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("batch", [(9000,), (300, 60), (13, 400)])
def test_a_gpu_touches_few_more_sectors_than_it_must(batch, dtype, backend, monkeypatch):
    """A scan of long tracks must read its input twice."""
    from ..simulator import traffic
    from ..simulator.ptx_machine import Launch

    touched, run = [], Launch.run
    monkeypatch.setattr(
        Launch, "run", lambda self: touched.append(32 * traffic.sectors(run(self))[0]) or self
    )
    for function, arrays in _calls(_on(backend), *batch, dtype=dtype).items():
        machine.drain()
        touched.clear()
        result = qg.to_host(function(*arrays))
        needed = result.nbytes + sum(x.nbytes for x in arrays) * (2 if len(touched) == 3 else 1)
        assert needed <= sum(touched) <= 1.25 * needed, function.__name__
        on_cpu = function(*map(qg.to_host, arrays))
        np.testing.assert_allclose(result, on_cpu, atol=400 * np.finfo(dtype).eps)
