"""Hold back Ctrl-C and SIGTERM until the finished work is on the disk."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP")


@contextlib.contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Note the first signal in the list given, and deliver it when the block ends.

    A second signal acts at once. Signals that the process ignores stay ignored.
    """
    caught: list[int] = []
    previous: dict[int, Any] = {}

    def restore() -> None:
        for number, handler in previous.items():
            signal.signal(number, handler)

    def note(number: int, frame: object) -> None:
        caught.append(number)
        restore()

    if threading.current_thread() is threading.main_thread():
        for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                previous[number] = signal.signal(number, note)
    try:
        yield caught
    finally:
        restore()
        if caught:
            signal.raise_signal(caught[0])
