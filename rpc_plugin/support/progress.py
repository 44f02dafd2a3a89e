"""Show how far a long call has come, in a terminal or a notebook."""

from __future__ import annotations

import contextlib
import contextvars
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator

from rpc_plugin.support import arguments, bars

Progress = Callable[[str, float, float], None]
"""Takes a line of text, the work done and the work in all. Call it on the calling thread."""

DELAY = 2.0
"""The seconds that a call runs before it shows a bar."""

_TICK = 0.2


@contextlib.contextmanager
def reporting(progress: bool | Progress) -> Iterator[Progress]:
    """The function to report to, for a user's ``progress`` argument.

    The outermost call decides whether there is a bar. Calls within it, on any thread, add none.
    """
    if not callable(progress):
        progress = arguments.flag("progress", progress)
    screen, call = _screen, _Call(wants_bar=progress is True)
    screen.enter(call)
    try:
        yield progress if callable(progress) else call.report
    finally:
        screen.leave(call)


def announce_compiling() -> None:
    """Tell a person who is watching, once, why the call is slow."""
    screen = _screen
    with screen.lock:
        screen.compiled_at = time.monotonic()
        if not screen.announced and bars.kind_for_viewer():
            screen.announced = True
            with contextlib.suppress(OSError):
                sys.stderr.write("rpc-plugin: compiling kernels, which later runs will reuse\n")
                sys.stderr.flush()


class _Call:
    """One ``reporting`` block. A report is only noted: the screen's thread does the drawing."""

    def __init__(self, wants_bar: bool) -> None:
        self.wants_bar = wants_bar
        self.started = time.monotonic()
        self.latest: tuple[str, float, float] | None = None
        self.bar: bars.Bar | None = None
        # A notebook finds a display's cell in the context.
        self.context = contextvars.copy_context()

    def report(self, text: str, done: float, total: float) -> None:
        self.latest = text, done, total


class _Screen:
    """The calls in progress, outermost first, and a thread that draws while there are any."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.announced = False
        self.compiled_at = -DELAY
        self._calls: list[_Call] = []
        self._ticking = False

    def enter(self, call: _Call) -> None:
        with self.lock:
            call.wants_bar = call.wants_bar and not self._calls and bool(bars.kind_for_viewer())
            # The thread outlives a quick call by a tick, so that a loop of them starts few.
            if call.wants_bar and not self._ticking:
                threading.Thread(target=self._tick, name="rpc-plugin-bar", daemon=True).start()
                self._ticking = True
            self._calls.append(call)

    def leave(self, call: _Call) -> None:
        with self.lock:
            self._calls.remove(call)
            if call.bar is not None:
                with contextlib.suppress(OSError):
                    call.bar.close()

    def _tick(self) -> None:
        while True:
            time.sleep(_TICK)
            with self.lock:
                self._ticking = False
                if not (self._calls and self._calls[0].wants_bar):
                    return
                with contextlib.suppress(OSError):  # The terminal may have gone.
                    self._calls[0].context.run(self._draw, self._calls[0])
                self._ticking = True

    def _draw(self, call: _Call) -> None:
        now = time.monotonic()
        latest = next((each.latest for each in self._calls if each.latest), None)
        if call.bar is None:
            # With nothing to say yet, a bar would add nothing to the notice of compiling.
            since = call.started if latest else max(call.started, self.compiled_at)
            if now - since < DELAY or not (kind := bars.kind_for_viewer()):
                return
            call.bar = kind()
        text, done, total = latest or ("working", 0, 0)
        call.bar.show(bars.Frame.of(text, done, total, now - call.started))


def _start_afresh() -> None:
    """A forked child has neither its parent's calls nor the thread that may hold a lock."""
    global _screen
    _screen = _Screen()
    bars.restore_streams()


_screen = _Screen()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
