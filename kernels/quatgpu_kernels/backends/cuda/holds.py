"""Memory that has to outlive the call that used it."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

_SHORTEST_NAP, _LONGEST_NAP = 0.001, 0.1


class _Hold(NamedTuple):
    is_over: Callable[[], bool]
    memory: object


class Holds:
    """Each is let go once the GPU has passed it, which is looked for when the next is added."""

    def __init__(self) -> None:
        self._reset()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._holds: list[_Hold] = []
        self._lock = threading.RLock()

    def add(self, is_over: Callable[[], bool], memory: object) -> None:
        self.release()
        with self._lock:
            self._holds.append(_Hold(is_over, memory))

    def release(self) -> None:
        with self._lock:
            self._holds = [hold for hold in self._holds if not hold.is_over()]


class WatchedHolds(Holds):
    """For a caller's arrays, which must go without another call. A thread looks for that."""

    def _reset(self) -> None:
        super()._reset()
        self._is_watched = False

    def add(self, is_over: Callable[[], bool], memory: object) -> None:
        super().add(is_over, memory)
        with self._lock:
            if not self._is_watched:
                threading.Thread(target=self._watch, name="quatgpu-holds", daemon=True).start()
                self._is_watched = True

    def _watch(self) -> None:
        nap = _SHORTEST_NAP
        while True:
            time.sleep(nap)
            with self._lock:
                self.release()
                if not self._holds:
                    self._is_watched = False
                    return
            nap = min(2 * nap, _LONGEST_NAP)


staged, borrowed = Holds(), WatchedHolds()
#: What a CUDA graph reads or writes, by its id. Nothing tells us when a graph is gone.
captured: dict[int, object] = {}
