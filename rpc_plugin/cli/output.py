"""What the commands print, results on stdout and remarks on stderr, and how they end."""

from __future__ import annotations

import contextlib
import json
import math
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NoReturn

import click

from rpc_plugin.support.formatting import Cells, printable

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, not a table.")

_LOG_SECONDS = 5.0


def say(text: object = "") -> None:
    """Print one line of results, in whatever encoding stdout has."""
    _write(printable(text))


def _write(line: str, err: bool = False) -> None:
    from rpc_plugin.support.progress import clear_bar

    clear_bar()
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None) or "utf-8"
    click.echo(line.encode(encoding, "backslashreplace").decode(encoding), err=err)


def print_table(headers: Sequence[str], rows: Sequence[Any], notes: Sequence[str] = ()) -> None:
    """Print aligned columns, and the notes below them. No cell is wrapped or cut."""
    print_lines(Cells(headers, rows, notes).lines())


def print_lines(lines: Iterable[str]) -> None:
    """Print lines that are already aligned and printable."""
    for line in lines:
        _write(line)


def print_row(cells: Iterable[object], widths: Iterable[int]) -> None:
    """Print one row of a table whose columns have those widths, or more where a cell needs it."""
    _write("  ".join(printable(c).rjust(w) for c, w in zip(cells, widths, strict=True)).rstrip())


def print_json(value: Any) -> None:
    """Print strict JSON, in which an infinite number is null."""
    click.echo(_json_text(value))


@contextlib.contextmanager
def json_list() -> Iterator[Callable[[Any], None]]:
    """Give a function that prints a list's next item at once. Ctrl-C leaves the list valid."""
    lead = "["

    def add(item: Any) -> None:
        nonlocal lead
        # A whole line each time, since the bar stays away from an unfinished one.
        text, lead = f"{lead}{_json_text(item)}", ","
        _write(text.replace("\n", "\n "))

    try:
        yield add
    finally:
        if lead != "[":
            _write("]")


def _json_text(value: Any) -> str:
    return json.dumps(_finite(value), indent=1, allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def note(text: object) -> None:
    """Print a remark on stderr."""
    _write(f"rpc-plugin: note: {printable(text)}", err=True)


def bar_or_log() -> bool | Callable[[str, float, float], None]:
    """The ``progress`` of a run that may take hours: the usual bar, or in a log a rare line."""
    from rpc_plugin.support.progress import is_watched

    last = -math.inf

    def log(text: str, done: float, total: float) -> None:
        nonlocal last
        if time.monotonic() - last >= _LOG_SECONDS:
            last = time.monotonic()
            click.echo(f"[{done / max(total, 1e-300):4.0%}] {printable(text)}", err=True)

    return True if is_watched() else log


_PATIENCE_SECONDS = 0.5


def exit_promptly(code: int) -> NoReturn:
    """End the process after Ctrl-C, without waiting for work that nothing can halt.

    Python would wait for a thread that is compiling or diagonalising, perhaps for minutes.
    """
    deadline = time.monotonic() + _PATIENCE_SECONDS
    for thread in threading.enumerate():
        if thread.name.startswith("rpc-plugin"):
            thread.join(max(0, deadline - time.monotonic()))
            if thread.is_alive():
                os._exit(code)
    sys.exit(code)


@contextlib.contextmanager
def notes() -> Iterator[None]:
    """Print the library's warnings on stderr, a line each."""

    def show(message: object, *details: object, **more: object) -> None:
        note(message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield
