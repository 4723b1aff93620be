"""Checks that only mean something on a GPU: streams, devices, graphs and the life of memory.

Each gives its error in eps, or raises.
"""

from __future__ import annotations

import gc
import operator
import time
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from timeit import timeit
from typing import Any, NamedTuple

import numpy as np

import quatgpu as qg

from . import libraries
from .case import Case
from .compare import allowed, reference, row_errors, worst_error
from .libraries import Library, Torch, WithGraphs
from .samples import Rows

_TURN = [0.5, 0.5, 0.5, 0.5]
_TIMED_CALLS = 100


class Check(NamedTuple):
    name: str
    measure: Callable[[], float]
    limit: float = 4


def _points(count: int) -> Rows:
    return np.random.default_rng(0).normal(size=(count, 3)).astype(np.float32)


def _error(turned: Rows, points: Rows) -> float:
    return float(row_errors(turned, np.roll(points, 1, axis=1)).max())


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise AssertionError(otherwise)


def _turned(backend: str, cloud: Any) -> Any:
    """Four turns by a third are one, and a result that is read too early is wrong."""
    result = cloud
    for _ in range(4):
        result = qg.rotate(_TURN, result, backend=backend)
    _require(type(result) is type(cloud), f"the result is a {type(result).__name__}")
    return result


def _streamed(backend: str, count: int) -> float:
    return _error(_turned(backend, points := _points(count)), points)


def _streamed_along(backend: str, count: int) -> float:
    """A scan and a reduction carry their state from one chunk to the next."""
    q = np.tile(np.array(_TURN, np.float32), (count, 1))
    got, want = (
        np.vstack([qg.cumulative_product(q, backend=name), qg.mean(q, backend=name)])
        for name in (backend, "simd")
    )
    return float(row_errors(got, want).max())


def _on_a_new_stream(library: Library, backend: str, count: int) -> float:
    points = _points(count)
    with library.new_stream():
        current = library.current if isinstance(library, WithGraphs) else lambda: (0, 0)
        before, result = current(), _turned(backend, library.put(points))
        _require(current() == before, "the current stream has changed")
        return _error(library.get(result), points)


def _in_place(library: WithGraphs, backend: str, count: int) -> float:
    points = _points(count)
    scan = library.put(np.hstack([points, points]))
    qg.rotate(_TURN, scan[:, :3], out=scan[:, :3], backend=backend)
    _require(np.array_equal(library.get(scan)[:, 3:], points), "other columns have changed")
    return _error(library.get(scan)[:, :3], points)


def _on_the_second_gpu(library: Library, backend: str, count: int) -> float:
    """From a new thread, which has chosen no device, and must be left so."""

    def work(cloud: Any) -> Any:
        result = _turned(backend, cloud)
        is_kept = not isinstance(library, WithGraphs) or library.current()[0] == 0
        _require(is_kept, "the current device has changed")
        return result

    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(work, library.put(points := _points(count), 1)).result()
    return _error(library.get(result), points)


def _inputs_are_let_go(library: Library, backend: str, count: int) -> float:
    cloud = library.put(points := _points(count))
    result, alive = qg.rotate(_TURN, cloud, backend=backend), weakref.ref(cloud)
    del cloud
    turned = qg.to_host(result)
    for _ in range(20):
        if not alive():
            return _error(turned, points)
        time.sleep(0.05)
        gc.collect()
    raise AssertionError("an input is still alive after its deletion")


def _results_outlive_their_readers(library: Library, backend: str, count: int) -> float:
    """JAX lets go of an array as soon as the last work that reads it has been queued."""
    cloud, copies = library.put(points := _points(count)), []
    for _ in range(8):
        copies.append(qg.rotate(_TURN, cloud, backend=backend).copy())
        qg.rotate([0, 0, 0, 0], cloud, backend=backend)
    return max(_error(library.get(copy), points) for copy in copies)


def replay_error(library: WithGraphs, backend: str, case: Case, count: int = 300) -> float:
    """Capture a call after one warm-up, and replay it on other numbers."""
    first, second = (case.inputs(count, "float32", seed) for seed in (0, 1))
    with library.new_stream():
        arrays = [library.put(rows) for rows in first]
        case(*arrays, backend=backend)
        results, replay = library.capture(lambda: case(*arrays, backend=backend))
        for array, rows in zip(arrays, second):
            library.overwrite(array, rows)
        replay()
        return worst_error(case, list(map(library.get, results)), reference(case, second))


def _gradients(library: Torch, backend: str, q_is_on_gpu: bool) -> float:
    torch, rng, gradients = library.api, np.random.default_rng(0), []
    q, v, weights = (torch.from_numpy(rng.normal(size=(300, width))) for width in (4, 3, 3))
    with library.new_stream():
        for device, name in (("cuda", backend), ("cpu", "simd")):
            leaves = [q.to(device if q_is_on_gpu else "cpu"), v.to(device)]
            leaves = [leaf.detach().requires_grad_() for leaf in leaves]
            result = qg.rotate(*leaves, backend=name)
            found = torch.autograd.grad(result, leaves, weights.to(device))
            gradients.append(np.hstack([library.get(gradient) for gradient in found]))
    return float(row_errors(gradients[0], gradients[1]).max())


def host_times(backend: str) -> Iterator[tuple[str, float]]:
    """How many times as long a small `rotate` keeps the host as each library's own `v + v`."""
    for library in libraries.with_a_gpu():
        if isinstance(library, WithGraphs):
            q, v = library.put(np.ones((1000, 4), np.float32)), library.put(_points(1000))
            calls = [partial(qg.rotate, q, v, backend=backend), partial(operator.add, v, v)]
            times = [[timeit(call, number=_TIMED_CALLS) for call in calls] for _ in range(10)]
            ours, theirs = np.min(times, axis=0)
            yield library.name, float(ours / theirs)


def checks(backend: str, count: int, cases: list[Case]) -> Iterator[Check]:
    """Those that the installed libraries allow."""
    yield Check("host arrays, streamed in chunks", partial(_streamed, backend, count))
    yield Check("host tracks, streamed in chunks", partial(_streamed_along, backend, count))
    for library in libraries.with_a_gpu():
        named: dict[str, Callable[[Any, str, int], float]] = {
            "on a new stream": _on_a_new_stream,
            "inputs are let go": _inputs_are_let_go,
        }
        if library.gpus() > 1:
            named["on the second GPU"] = _on_the_second_gpu
        if isinstance(library, WithGraphs):
            named["out= a view of the input"] = _in_place
        if isinstance(library, libraries.Jax):
            named["results outlive their readers"] = _results_outlive_their_readers
        for name, check in named.items():
            yield Check(f"{library.name}: {name}", partial(check, library, backend, count))
        if isinstance(library, Torch):
            for name, on_gpu in (("gradients", True), ("gradient of a CPU parameter", False)):
                yield Check(f"PyTorch: {name}", partial(_gradients, library, backend, on_gpu), 32)
        if not isinstance(library, WithGraphs):
            continue
        for case in cases:
            replayed = partial(replay_error, library, backend, case)
            yield Check(f"{library.name} graph: {case.name}", replayed, allowed(case, "float32"))
