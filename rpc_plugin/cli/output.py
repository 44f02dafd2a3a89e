"""What the commands print: results on stdout, and progress on stderr."""

from __future__ import annotations

import contextlib
import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import click

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, not a table.")

_LOG_SECONDS = 5.0
_bars: list[Any] = []


def plain(text: object) -> str:
    """One line that a terminal shows as it is: control characters become escapes."""
    line = " ".join(str(text).split())
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in line)


def say(text: object = "") -> None:
    """Print one line of results, in whatever encoding stdout has."""
    _write(plain(text))


def _write(line: str) -> None:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    with _without_bar():
        click.echo(line.encode(encoding, "backslashreplace").decode(encoding))


@contextlib.contextmanager
def _without_bar() -> Iterator[None]:
    """Take the bar off the terminal while results are written where it stood."""
    bars = _bars if sys.stdout.isatty() else []
    for bar in bars:
        bar.stop()
    yield
    for bar in bars:
        bar.start()


def print_table(headers: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print aligned columns. No cell is wrapped or cut, however narrow the terminal."""
    cells = [[plain(cell) for cell in row] for row in [headers, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print_row(row, widths)


def print_row(cells: Iterable[object], widths: Iterable[int]) -> None:
    """Print one row of a table whose columns have those widths, or more where a cell needs it."""
    _write("  ".join(plain(c).rjust(w) for c, w in zip(cells, widths, strict=True)).rstrip())


def print_json(value: Any) -> None:
    """Print strict JSON, in which an infinite number is null."""
    click.echo(_json_text(value))


@contextlib.contextmanager
def json_list() -> Iterator[Callable[[Any], None]]:
    """Give a function that prints a list's next item at once. Ctrl-C leaves the list valid."""
    lead = "["

    def add(item: Any) -> None:
        nonlocal lead
        # A whole line each time, since a bar would overwrite an unfinished one.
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


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str, float, float], None]]:
    """Give a function of (text, done, total). It draws a bar, or in a log a line now and then."""
    if not sys.stderr.isatty():
        last = -math.inf

        def log(text: str, done: float, total: float) -> None:
            nonlocal last
            if time.monotonic() - last >= _LOG_SECONDS:
                last = time.monotonic()
                click.echo(f"[{done / max(total, 1e-300):4.0%}] {plain(text)}", err=True)

        yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    # Rich would otherwise send the results to its console, which is stderr.
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task("", total=None)
    _bars.append(bar)
    try:
        with bar:
            yield lambda text, done, total: bar.update(
                task, description=plain(text), completed=done, total=total
            )
    finally:
        _bars.remove(bar)
