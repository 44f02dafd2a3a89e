"""``rpc-plugin compare``: the main job."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from rpc_plugin.cli.comparison_table import print_comparison, print_notes
from rpc_plugin.cli.lists import ListCommand, as_ranges, integers, list_option, words
from rpc_plugin.cli.output import json_list, json_option, plain, progress, say

if TYPE_CHECKING:
    from rpc_plugin.study.compare import Comparison

_Q, _STEPS = 3, 20
_MOST_ROWS = 30
"""A file's table that would be longer than this is cut."""


class _Job(NamedTuple):
    """``rows(rel_error, max_work, seed)`` gives a row for each of ``steps``."""

    subject: str
    q: int
    steps: Sequence[int]
    rows: Callable[[float, float, int], Iterator[Comparison]]
    remark: str | None = None


@click.command(cls=ListCommand)
@click.argument("file", required=False, type=click.Path(path_type=Path))
@click.option("--q", type=int, help=f"Levels of a site.  [default: {_Q}, or the file's]")
@click.option("--operator", default="parity", help="parity, shift or clock; X, Y or Z for qubits.")
@list_option(
    "--steps",
    parse=words,
    numeric=True,
    metavar="STEPS",
    help="The last step, or the steps to show, such as 5..9 or 10..200:10.  "
    f"[default: {_STEPS}, or the file's]",
)
@click.option("--phased", is_flag=True, help="Give the random gates random phases.")
@click.option("--average", is_flag=True, help="Average over circuits, and show the large-q law.")
@click.option(
    "--site", type=int, help="The operator's site in FILE.  [default: one in use, by the cut]"
)
@list_option(
    "--region",
    parse=integers,
    numeric=True,
    metavar="SITES",
    help="One side of the cut in FILE, such as 0..3 7.  [default: half of the sites in use]",
)
@click.option("--seed", type=int, help="Fixes the circuit and the samples.  [default: a fresh one]")
@click.option("--rel-error", default=0.02, help="The target for each sampled purity.")
@click.option("--max-work", default=10.0, help="The budget a step, in about seconds of one core.")
@click.option("--plot", type=click.Path(path_type=Path), help="Save a PNG, SVG or PDF figure.")
@json_option
def compare(
    file: Path | None,
    q: int | None,
    operator: str,
    steps: list[str] | None,
    phased: bool,
    average: bool,
    site: int | None,
    region: list[int] | None,
    seed: int | None,
    rel_error: float,
    max_work: float,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Exact beside sampled LOE, one row a step.

    The circuit is a random brickwork, or FILE: OpenQASM 2 or 3, QPY, or Cirq JSON. The exact
    column goes as far as it is cheap. Of a long file about 20 steps are shown, unless --steps
    lists them or --json is given.
    """
    if file is None and (site is not None or region is not None):
        raise click.UsageError("--site and --region need a FILE; a brickwork is cut in the middle")
    if file is not None and (phased or average):
        raise click.UsageError("--phased and --average are for random brickworks, not for a FILE")

    wanted = _wanted_steps(steps)

    from rpc_plugin.study.analysis.figures import check_figure_path, save_figure
    from rpc_plugin.study.compare import comparison_figure
    from rpc_plugin.support.arguments import resolve_seed
    from rpc_plugin.support.progress import reporting

    if plot is not None:
        check_figure_path(plot)
    seed = resolve_seed(None) % 10**9 if seed is None else resolve_seed(seed)
    if file is not None:
        job = _file_job(file, q, operator, wanted, site, region, every_step=as_json)
    else:
        job = _random_job(_Q if q is None else q, operator, wanted or _STEPS, phased, average, seed)
    title = f"LOE of {operator} in {job.subject}, q = {job.q}, seed {seed}"

    rows: list[Comparison] = []
    try:
        with json_list() as add_json, progress() as bar, reporting(bar) as report:
            for row in job.rows(rel_error, max_work, seed):
                if as_json and not rows:
                    click.echo(plain(title), err=True)
                if as_json:
                    add_json(row.as_dict())
                else:
                    print_comparison(row, rows[0] if rows else row, title, job.steps[-1])
                rows.append(row)
                report(f"step {row.steps} of {job.steps[-1]}", len(rows), len(job.steps))
    finally:  # Also after Ctrl-C, for the rows so far.
        if rows and not as_json:
            print_notes(rows, rel_error)
            if job.remark:
                say(job.remark)
        if rows and plot is not None:
            save_figure(comparison_figure(rows, plain(title)), plot)


def _wanted_steps(given: list[str] | None) -> int | list[int] | None:
    """The last step, if one plain number is given, and else the steps to show."""
    if given is None:
        return None
    try:
        steps = sorted({step for word in given for step in integers(word)})
    except click.BadParameter as error:
        raise click.BadParameter(error.message, param_hint="'--steps'") from None
    if steps[0] < 1:
        raise click.BadParameter(f"steps count from 1; got {steps[0]}", param_hint="'--steps'")
    return steps[0] if len(given) == 1 and ".." not in given[0] else steps


def _random_job(
    q: int, operator: str, wanted: int | list[int], phased: bool, average: bool, seed: int
) -> _Job:
    from rpc_plugin.loe.reduction import Reducer
    from rpc_plugin.study.compare import compare_average, compare_circuit
    from rpc_plugin.study.questions import brickwork_problem

    steps = range(1, wanted + 1) if isinstance(wanted, int) else wanted
    if average:
        rows = functools.partial(compare_average, q, operator, steps, phased)
        return _Job("the ensemble" + " with phases" * phased, q, steps, rows)
    problem, subject = brickwork_problem(q, operator, steps[-1], phased, seed)
    return _Job(subject, q, steps, functools.partial(compare_circuit, Reducer(problem), steps))


def _file_job(
    file: Path,
    q: int | None,
    operator: str,
    wanted: int | list[int] | None,
    site: int | None,
    region: list[int] | None,
    *,
    every_step: bool,
) -> _Job:
    from rpc_plugin.cli.circuit_files import read_circuit
    from rpc_plugin.loe.reduction import Reducer
    from rpc_plugin.study.compare import compare_circuit
    from rpc_plugin.study.questions import ROWS, file_problem, spread_steps
    from rpc_plugin.support.arguments import integer

    circuit = read_circuit(file, q)
    if not circuit.n_steps:
        raise ValueError(f"{file}: the circuit has no gates")
    wanted = wanted or circuit.n_steps
    steps = range(1, wanted + 1) if isinstance(wanted, int) else wanted
    last = integer("steps", steps[-1], 1, circuit.n_steps)
    problem, region = file_problem(circuit, operator, site, region)
    reducer, remark = Reducer(problem), None
    if isinstance(wanted, int) and last > _MOST_ROWS and not every_step:
        steps = spread_steps(reducer, last, ROWS)
        remark = f"The table is cut to {ROWS} of {last} steps: --steps 1..{last} shows all."
    subject = f"{file.name}, site {problem.sites[0]}, region {as_ranges(region)}"
    rows = functools.partial(compare_circuit, reducer, steps)
    return _Job(subject, circuit.q, steps, rows, remark)
