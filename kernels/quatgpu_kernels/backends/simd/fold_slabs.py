"""A scan of one long track in a single pass: all the sweeps on one slab of it, and then the next.

The first sweep spills its partial results into a buffer that stays in the cache, and the last
takes them from there, so no term is computed twice. The numbers are those of the sweeps in turn.

A slab needs the totals of all the slabs before it. No thread waits for those: if one is missing,
the slab is put off until all are there. So a thread that the system holds up holds up no other.
"""

from __future__ import annotations

import struct
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from ...tracing import stages
from .. import threads
from ..sweeps import Sweep
from . import jit
from .fold_kernel import spill_bytes
from .fold_launch import RUN, Arrays, Launch, launches_of

# A state of more numbers takes longer to spill than to compute again.
_LARGEST_STATE = 7
# Fresh pages would cost more than the single pass gains, so each thread's buffer is kept.
_spare_spills: list[NDArray[np.uint8]] = []


def suit(sweeps: Sequence[Sweep]) -> bool:
    """Whether these are the sweeps of a scan of one track that has several slabs."""
    fold = stages.fold_of(sweeps[-1].program)
    is_one_long_track = len(sweeps) == 5 and sweeps[0].sizes == (1,)
    return fold.is_scan and is_one_long_track and len(fold.identity) <= _LARGEST_STATE


class Slabs:
    """A slab is a run of runs."""

    def __init__(self, sweeps: Sequence[Sweep], swapped: Sequence[bool]) -> None:
        run_totals, slab_totals, slab_carries, run_carries, results = sweeps
        self._run_totals = launches_of(run_totals, swapped, "write")
        self._slab_totals = launches_of(slab_totals, swapped)
        (self._slab_carries,) = launches_of(slab_carries, swapped)
        self._run_carries = launches_of(run_carries, swapped)
        self._results = launches_of(_without_terms(results), swapped, "read")
        self._count = slab_carries.length
        self._spill_bytes = spill_bytes(results.program, jit.host_target(), RUN, RUN)

    def run(self, arrays: Arrays) -> None:
        has_run_totals, has_total = bytearray(self._count), bytearray(self._count)
        put_off: list[int] = []

        def do_slab(slab: int, pointers: int) -> None:
            _do_runs(self._run_totals, pointers, slab * RUN, (slab + 1) * RUN)
            has_run_totals[slab] = True
            if has_run_totals.find(False, 0, slab) >= 0:
                put_off.append(slab)
                return
            # Two threads may write the same total or carry here, but they write the same numbers.
            while (earlier := has_total.find(False, 0, slab)) >= 0:
                _do_runs(self._slab_totals, pointers, earlier, earlier + 1)
                has_total[earlier] = True
            kernel, geometry, *_ = self._slab_carries
            kernel(pointers, struct.pack("q", slab + 1) + geometry[8:], 0, 1)
            _do_runs(self._run_carries, pointers, slab, slab + 1)
            _do_runs(self._results, pointers, slab * RUN, (slab + 1) * RUN)

        self._share(do_slab, range(self._count), arrays)
        if put_off:
            self._share(do_slab, put_off, arrays)

    def _share(
        self, do_slab: Callable[[int, int], None], slabs: Iterable[int], arrays: Arrays
    ) -> None:
        waiting = deque(slabs)

        def work(start: int, stop: int) -> None:
            """As many slabs as would hold these runs, but the next ones in the track's order."""
            spill = self._spill()
            own = (*arrays, spill)
            for _ in range(start, stop, RUN):
                try:
                    slab = waiting.popleft()
                except IndexError:
                    break
                do_slab(slab, id(own) + jit.ITEMS_OFFSET)
            _spare_spills.append(spill)

        threads.share(work, len(waiting) * RUN, len(waiting) // 2)

    def _spill(self) -> NDArray[np.uint8]:
        with suppress(IndexError):
            if (spare := _spare_spills.pop()).size >= self._spill_bytes:
                return spare
        return np.empty(self._spill_bytes, np.uint8)


def _without_terms(sweep: Sweep) -> Sweep:
    program = stages.without_terms(sweep.program)
    places = dict(zip(sweep.program.operands, sweep.operands))
    return sweep._replace(program=program, operands=tuple(places[o] for o in program.operands))


def _do_runs(launches: Sequence[Launch], pointers: int, start: int, stop: int) -> None:
    """Those that there are of these runs. The shorter one at the end has its own launch."""
    for kernel, geometry, runs, _ in launches:
        if max(start, 0) < min(stop, runs):
            kernel(pointers, geometry, max(start, 0), min(stop, runs))
        start, stop = start - runs, stop - runs
