"""The commands that sample: ``collect`` and ``figure2``."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

import click

from rpc_plugin.cli.exiting import exit_promptly
from rpc_plugin.cli.lists import ListCommand, integers, lengths, list_option, switches, words
from rpc_plugin.cli.output import json_option, plain, progress, say
from rpc_plugin.cli.results import notes, print_fits, print_summary

_seed = click.option("--seed", type=int, help="[default: the file's seed, or a fresh one]")
_max_seconds = click.option("--max-seconds", type=float, help="Stop the whole run after this time.")
_workers = click.option("--workers", type=int, help="Jobs at once. [default: every allowed core]")
_scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")


@click.command(cls=ListCommand)
@list_option("--q", parse=integers, metavar="Q...", default=["3"], help="Levels of a site.")
@list_option(
    "--operator",
    parse=words,
    metavar="NAME...",
    default=["parity"],
    help="shift, clock, parity, or for qubits X, Y, Z.",
)
@list_option(
    "--steps", parse=integers, metavar="T...", required=True, help="Such as 1..20 or 10..30:5."
)
@list_option(
    "--offset", parse=integers, metavar="SITES...", default=["0"], help="Move the cut to the right."
)
@list_option(
    "--phased",
    parse=switches,
    bare="yes",
    metavar="[yes|no|both]",
    default=["no"],
    help="Give the gates random phases.",
)
@list_option(
    "--n-sites", parse=lengths, metavar="N...", default=["inf"], help="Length of the ring."
)
@click.option("--out", metavar="FILE", required=True, help="The results file to start or continue.")
@_seed
@click.option(
    "--rel-error",
    type=float,
    help="Stop a task at this relative error. [default: 0.02, or none with --max-circuits]",
)
@click.option("--max-circuits", type=int, help="Stop a task at this many circuits.")
@_max_seconds
@_workers
@_scheduler
@click.option("--shard", metavar="K/N", help="Do part K of N, for a job array.")
@json_option
def collect(as_json: bool, **options: Any) -> None:
    """Sample the ensemble's LOE for every combination of the values, into a CSV file.

    Run it again to continue, or with a tighter target or a larger budget to go further.

    \b
    rpc-plugin collect --q 3 4 --operator parity shift --steps 1..10 --out run.csv
    """
    from rpc_plugin import study

    with notes():
        with _stopping_aloud(options["out"]), progress() as report:
            points = study.collect(**options, progress=report)
        print_summary(points, as_json)


@click.command()
@click.option("--out", metavar="FILE", default="figure2.csv", help="The results file.")
@click.option("--plot", metavar="FILE", default="figure2.png", help="PNG, SVG or PDF.")
@_seed
@click.option("--rel-error", type=float, default=0.02, help="Relative error of each purity.")
@_max_seconds
@_workers
@_scheduler
def figure2(**options: Any) -> None:
    """Collect and draw the content of Figure 2 of arXiv:2508.10890.

    It takes a few minutes, and continues from its results file if it is run again.
    """
    from rpc_plugin import study

    with notes():
        with _stopping_aloud(options["out"]), progress() as report:
            study.figure2(**options, progress=report)
        print_fits(study.fit(options["out"]), slopes=False)
        say(f"Wrote {options['plot']}")


@contextlib.contextmanager
def _stopping_aloud(out: str) -> Iterator[None]:
    """On Ctrl-C or SIGTERM, say that nothing is lost, and exit as a shell expects."""

    def terminate(number: int, frame: object) -> None:
        raise KeyboardInterrupt(number)

    is_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, terminate) if is_main else None
    try:
        yield
    except KeyboardInterrupt as stop:
        message = f"interrupted; finished work is in {out}, and the same command continues it"
        click.echo(f"rpc-plugin: {plain(message)}", err=True)
        exit_promptly(128 + (stop.args or [signal.SIGINT])[0])
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)
