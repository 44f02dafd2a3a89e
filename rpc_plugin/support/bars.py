"""A progress bar for a terminal and one for a notebook. Each vanishes when it is closed."""

from __future__ import annotations

import datetime
import html
import os
import sys
import threading
from typing import Any, NamedTuple, Protocol, TextIO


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
    """One line on stderr. What is printed meanwhile goes above it.

    Rich's live display is not used: it reads printed text as markup, and Click writes past it.
    """

    def __init__(self) -> None:
        from rich.console import Console

        self._terminal = sys.stderr
        self._console = Console(file=self._terminal)
        self._lock = threading.RLock()
        self._drawn = 0  # The columns that the bar takes on the screen.
        self._line_is_free = True
        for name in ("stdout", "stderr"):
            if _is_terminal(stream := getattr(sys, name)):
                setattr(sys, name, _SharedStream(stream, self))

    def show(self, frame: Frame) -> None:
        from rich.progress_bar import ProgressBar
        from rich.segment import Segments
        from rich.table import Table
        from rich.text import Text

        row = Table.grid(padding=(0, 1), expand=True)
        row.add_column()
        row.add_column(no_wrap=True)
        row.add_column(no_wrap=True, overflow="crop", ratio=1)
        total = None if frame.fraction is None else 1
        row.add_row(ProgressBar(total, frame.fraction or 0, 20), frame.elapsed, Text(frame.text))
        width = max(self._console.width - 1, 1)  # A full line would wrap.
        lines = self._console.render_lines(row, self._console.options.update_width(width))
        with self._console.capture() as drawing:
            self._console.print(Segments(lines[0]))
        with self._lock:
            if self._line_is_free:
                self._drawn = width
                self._put(drawing.get())

    def close(self) -> None:
        restore_streams()
        self._erase()

    def write_above(self, stream: TextIO, text: str) -> int:
        """Write in the bar's place. The bar returns at a frame that finds the line ended."""
        with self._lock:
            self._erase()
            written = stream.write(text)
            if text:
                self._line_is_free = text.endswith("\n")
                stream.flush()
            return written

    def _erase(self) -> None:
        with self._lock:
            if self._drawn:
                self._put(" " * self._drawn)
                self._drawn = 0

    def _put(self, line: str) -> None:
        self._terminal.write(f"\r{line}\r")
        self._terminal.flush()


class _SharedStream:
    """Stands in for a stream that leads to the terminal that a bar is on."""

    def __init__(self, plain: TextIO, bar: TerminalBar) -> None:
        self.plain, self._bar = plain, bar

    def write(self, text: str) -> int:
        return self._bar.write_above(self.plain, text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.plain, name)


def restore_streams() -> None:
    """Take any bar's stand-ins away from stdout and stderr."""
    for name in ("stdout", "stderr"):
        if isinstance(stream := getattr(sys, name), _SharedStream):
            setattr(sys, name, stream.plain)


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
