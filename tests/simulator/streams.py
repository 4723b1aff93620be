"""Streams that run nothing until the host waits for it, with events and graph capture.

The rules of capture are those of the CUDA Programming Guide, "Creating a Graph Using Stream
Capture".
"""

import gc
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count

from . import errors
from .errors import CudaError

GLOBAL, THREAD_LOCAL, RELAXED = range(3)


@dataclass(eq=False)
class Capture:
    origin: "Stream"
    mode: int
    id: int
    thread: int = field(default_factory=threading.get_ident)
    actions: list = field(default_factory=list)
    invalid: bool = False

    def refuse(self, code, what):
        self.invalid = True
        raise CudaError(code, f"{what} during graph capture")


@dataclass(eq=False)
class Work:
    action: object = None
    after: list = field(default_factory=list)
    done: bool = False
    #: Captured work is a node of a graph, and never runs as itself.
    capture: Capture | None = None

    def complete(self):
        stack = [self]
        while stack:
            work = stack[-1]
            if work.after:
                stack.append(work.after.pop())
            elif not stack.pop().done:
                action, work.action, work.done = work.action, None, True
                if action:
                    action()

    def ancestors(self):
        seen, stack = set(), [self]
        while stack:
            if (work := stack.pop()) not in seen:
                seen.add(work)
                stack += work.after
        return seen


@dataclass(eq=False)
class Stream:
    device: int
    blocking: bool
    last: Work = field(default_factory=lambda: Work(done=True))
    last_captured: Work | None = None

    @property
    def capture(self):
        return self.last_captured and self.last_captured.capture


class _Thread(threading.local):
    capture_mode = GLOBAL


class Streams:
    def __init__(self):
        self.streams, self.events, self.graphs = {}, {}, {}
        self.handles = count(0x100, 0x10)
        self.waits = 0
        self._captures, self._thread, self._lock = [], _Thread(), threading.RLock()

    def keep(self, table, value):
        table[handle := next(self.handles)] = value
        return handle

    def new_stream(self, device, blocking):
        return self.keep(self.streams, Stream(device, blocking))

    def stream(self, device, handle):
        """0 and 1 both name a device's default stream, and 2 the calling thread's."""
        if handle in (0, 1, 2):
            key = (threading.get_ident() if handle == 2 else "default", device)
            return self.streams.setdefault(key, Stream(device, True))
        if handle not in self.streams or self.streams[handle].device != device:
            raise CudaError(errors.INVALID_HANDLE, "the stream is gone, or another device's")
        return self.streams[handle]

    def device_of(self, handle, current):
        """For the calls that take any device's stream."""
        return self.streams[handle].device if handle in self.streams else current

    def destroy_stream(self, handle):
        """Its work still runs, but its handle is no longer good."""
        with self._uninterrupted():
            if not (stream := self.streams.pop(handle)).last.done:
                self.streams["destroyed", handle] = stream

    @contextmanager
    def _uninterrupted(self):
        """A real driver runs no Python. Here a collection could free an array in mid-kernel, and
        the free would run the work that is queued behind that kernel."""
        with self._lock:
            collecting = gc.isenabled()
            gc.disable()
            try:
                yield
            finally:
                if collecting:
                    gc.enable()

    def enqueue(self, device, handle, action=None, after=()):
        with self._uninterrupted():
            stream, default = self.stream(device, handle), self.stream(device, 0)
            before = [stream, default] if stream.blocking else [stream]
            if stream is default:
                before = [s for s in self.streams.values() if s.blocking and s.device == device]
                for capture in filter(None, (s.capture for s in before)):
                    capture.refuse(errors.CAPTURE_IMPLICIT, "use of the default stream")
            if capture := stream.capture or next((w.capture for w in after if w.capture), None):
                return self._record(capture, stream, action, after)
            stream.last = Work(action, [*(s.last for s in before), *after])
            return stream.last

    def _record(self, capture, stream, action, after):
        if capture.invalid or capture not in self._captures:
            raise CudaError(errors.CAPTURE_INVALIDATED, "the capture has failed or ended")
        if stream is self.stream(stream.device, 0):
            capture.refuse(errors.CAPTURE_IMPLICIT, "a wait by the default stream")
        if any(work.capture is not capture for work in after):
            capture.refuse(errors.CAPTURE_ISOLATION, "a wait for work outside the graph")
        capture.actions += [action] if action else []
        earlier = [stream.last_captured] if stream.last_captured else []
        stream.last_captured = Work(action, [*earlier, *after], capture=capture)
        return stream.last_captured

    def wait(self, work):
        if work.capture:
            work.capture.refuse(errors.CAPTURE_UNSUPPORTED, "a wait by the host")
        self.unsafe("a wait by the host")
        with self._uninterrupted():
            self.waits += 1
            work.complete()

    def finish(self, device, handle):
        self.wait(self.enqueue(device, handle))

    def has_run(self, work):
        if work.capture:
            work.capture.refuse(errors.CAPTURED_EVENT, "a query of captured work")
        self.unsafe("a query")
        return work.done

    def drain(self):
        with self._uninterrupted():
            for key, stream in list(self.streams.items()):
                stream.last.complete()
                if isinstance(key, tuple) and key[0] == "destroyed":
                    self.streams.pop(key, None)

    def synchronize(self):
        for capture in self._captures:
            capture.refuse(errors.CAPTURE_UNSUPPORTED, "a wait for the whole device")
        self.waits += 1
        self.drain()

    def new_event(self):
        """One that was never recorded counts as done."""
        return self.keep(self.events, Work(done=True))

    def record_event(self, device, handle, event):
        self.events[event] = self.enqueue(device, handle)

    def wait_for_event(self, device, handle, event):
        self.enqueue(self.device_of(handle, device), handle, after=[self.events[event]])

    def unsafe(self, what):
        """For a call that a graph could not repeat. Only the relaxed mode lets it pass."""
        own_mode = self._thread.capture_mode
        for capture in self._captures if own_mode != RELAXED else ():
            is_own = capture.thread == threading.get_ident()
            if capture.mode != RELAXED and (is_own or capture.mode == own_mode == GLOBAL):
                capture.refuse(errors.CAPTURE_UNSUPPORTED, what)

    def exchange_capture_mode(self, mode):
        mode, self._thread.capture_mode = self._thread.capture_mode, mode
        return mode

    def capture_of(self, device, handle):
        return self.stream(self.device_of(handle, device), handle).capture

    def capture_status(self, device, handle):
        """As cudaStreamCaptureStatus: 0 is none, 1 active and 2 invalidated."""
        capture = self.capture_of(device, handle)
        return 1 + capture.invalid if capture else 0

    def begin_capture(self, device, handle, mode=GLOBAL):
        if handle in (0, 1):
            raise CudaError(errors.CAPTURE_UNSUPPORTED, "the default stream cannot be captured")
        if (stream := self.stream(device, handle)).capture:
            raise CudaError(errors.ILLEGAL_STATE, "the stream is being captured already")
        self._captures.append(Capture(stream, mode, next(self.handles)))
        stream.last_captured = Work(capture=self._captures[-1])

    def end_capture(self, device, handle):
        """The graph's handle."""
        capture = (origin := self.stream(device, handle)).capture
        if not capture or capture.origin is not origin:
            raise CudaError(errors.ILLEGAL_STATE, "no capture began on this stream")
        self._captures.remove(capture)
        joined, ends = origin.last_captured.ancestors(), set()
        for stream in list(self.streams.values()):
            if stream.capture is capture:
                ends |= stream.last_captured.ancestors()
                stream.last_captured = None
        if capture.invalid:
            raise CudaError(errors.CAPTURE_INVALIDATED, "the capture failed earlier")
        if any(work.action for work in ends - joined):
            raise CudaError(errors.CAPTURE_UNJOINED, "a stream has not rejoined the capture")
        return self.keep(self.graphs, capture.actions)

    def replay(self, device, handle, graph):
        """The same addresses and the same arguments as when it was captured."""
        for action in self.graphs[graph]:
            self.enqueue(device, handle, action)
