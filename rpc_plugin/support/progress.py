"""Show how far a long call has come, as a tqdm bar in a terminal or a notebook."""

from __future__ import annotations

import contextlib
import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from rpc_plugin.support import arguments
from rpc_plugin.support.formatting import printable

Progress = Callable[[str, float, float], None]
"""Takes a line of text, the work done and the work in all. Call it on the calling thread."""

DELAY = 2.0
"""The seconds that a call runs before it shows a bar."""


def is_watched() -> bool:
    """Whether a person may see stderr: in a terminal or a notebook, but not in a worker process."""
    if multiprocessing.parent_process():
        return False
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    with contextlib.suppress(AttributeError, ValueError):  # stderr may be missing or closed.
        return hasattr(shell, "kernel") or sys.stderr.isatty()
    return False


class _Call:
    """One ``reporting`` block, with its latest report."""

    def __init__(self, wants_bar: bool) -> None:
        self.wants_bar, self.started = wants_bar, time.monotonic()
        self.latest: tuple[str, float, float] | None = None
        self.bar: Any = None

    def report(self, text: str, done: float, total: float) -> None:
        """Note a report. The bar shows that of the outermost call which has made one."""
        self.latest = text, done, total
        owner, *inner = [*_calls, self]
        if owner.wants_bar and time.monotonic() - owner.started >= DELAY:
            owner._draw(*next(call.latest for call in (owner, *inner) if call.latest))

    def _draw(self, text: str, done: float, total: float) -> None:
        from tqdm import tqdm

        share = min(max(done / total, 0.0), 1.0) if total > 0 else 0.0
        if self.bar is None:
            layout = "{percentage:3.0f}%|{bar:20}| {desc}"
            self.bar = tqdm(
                desc=printable(text),
                total=1,
                initial=share,
                bar_format=layout,
                leave=False,
                miniters=0,
            )
        self.bar.desc = printable(text)
        self.bar.update(share - self.bar.n)  # This redraws at most ten times a second.


_calls: list[_Call] = []
"""The calls in progress, on any thread, with the outermost first."""


@contextlib.contextmanager
def reporting(progress: bool | Progress) -> Iterator[Progress]:
    """The function to report to, for a user's ``progress`` argument.

    The outermost call decides whether there is a bar. Calls within it add none.
    """
    wanted = not callable(progress) and arguments.flag("progress", progress)
    _calls.append(call := _Call(wanted and not _calls and is_watched()))
    try:
        yield progress if callable(progress) else call.report
    finally:
        _calls.remove(call)
        if call.bar is not None:
            call.bar.close()


def clear_bar() -> None:
    """Make way for a line of output. The bar returns at the next report."""
    for call in _calls[:1]:
        if call.bar is not None:
            call.bar.clear()
