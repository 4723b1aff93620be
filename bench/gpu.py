"""The host's time for a call on GPU arrays, and with a GPU, the core calls beside a copy."""

import operator
from contextlib import nullcontext
from functools import partial
from itertools import cycle, pairwise
from unittest import mock

import quatgpu as qg
from quatgpu._selftest import libraries
from tests import simulator

from . import peers
from .core import checked, moved_bytes
from .figures import Figure, cell, duration, ratio
from .timing import DTYPES, race

_SMALL = 1000
_OWN = "`v + v`"


def _without_kernels(library):
    """On the simulator: launches do nothing, and memory comes from the library's usual pool."""
    from tests.simulator import runtime
    from tests.simulator.machine import machine

    machine.drain()
    if library.name == "PyTorch":
        return runtime.timing()
    library.api.cuda.set_allocator(library.api.cuda.MemoryPool().malloc)
    return mock.patch.object(machine, "execute", None)


def _at_new_lengths(library, count=20_000):
    """A `rotate` of another length at each call. They shrink, so the pool needs no new memory."""
    d = peers.data(_SMALL + count, "float32")
    q, v = library.put(d.q), library.put(d.v)
    pairs = cycle([(q[:n], v[:n]) for n in range(len(q), _SMALL, -1)])
    return lambda: qg.rotate(*next(pairs))


def _host_races(library):
    """The new lengths race apart, since their plans would push out those of the other calls."""
    d, calls = peers.data(_SMALL, "float32"), {}
    for name in ("multiply", "rotate", "slerp"):
        function, *inputs = peers.arguments(d)[name]
        calls[f"`{name}`"] = call = partial(function, *map(library.put, inputs))
        checked(d, name, {library.name: (call, library.get)})
    v = library.put(d.v)
    own = {_OWN: partial(operator.add, v, v)}
    return own | calls, own | {"`rotate`, a new length": _at_new_lengths(library)}


def host_time(_rows):
    """Host time of a small call on GPU arrays.

    1,000 rows of float32, beside the library's own `v + v`. A new length is a longer batch, of a
    length that quatgpu has not seen. With no GPU, the real library runs on the simulator's driver,
    which is written in Python, and a launch does nothing. PyTorch has rows only where its CUDA
    build is installed. The last column is our time over the library's, so lower is better.
    """
    if simulator.MODE == "simulated":
        simulator.install()
    for library in libraries.with_a_gpu():
        if not isinstance(library, libraries.WithGraphs):
            continue
        fields = _host_races(library)
        with _without_kernels(library) if simulator.MODE == "simulated" else nullcontext():
            fields[0][_OWN]()
            races = [race(calls) for calls in fields]
        for times in races:
            own = times.pop(_OWN)
            for name, seconds in times.items():
                yield {
                    "library": library.name,
                    "driver": simulator.MODE,
                    "call": name,
                    "time": duration(seconds),
                    _OWN: duration(own),
                    "cost": ratio(seconds / own),
                }


def _unfused(xp, put, get, d):
    """The textbook formulas, one array operation at a time, in CuPy or PyTorch."""
    p, q, one, v, m = map(put, (d.p, d.q, d.one[None], d.v, d.m))

    def columns(x):
        return [x[:, i] for i in range(x.shape[1])]

    def multiply(p, q):
        (a, b, c, d), (w, x, y, z) = columns(p), columns(q)
        parts = [a * w - b * x - c * y - d * z, a * x + b * w + c * z - d * y]
        return xp.stack([*parts, a * y + c * w + d * x - b * z, a * z + d * w + b * y - c * x], 1)

    def entries(q):
        w, x, y, z = columns(q)
        return [
            [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
            [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
            [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
        ]

    def rotate(q):
        x, y, z = columns(v)
        return xp.stack([a * x + b * y + c * z for a, b, c in entries(q)], 1)

    def from_matrix():
        a, b, c = (m[:, i, i] for i in range(3))
        sizes = [0.5 * xp.sqrt(xp.abs(1 + x)) for x in (a + b + c, a - b - c, b - a - c, c - a - b)]
        signs = [m[:, i, j] - m[:, j, i] for i, j in ((2, 1), (0, 2), (1, 0))]
        return xp.stack([sizes[0], *map(xp.copysign, sizes[1:], signs)], 1)

    def slerp():
        inner = xp.sum(p * q, 1)[:, None]
        angle = xp.arccos(xp.clip(xp.abs(inner), 0, 1))
        far = xp.copysign(xp.sin(peers.T * angle), inner)
        return (xp.sin((1 - peers.T) * angle) * p + far * q) / xp.sin(angle)

    def to_matrix():
        return xp.stack([xp.stack(row, 1) for row in entries(q)], 1)

    calls = [
        partial(multiply, p, q),
        partial(rotate, q),
        partial(rotate, one),
        to_matrix,
        from_matrix,
        slerp,
    ]
    return [(name, call, None, get) for name, call in zip(peers.CALLS, calls)]


def _ours(backend, d):
    for name, (function, *inputs) in peers.arguments(d).items():
        arrays = [qg.to_device(x, backend=backend) if x is not d.one else x for x in inputs]
        yield name, None, partial(function, *arrays, out=function(*arrays)), qg.to_host


def _torch(d):
    import torch

    if not torch.cuda.is_available():
        raise ImportError("it has no CUDA")
    return _unfused(torch, lambda x: torch.from_numpy(x).cuda(), lambda x: x.cpu().numpy(), d)


def _warp(d):
    import warp

    if not warp.is_cuda_available():
        raise ImportError("it has no CUDA")
    # On the default stream, where the events are.
    warp.set_stream(warp.Stream("cuda", cuda_stream=0), "cuda")
    return [(name, None, *rest) for name, _, *rest in peers.warp(d, "cuda")]


def _speed(cupy, call, size, repeats):
    """In GB/s. The calls are queued back to back, with an event after each."""
    events = [cupy.cuda.Event() for _ in range(1 + repeats)]
    for event in events:
        call()
        event.record()
    events[-1].synchronize()
    milliseconds = Figure.of([cupy.cuda.get_elapsed_time(*pair) for pair in pairwise(events)])
    return cell(size / 1e6 / milliseconds, "")


def throughput(rows, others=True):
    with qg.use_backend("cupy"):
        import cupy

    contenders = {
        name: partial(_ours, name)
        for name in ("cupy", "numba-cuda")
        if qg.backends()[name].available
    }
    unfused = partial(_unfused, cupy, cupy.asarray, qg.to_host)
    contenders |= {"unfused CuPy": unfused, "PyTorch": _torch, "Warp": _warp} if others else {}
    for dtype in DTYPES:
        d, repeats = peers.data(5 * rows, dtype), 20 if rows > 1000 else 1
        sizes = {name: moved_bytes(call) for name, call in peers.arguments(d).items()}
        table = {name: {"call": name, "dtype": dtype} for name in sizes}
        for name, size in sizes.items():
            copy = partial(cupy.copyto, *(cupy.empty(size // 2, "uint8") for _ in range(2)))
            table[name]["copy, GB/s"] = _speed(cupy, copy, size, repeats)
        for library, calls in contenders.items():  # One at a time, to spare the GPU's memory.
            try:
                for name, *contender in calls(d):
                    (call,) = checked(d, name, {library: contender}).values()
                    table[name][f"{library}, GB/s"] = _speed(cupy, call, sizes[name], repeats)
            except ImportError as error:
                print(f"{library} is left out: {error}")
        yield from table.values()


def core_calls(rows):
    """The core calls on a GPU.

    Timed with CUDA events, beside a device-to-device copy of as many bytes. Batches have five
    times the CPU's rows, so that even the smallest arrays are far larger than L2.
    """
    if simulator.MODE == "real":
        yield from throughput(rows)


TABLES = [host_time, core_calls]
