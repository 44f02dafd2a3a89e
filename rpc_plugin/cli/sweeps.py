"""The commands that sample: ``collect`` and ``figure2``."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from rpc_plugin.cli import flags
from rpc_plugin.cli.flags import ListCommand
from rpc_plugin.cli.output import bar_or_log, exit_promptly, json_option, notes, say
from rpc_plugin.cli.results import print_fits, print_summary
from rpc_plugin.support.formatting import printable


@click.command(cls=ListCommand)
@flags.q(help="Levels of a site.  [default: 3; 2 for X, Y and Z; or that of a file of gates]")
@flags.operator(default=["parity"])
@flags.steps(required=True)
@flags.offset(default=["0"])
@flags.gates()
@flags.repeat()
@flags.phased(help="Give the gates random phases, or do both.  [default: no]")
@flags.n_sites(default=["inf"])
@flags.out(required=True)
@flags.seed()
@flags.rel_error(
    help="Stop a task at this relative error.  [default: 2%, or none with --max-circuits]"
)
@flags.max_circuits()
@flags.max_seconds()
@flags.workers()
@flags.scheduler()
@click.option("--shard", metavar="K/N", help="Do part K of N, for a job array.")
@json_option
def collect(
    q: list[int] | None,
    operator: list[str | Path],
    gates: list[str | Path] | None,
    phased: list[bool] | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Sample the ensemble's LOE for every combination of the values, into a CSV file.

    Run it again to continue, or with a tighter target or a larger budget to go further.

    \b
    rpc-plugin collect --q 3 4 --operator parity shift --steps 1..10 --out run.csv
    """
    from rpc_plugin import study
    from rpc_plugin.cli import own_model

    operators = [own_model.chosen_operator(given) for given in operator]
    sets = [own_model.chosen_gates(given) for given in gates or ["uniform"]]
    q = own_model.checked_levels(q, operators, sets)
    options.update(operator=own_model.by_label(operators), gates=own_model.by_label(sets))
    with notes():
        own_model.warn_of_changed_files(options["out"], q, operators, sets)
        with _stopping_aloud(options["out"]):
            points = study.collect(q, **options, phased=phased or False, progress=bar_or_log())
        print_summary(points, as_json)


@click.command()
@flags.out(default="figure2.csv")
@flags.plot(default="figure2.png")
@flags.seed()
@flags.rel_error(default=0.02)
@flags.max_seconds()
@flags.workers()
@flags.scheduler()
def figure2(**options: Any) -> None:
    """Collect and draw the content of Figure 2 of arXiv:2508.10890.

    It takes a few minutes, and continues from its results file if it is run again.
    """
    from rpc_plugin import study

    with notes():
        with _stopping_aloud(options["out"]):
            study.figure2(**options, progress=bar_or_log())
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
        click.echo(f"rpc-plugin: {printable(message)}", err=True)
        exit_promptly(128 + (stop.args or [signal.SIGINT])[0])
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)
