"""The five core calls on the CPU: speed beside every peer and a copy, layouts, and accuracy."""

from functools import partial

import numpy as np

import quatgpu as qg
from quatgpu._selftest.compare import row_errors
from quatgpu._selftest.samples import HARD_ROTATIONS
from quatgpu_kernels.backends import threads
from tests.oracles import extended

from . import limits, peers
from .timing import DTYPES, check, copier, ms, race, versus

# Times the fastest peer, and the share of a copy's speed.
_TARGETS = dict.fromkeys(peers.CALLS, (1.7, 0.9)) | {"from_matrix": (4, 0.75), "slerp": (10, 0.5)}
_EITHER_SIGN = ("from_matrix", "slerp")


def exact(d, name, rows):
    """The first rows' answers, in long double."""
    function, *inputs = peers.arguments(d)[name]
    columns = [np.array(x[:rows] if np.ndim(x) > 1 else [x] * rows, np.longdouble) for x in inputs]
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


def core(rows):
    for dtype in DTYPES:
        d = peers.data(rows, dtype)
        for name, contenders in peers.installed(d).items():
            call, (lead, share) = peers.arguments(d)[name], _TARGETS[name]
            function, *inputs = call
            ours = {"copy": copier(moved_bytes(call))}
            ours["bytes"], ours["bytes out"] = limits.movers(inputs, function(*inputs))
            few = [x[: limits.ROWS_IN_CACHE] if np.ndim(x) > 1 else x for x in inputs]
            ours["in cache"] = partial(function, *few, out=function(*few))
            pair = checked(d, name, {"quatgpu": contenders.pop("quatgpu")})
            ours["fresh"], ours["out"] = pair.values()
            times = race(checked(d, name, contenders) | ours, rounds=25)
            own = {key: times.pop(key) for key in ours}
            own["in cache"] *= rows / min(rows, limits.ROWS_IN_CACHE) / threads.count()
            copy, fresh, out = own["copy"], own["fresh"], own["out"]
            # A peer with no `out` is held to its fresh call.
            rival = min((key for key in times if not key[1]), key=times.get)
            best = min(times, key=times.get)
            yield {
                "call": f"`{name}`".replace(", one quaternion`", "`, one quaternion"),
                "dtype": dtype,
                "fresh, ms": ms(fresh),
                "against the fastest peer": f"{versus(times[rival] / fresh, lead)} {rival[0]}",
                "`out=`, ms": ms(out),
                "against the fastest": f"{versus(times[best] / out, lead)} {best[0]}",
                "of a copy's speed": versus(copy / out, share, "{:.0%}"),
                "seconds": own | {k + " out" * o: t for (k, o), t in times.items()},
            }


def layouts(rows):
    """Time for each byte touched, over that of packed operands. Every line of a scan is touched."""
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
        times = race(
            {name: partial(qg.rotate, *job[:2], out=job[2]) for name, job in jobs.items()}, 15
        )
        cost = {name: seconds / jobs[name][3] for name, seconds in times.items()}
        packed = cost.pop("packed")
        yield {"dtype": dtype} | {
            k: f"{c / packed:.2f}" + " (missed)" * (c > 1.5 * packed) for k, c in cost.items()
        }


def numpy_backend(rows):
    """Its time over SciPy's, on a quarter of the rows. At most 2 is wanted."""
    for dtype in DTYPES:
        d, row = peers.data(rows // 4, dtype), {"dtype": dtype}
        for name, fresh, _, _ in peers.scipy(d):
            ours = partial(*peers.arguments(d)[name], backend="numpy")
            times = race(checked(d, name, {"numpy": (ours, np.asarray)}) | {"SciPy": fresh}, 9)
            ratio = times["numpy", False] / times["SciPy"]
            row[name] = f"{ratio:.2f}" + " (missed)" * (ratio > 2)
        yield row


def accuracy(_rows):
    """The largest error in eps of float64, on random rotations and the hard ones."""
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
            table.setdefault(library, {"library": library} | dict.fromkeys(peers.CALLS, ""))[
                name
            ] = text
    return table.values()
