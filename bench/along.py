"""Scans, averages and resampling, beside their peers and a memory copy."""

from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

import quatgpu as qg

from .figures import LEAD, duration, lead, ratio, share
from .timing import DTYPES, check, copier, race

_SAMPLES_PER_KEY = 10
_NQ = "numpy-quaternion"


def _scipy(q):
    return Rotation.from_quat(q, scalar_first=True)


def _floats(result):
    """Any contender's result, as rows of four."""
    if isinstance(result, Rotation):
        result = result.as_quat(scalar_first=True)
    return np.reshape(result if result.dtype.kind == "f" else result.view(float), (-1, 4))


def _top_eigenvector(m):
    return np.linalg.eigh(m)[1][:, -1]


def _kabsch(source, target):
    u, _, vt = np.linalg.svd(target.T @ source)
    return Rotation.from_matrix(u * [1, 1, np.linalg.det(u @ vt)] @ vt)


def _scans(q, omega):
    """Each job is a name, our call, and each peer's call with the part of the rows that it does."""
    import quaternion as nq

    theirs, times, part = nq.as_quat_array(q.astype(float)), np.arange(len(q)) / 200, len(q) // 8

    def integrate(omega=omega[:part], times=times[:part]):
        half_turns = (omega[1:] + omega[:-1]) * (np.diff(times) / 4)[:, None]
        turns = np.exp(nq.from_vector_part(half_turns))
        return np.multiply.accumulate(np.concatenate([theirs[:1], turns]))

    def continuous():
        signs = np.ones(len(q), q.dtype)
        np.cumprod(np.sign(np.einsum("ni,ni->n", q[1:], q[:-1])), out=signs[1:])
        return q * signs[:, None]

    peers = {_NQ: (partial(np.multiply.accumulate, theirs), 1)}
    yield "`cumulative_product`", partial(qg.cumulative_product, q), peers
    yield "`integrate`", partial(qg.integrate, q[0], omega, times), {_NQ: (integrate, 1 / 8)}
    peers = {
        "NumPy's `cumprod`": (continuous, 1),
        _NQ: (partial(nq.unflip_rotors, theirs[:part]), 1 / 8),
    }
    yield "`make_continuous`", partial(qg.make_continuous, q), peers


def _averages(q, source):
    """The data repeats eight times, so a peer that takes an eighth has the same answer."""
    part = len(q) // 8
    turns = np.tile(qg.normalize(q[:part] + np.array([2, 1, 0, 0], q.dtype)), (8, 1))
    source = np.tile(source[:part], (8, 1))
    target = qg.rotate(turns, source)
    peers = {
        "NumPy's `eigh`": (lambda: _top_eigenvector(turns.T @ turns), 1),
        "SciPy": (_scipy(turns[:part]).mean, 1 / 8),
    }
    yield "`mean`", partial(qg.mean, turns), peers
    peers = {
        "NumPy's `svd`": (partial(_kabsch, source, target), 1),
        "SciPy": (lambda: Rotation.align_vectors(target[:part], source[:part])[0], 1 / 8),
    }
    yield "`align`", partial(qg.align, source, target), peers


def _resampling(q, tracks):
    import quaternion as nq

    samples = len(q) // tracks
    count = samples // _SAMPLES_PER_KEY
    keys = qg.make_continuous(q[: count * tracks].reshape(count, tracks, 4))
    times = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, count))
    at = np.linspace(times[0], times[-1], samples, endpoint=False)
    some, theirs = at[: samples // 8], nq.as_quat_array(keys.astype(float))

    def search_and_slerp():
        i = np.searchsorted(times, some, "right") - 1
        t = (some - times[i]) / (times[i + 1] - times[i])
        return np.slerp_vectorized(theirs[i], theirs[i + 1], t[:, None])

    peers = {_NQ: (search_and_slerp, len(some) / samples)}
    if tracks > 1:
        return f"`resample`, {tracks} tracks", partial(qg.resample, keys, times, at), peers
    keys, few = keys[:, 0], at[: samples // 128]
    spanned = slice(np.searchsorted(times, few[-1]) + 1)
    rotations = _scipy(keys[spanned])
    peers["SciPy"] = (lambda: Slerp(times[spanned], rotations)(few), len(few) / samples)
    return "`resample`", partial(qg.resample, keys, times, at), peers


def _with_a_copy(call, out):
    """The call with `out=`, and a copy of the bytes that it reads and writes."""
    moved = out.nbytes + sum(x.nbytes for x in call.args)
    calls = {"out=": partial(call, out=out), "copy": copier(moved)}
    for warm_up in calls.values():
        warm_up()
    return calls


def _data(rows, dtype):
    vectors = np.random.default_rng(0).standard_normal((rows, 3), dtype)
    return qg.random(rows, rng=0, dtype=dtype), vectors


def long_tracks(rows):
    """Along an axis.

    One track of 4M rows, but for the 60 that lie side by side. The time and the lead are for fresh
    results, and the share of a copy's speed is with `out=`. A slow peer does a part of the rows,
    and its time is scaled up. numpy-quaternion and SciPy always compute in float64. `resample`
    takes ten sorted samples for each of its unevenly spaced keys.
    """
    for dtype in DTYPES:
        q, v = _data(rows, dtype)
        for task, ours, peers in [
            *_scans(q, v),
            *_averages(q, v),
            _resampling(q, 1),
            _resampling(q, 60),
        ]:
            out = ours()
            for peer, (call, _) in peers.items():
                got = _floats(call())[:1000]
                check(f"{peer} {task}", got, _floats(out)[: len(got)], 1e-3, either_sign=True)
            calls = {"quatgpu": ours} | {peer: call for peer, (call, _) in peers.items()}
            times = race(calls | _with_a_copy(ours, out))
            speed = times.pop("copy") / times.pop("out=")
            times |= {peer: times[peer] / part for peer, (_, part) in peers.items()}
            yield {
                "task": f"{task}, {dtype}",
                "time": duration(times["quatgpu"]),
                LEAD: lead(times),
                "of a copy's speed": share(speed),
            }


def _along(axis, q, v):
    """The calls on a batch of two axes. Those with no `axis` get views."""
    first, last = (np.moveaxis(v, axis, to) for to in (0, 1))
    start, times = np.moveaxis(q, axis, 0)[0], np.arange(len(first)) / 200
    return {
        "cumulative_product": partial(qg.cumulative_product, q, axis=axis),
        "integrate": partial(qg.integrate, start, first, times),
        "make_continuous": partial(qg.make_continuous, q, axis=axis),
        "mean": partial(qg.mean, q, axis=axis),
        "align": partial(qg.align, last, last.copy("K")),
    }


def many_tracks(rows):
    """Many tracks.

    The share of a copy's speed, for 4M rows of float32 with `out=`. An average of a short track is
    mostly the search for its eigenvector.
    """
    q, v = _data(rows, "float32")
    for length, axis in [(10, 0), (10, 1), (100, 0), (100, 1), (rows // 60, 0), (rows // 60, 1)]:
        count = rows // length
        batch = (count, length) if axis else (length, count)
        row = {"batch": "{:,} × {:,}".format(*batch), "axis": str(axis)}
        arrays = (x[: count * length].reshape(*batch, -1) for x in (q, v))
        for name, call in _along(axis, *arrays).items():
            out = call()
            if name == "integrate" and axis:  # It lies as its input does.
                out = out.reshape(*batch, 4).swapaxes(0, 1)
            times = race(_with_a_copy(call, out), rounds=3)
            row[f"`{name}`"] = share(times["copy"] / times["out="])
        yield row


def ten_rows(_rows):
    """Small calls along an axis.

    Ten rows of float64, beside a `rotate` of one row.
    """
    (q, v), times = _data(10, "float64"), np.arange(10.0)
    calls = {
        "rotate": partial(qg.rotate, q[0], v[0]),
        "cumulative_product": partial(qg.cumulative_product, q),
        "integrate": partial(qg.integrate, q[0], v, times),
        "make_continuous": partial(qg.make_continuous, q),
        "mean": partial(qg.mean, q),
        "align": partial(qg.align, v, qg.rotate(q[0], v)),
        "resample": partial(qg.resample, q, times, times / 2),
    }
    for warm_up in calls.values():
        warm_up()
    taken = race(calls)
    one_row = taken.pop("rotate")
    for name, seconds in taken.items():
        yield {
            "call": f"`{name}`",
            "time": duration(seconds),
            "in `rotate`s": ratio(seconds / one_row),
        }


TABLES = [long_tracks, many_tracks, ten_rows]
