"""The five core calls on the CPU: speed beside every peer and a copy, layouts, and accuracy."""

import re
from functools import partial

import numpy as np

import quatgpu as qg
from quatgpu._selftest.compare import row_errors
from quatgpu._selftest.samples import HARD_ROTATIONS
from quatgpu_kernels.backends import threads
from tests.oracles import extended

from . import peers, traffic
from .figures import LEAD, duration, lead, ratio, share
from .timing import DTYPES, check, copier, race

_ROWS_IN_CACHE = 20_000
_QUICK_TRIAL = 0.005  # Seconds.
_EITHER_SIGN = ("from_matrix", "slerp")


def exact(d, name, rows):
    """The first rows' answers, in long double."""
    function, *inputs = peers.arguments(d)[name]
    columns = [np.array([x] * rows if x is d.one else x[:rows], np.longdouble) for x in inputs]
    return getattr(extended, function.__name__)(*columns)


def checked(d, name, contenders):
    """Each contender's two calls, by (library, whether it takes out)."""
    want, calls = exact(d, name, min(len(d.v), 2000)), {}
    for library, (*ways, as_numpy) in contenders.items():
        for with_out, call in enumerate(ways):
            if call:
                check(
                    f"{library} {name}",
                    as_numpy(call())[: len(want)],
                    want,
                    1e-3,
                    name in _EITHER_SIGN,
                )
                calls[library, bool(with_out)] = call
    return calls


def moved_bytes(call):
    function, *inputs = call
    return sum(np.asarray(x).nbytes for x in [*inputs, function(*inputs)])


def _label(name, dtype):
    return {"call": re.sub(r"^\w+", r"`\g<0>`", name), "dtype": dtype}


def calls(rows):
    """Beside the peers.

    The peers are SciPy, numpy-quaternion, quaternionic, RoMa, jaxlie under `jit`, Warp's CPU
    kernels and `points @ R.T`. A trial on 100,000 rows leaves the slowest out of the race.
    Against `out=`, a peer counts with `out=` or fresh, whichever is faster. `slerp` has a `t` for
    each row, except in RoMa, which takes only one. The matrices are rotations to within rounding:
    `from_matrix` takes longer on scaled ones and on ones with few digits.
    """
    for dtype in DTYPES:
        d = peers.data(rows, dtype)
        trials = peers.installed(peers.data(min(rows, 100_000), dtype))
        for name, contenders in peers.installed(d).items():
            ours = checked(d, name, {"quatgpu": contenders.pop("quatgpu")})
            rivals = _fastest({library: trials[name][library] for library in contenders})
            ways = checked(d, name, {library: contenders[library] for library in rivals})
            copy = copier(moved_bytes(peers.arguments(d)[name]))
            times = race(ways | ours | {"copy": copy})
            copy, out = times.pop("copy"), times.pop(("quatgpu", True))
            fresh = {library: t for (library, with_out), t in times.items() if not with_out}
            best = {who: min(t, times.get((who, True), t)) for who, t in fresh.items()}
            yield _label(name, dtype) | {
                "fresh": duration(fresh["quatgpu"]),
                LEAD: lead(fresh),
                "`out=`": duration(out),
                "`out=` against the fastest": lead(best | {"quatgpu": out}),
                "of a copy's speed": share(copy / out),
            }


def _fastest(contenders):
    """The libraries that are worth their time in a full race.

    Quick ones always are: huge pages and threads set in only at full size, and change their order.
    """
    fresh = {library: ways[0] for library, ways in contenders.items()}
    reusing = {library: ways[1] for library, ways in contenders.items() if ways[1]}
    chosen = []
    for field, count in ((fresh, 3), (reusing, 1)):
        for call in field.values():
            call()
        times = race(field, rounds=3)
        ranked = sorted(times, key=times.get)
        chosen += ranked[: max(count, sum(t.value < _QUICK_TRIAL for t in times.values()))]
    return chosen


def limits(rows):
    """What limits them.

    *The bytes alone* is a loop with no arithmetic, which reads as many bytes as the call and
    streams as many out. *In cache* is the call on 20,000 rows, scaled to all rows and threads. A
    call can be no faster than the slower of the two.
    """
    for dtype in DTYPES:
        for name, (function, *inputs) in peers.arguments(peers.data(rows, dtype)).items():
            result, count = function(*inputs), min(rows, _ROWS_IN_CACHE)
            few = [x[:count] if len(x) == rows else x for x in inputs]
            fresh, reused = traffic.movers(inputs, result)
            times = race(
                {
                    "fresh": partial(function, *inputs),
                    "the bytes alone, fresh": fresh,
                    "`out=`": partial(function, *inputs, out=result),
                    "the bytes alone": reused,
                    "in cache": partial(function, *few, out=function(*few)),
                },
                rounds=7,
            )
            times["in cache"] *= rows / count / threads.count()
            yield _label(name, dtype) | {way: duration(t) for way, t in times.items()}


def layouts(rows):
    """Strided and broadcast operands.

    `rotate` with `out=`: the time for each byte touched, over that of one quaternion on packed
    points. N is for `(B, 1, 4)` against `(B, N, 3)`. At the smallest N, making one matrix for every
    few points is a large part of the work.
    """
    rng = np.random.default_rng(0)
    for dtype in DTYPES:
        scan, q = rng.standard_normal((rows, 4), dtype), qg.random(rows, rng=0, dtype=dtype)
        v, out = scan[:, :3].copy(), np.empty((rows, 3), dtype)
        jobs = {
            "packed": (q[0], v, out, 2 * v.nbytes),
            "`scan[:, :3]`": (q[0], scan[:, :3], out, scan.nbytes + v.nbytes),
        }
        for n in (8, 20, 100, 1000, 1_000_000):
            if b := rows // n:
                points, result = (x[: b * n].reshape(b, n, 3) for x in (v, out))
                jobs[f"N = {n:,}"] = (q[:b, None], points, result, q[:b].nbytes + 2 * points.nbytes)
        for name, (turn, points, result, _) in jobs.items():
            want = qg.rotate(turn[:1] if turn.ndim > 1 else turn, points[:1], backend="numpy")
            check(name, qg.rotate(turn, points, out=result)[:1], want, 1e-5)
        times = race({name: partial(qg.rotate, *job[:2], out=job[2]) for name, job in jobs.items()})
        cost = {name: seconds / jobs[name][3] for name, seconds in times.items()}
        packed = cost.pop("packed")
        yield {"dtype": dtype} | {name: ratio(each / packed) for name, each in cost.items()}


def numpy_backend(rows):
    """The `numpy` back end.

    Its speed over SciPy's, at 250,000 rows. It makes one pass on one core for each step of a
    formula, but turns by one quaternion through BLAS, as SciPy does. SciPy's `from_matrix` is told
    to check nothing.
    """
    for dtype in DTYPES:
        d, row = peers.data(rows // 16, dtype), {"dtype": dtype}
        for name, fresh, _, _ in peers.scipy(d):
            ours = partial(*peers.arguments(d)[name], backend="numpy")
            times = race(checked(d, name, {"numpy": (ours, np.asarray)}) | {"SciPy": fresh}, 3)
            row[name] = ratio(times["SciPy"] / times["numpy", False])
        yield row


def accuracy(_rows):
    """Accuracy.

    The largest error on 100,000 random and hard rotations, in eps of float64, against long double.
    """
    d = peers.data(100_000, "float64")
    d.q[: len(HARD_ROTATIONS)] = qg.normalize(HARD_ROTATIONS)
    d.p[-1000:] = qg.normalize(d.q[-1000:] + d.p[-1000:] * np.logspace(-16, -1, 1000)[:, None])
    d.m = extended.to_matrix(d.q.astype(np.longdouble)).astype(float)
    table = {}
    for name, contenders in peers.installed(d).items():
        want = exact(d, name, len(d.v))
        for library, (fresh, _, as_numpy) in contenders.items():
            with np.errstate(all="ignore"):
                errors = row_errors(as_numpy(fresh()), want, either_sign=name in _EITHER_SIGN)
            worst = errors.max()
            text = "NaN" if worst == np.inf else f"{worst:.1f}" if worst < 1000 else f"{worst:.0e}"
            table.setdefault(library, {"library": library})[name] = text
    return table.values()


TABLES = [calls, limits, accuracy, layouts, numpy_backend]
