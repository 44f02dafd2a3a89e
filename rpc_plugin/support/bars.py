"""A progress bar for a terminal and one for a notebook. Each vanishes when it is closed."""

from __future__ import annotations

import datetime
import html
import os
import sys
from typing import Any, NamedTuple, Protocol


class Frame(NamedTuple):
    """What a bar shows. ``fraction`` is ``None`` where the work in all is not known."""

    text: str
    fraction: float | None
    elapsed: str

    @classmethod
    def of(cls, text: str, done: float, total: float, seconds: float) -> Frame:
        """The frame for a report, with its text made one printable line."""
        line = "".join(c if c.isprintable() else " " for c in str(text))
        known = 0 < total < float("inf") and done >= 0
        fraction = min(done / total, 1.0) if known else None
        return cls(line, fraction, str(datetime.timedelta(seconds=int(seconds))))


class Bar(Protocol):
    """It appears at its first frame."""

    def show(self, frame: Frame) -> None: ...

    def close(self) -> None: ...


def kind_for_viewer() -> type[Bar] | None:
    """The bar that suits whoever is watching. A pipe, a log and a worker process get none."""
    processes = sys.modules.get("multiprocessing")
    if processes is not None and getattr(processes, "parent_process", lambda: None)():
        return None
    if hasattr(_shell(), "kernel"):
        return NotebookBar
    return TerminalBar if _is_terminal(sys.stderr) else None


def _shell() -> Any:
    """IPython's shell, if this process has one."""
    return getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()


def _is_terminal(stream: Any) -> bool:
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):  # It is missing or closed.
        return False


class TerminalBar:
    """One line on stderr. What is printed meanwhile goes above it."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.live import Live

        self._live = Live(
            console=Console(file=sys.stderr, soft_wrap=True),
            auto_refresh=False,
            transient=True,
            # Rich would send stdout to the terminal even when it leads to a file.
            redirect_stdout=_is_terminal(sys.stdout),
        )

    def show(self, frame: Frame) -> None:
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        row = Table.grid(padding=(0, 1), expand=True)
        row.add_column()
        row.add_column(no_wrap=True)
        row.add_column(no_wrap=True, overflow="ellipsis", ratio=1)
        total = None if frame.fraction is None else 1
        row.add_row(ProgressBar(total, frame.fraction or 0, 20), frame.elapsed, Text(frame.text))
        if not self._live.is_started:
            self._live.start()
            self._live.console.show_cursor()  # A killed job must not leave it hidden.
        self._live.update(row, refresh=True)

    def close(self) -> None:
        self._live.stop()


class NotebookBar:
    """An output that is updated in place. It needs no widgets."""

    def __init__(self) -> None:
        self._id = os.urandom(16).hex()
        self._shown: Frame | None = None

    def show(self, frame: Frame) -> None:
        if frame == self._shown:
            return
        value = "" if frame.fraction is None else f' value="{frame.fraction:.3f}"'
        line = f"{frame.elapsed} {frame.text}"
        page = f"<progress{value}></progress> <code>{html.escape(line)}</code>"
        self._publish({"text/plain": line, "text/html": page})
        self._shown = frame

    def close(self) -> None:
        self._publish({"text/plain": ""})

    def _publish(self, data: dict[str, str]) -> None:
        where = {"display_id": self._id}
        _shell().display_pub.publish(data, transient=where, update=self._shown is not None)
