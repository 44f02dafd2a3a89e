"""The commands that work from results files alone: ``summary``, ``merge``, ``fit``, ``plot``."""

from __future__ import annotations

import contextlib
import itertools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rpc_plugin.cli.lists import ListCommand, integers, list_option, words
from rpc_plugin.cli.output import json_option, plain, print_json, print_table, say

if TYPE_CHECKING:
    from rpc_plugin.study import TaskSummary, VelocityFit

_CURVE = ("q", "operator", "phased", "offset", "n_sites")
_BENT = 4.0
"""The χ² per degree of freedom above which a note says that the curve is no straight line."""

_files = click.argument("files", nargs=-1, required=True, metavar="FILE...")


def _fit_options(command: Any) -> Any:
    for option in (
        click.option("--span", type=int, default=1, help="Steps that each local slope spans."),
        click.option("--weighted", is_flag=True, help="Weigh points by their inverse variance."),
        list_option("--operator", parse=words, metavar="NAME...", help="Keep only these."),
        list_option("--q", parse=integers, metavar="Q...", help="Keep only these."),
        list_option(
            "--steps", parse=integers, metavar="T...", help="Fit these, as in 1..20. [default: all]"
        ),
    ):
        command = option(command)
    return command


@click.command()
@_files
@json_option
def summary(files: Sequence[str], as_json: bool) -> None:
    """Add up results files: one row a task, with purity, error and entropy."""
    from rpc_plugin import study

    with notes():
        print_summary(study.summary(files), as_json)


@click.command()
@_files
@click.option("--out", metavar="FILE", required=True, help="The results file to start or add to.")
def merge(files: Sequence[str], out: str) -> None:
    """Put results files into one small file, with the same figures."""
    from rpc_plugin import study

    with notes():
        points = study.merge(files, out=out)
        say(
            f"{out} holds {sum(point.circuits for point in points)} circuits of {len(points)} tasks"
        )


@click.command(cls=ListCommand)
@_files
@_fit_options
@json_option
def fit(files: Sequence[str], as_json: bool, **options: Any) -> None:
    """Fit the entanglement velocity (dS2/dt) / ln q² of each curve, and its local slopes."""
    from rpc_plugin import study

    with notes():
        fits = study.fit(files, **options)
        if as_json:
            print_json([asdict(line) for line in fits])
        else:
            print_fits(fits, slopes=True)


@click.command(cls=ListCommand)
@_files
@click.option("--out", metavar="FILE", help="PNG, SVG or PDF. [default: the first FILE, as .png]")
@list_option(
    "--panels",
    parse=words,
    metavar="NAME...",
    default=["entropy", "velocity"],
    help="Any of entropy, velocity and slope.",
)
@_fit_options
def plot(files: Sequence[str], out: str | None, **options: Any) -> None:
    """Draw entropy against time with its fits, and velocity against q."""
    from rpc_plugin import study

    out = out or str(Path(files[0]).with_suffix(".png"))
    with notes():
        study.plot(files, out=out, **options)
        say(f"Wrote {out}")


@contextlib.contextmanager
def notes() -> Iterator[None]:
    """Print the library's warnings on stderr, a line each."""
    from rpc_plugin.study import StudyWarning

    def show(message: object, *details: object, **more: object) -> None:
        click.echo(f"rpc-plugin: note: {plain(message)}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", StudyWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def print_summary(points: Sequence[TaskSummary], as_json: bool) -> None:
    """One row a task. An unresolved entropy shows as its lower bound."""
    if as_json:
        print_json([asdict(point) for point in points])
        return
    rows = [
        [
            *_curve_cells(p),
            *(p.steps, p.circuits, f"{p.purity:.5e}", f"{p.stderr:.2e}"),
            *(
                (f"{p.entropy:.4f}", f"{p.entropy_stderr:.4f}")
                if p.resolved
                else (f"> {p.entropy_lower_bound:.2f}", "unresolved")
            ),
        ]
        for p in points
    ]
    print_table([*_CURVE, "steps", "circuits", "purity", "stderr", "entropy", "error"], rows)


def print_fits(fits: Sequence[VelocityFit], slopes: bool) -> None:
    """The local slopes if asked for, then the velocities and what each left out."""
    from rpc_plugin.model.task import describe

    if slopes and any(line.local_slopes for line in fits):
        say("Local slopes")
        rows = [
            [*_curve_cells(line), f"{s.first}..{s.last}", *_velocity_cells(s)]
            for line in fits
            for s in line.local_slopes
        ]
        print_table([*_CURVE, "steps", "velocity", "stderr"], rows)
        say()
    say(f"Velocities, from {'weighted' if fits[0].weighted else 'unweighted'} fits")
    rows = [
        [
            *(*_curve_cells(line), _runs(line.steps), *_velocity_cells(line)),
            "-" if line.chi2_per_dof is None else f"{line.chi2_per_dof:.1f}",
        ]
        for line in fits
    ]
    print_table([*_CURVE, "steps", "velocity", "stderr", "chi2/dof"], rows)
    for line in fits:
        name = f"q = {line.q}, {describe(line)}"
        if line.unresolved:
            say(f"{name}: left out steps {_runs(line.unresolved)}, which are unresolved")
        if line.unentangled:
            say(f"{name}: left out steps {_runs(line.unentangled)}, before the cut is reached")
        if line.velocity is None:
            say(f"{name}: no velocity, since the window has fewer than two points to fit")
    if any((line.chi2_per_dof or 0) > _BENT for line in fits):
        say(
            "Where chi2/dof is well above 1 the curve bends, and the velocity depends on the window"
        )


def _curve_cells(item: Any) -> list[object]:
    return [
        item.q,
        item.operator,
        "yes" if item.phased else "no",
        item.offset,
        item.n_sites or "inf",
    ]


def _velocity_cells(item: Any) -> list[str]:
    return ["-", "-"] if item.velocity is None else [f"{item.velocity:z.4f}", f"{item.stderr:.2g}"]


def _runs(steps: Sequence[int]) -> str:
    """Rising numbers in the form that ``--steps`` takes.

    >>> _runs([1, 2, 3, 5, 8, 9])
    '1..3,5,8..9'
    """
    groups = itertools.groupby(enumerate(steps), lambda pair: pair[1] - pair[0])
    runs = [[step for _, step in group] for _, group in groups]
    return ",".join(f"{run[0]}..{run[-1]}" if run[1:] else str(run[0]) for run in runs) or "-"
