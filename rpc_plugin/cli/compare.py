"""``rpc-plugin compare``: the main job."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from rpc_plugin.cli.lists import ListCommand, integers, list_option
from rpc_plugin.cli.output import json_option, plain, print_json, print_table, progress, say

if TYPE_CHECKING:
    from rpc_plugin.model.problem import Problem
    from rpc_plugin.study.compare import Comparison

_Q, _STEPS = 3, 20
_MAX_STEPS = 1000


@click.command(cls=ListCommand)
@click.argument("file", required=False, type=click.Path(path_type=Path))
@click.option("--q", type=int, help=f"Levels of a site.  [default: {_Q}, or the file's]")
@click.option("--operator", default="parity", help="parity, shift or clock; X, Y or Z for qubits.")
@click.option(
    "--steps",
    type=click.IntRange(min=1),
    help=f"The last step.  [default: {_STEPS}, or the file's]",
)
@click.option("--phased", is_flag=True, help="Give the random gates random phases.")
@click.option("--average", is_flag=True, help="Average over circuits, and show the large-q law.")
@click.option("--site", type=int, help="The operator's site in FILE.  [default: the region's last]")
@list_option(
    "--region",
    parse=integers,
    metavar="SITES",
    help="One side of the cut in FILE, such as 0..3 7.  [default: the first half]",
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
    steps: int | None,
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
    column goes as far as it is cheap.
    """
    if file is None and (site is not None or region is not None):
        raise click.UsageError("--site and --region need a FILE; a brickwork is cut in the middle")
    if file is not None and (phased or average):
        raise click.UsageError("--phased and --average are for random brickworks, not for a FILE")

    from rpc_plugin.study.analysis.figures import check_figure_path, save_figure
    from rpc_plugin.study.compare import compare_average, compare_circuit, comparison_figure
    from rpc_plugin.support.arguments import resolve_seed

    if plot is not None:
        check_figure_path(plot)
    seed = resolve_seed(None) % 10**9 if seed is None else resolve_seed(seed)
    if file is not None:
        problem = _file_problem(file, q, operator, steps, site, region)
        q, steps = problem.circuit.q, problem.circuit.n_steps
        subject, results = (
            f"{file.name}, site {problem.site}",
            compare_circuit(problem, rel_error, max_work, seed),
        )
    else:
        q, steps = _Q if q is None else q, steps or _STEPS
        subject = "the ensemble" if average else "a random brickwork"
        subject += " with phases" * phased
        if average:
            results = compare_average(q, operator, steps, phased, rel_error, max_work, seed)
        else:
            problem = _brickwork_problem(q, operator, steps, phased, seed)
            results = compare_circuit(problem, rel_error, max_work, seed)
    title = f"LOE of {operator} in {subject}, q = {q}, seed {seed}"

    rows: list[Comparison] = []
    with progress() as report:
        for row in results:
            rows.append(row)
            report(f"step {row.steps} of {steps}", row.steps, steps)
    if as_json:
        print_json([row.as_dict() for row in rows])
    else:
        _print_rows(title, rows, rel_error)
    if plot is not None:
        save_figure(comparison_figure(rows, plain(title)), plot)


def _brickwork_problem(q: int, operator: str, steps: int, phased: bool, seed: int) -> Problem:
    from rpc_plugin.model.brickwork import brickwork
    from rpc_plugin.model.problem import pose
    from rpc_plugin.support.arguments import integer

    # The light cone never reaches the ends, and the last gate on the operator lies across the cut.
    half = 2 * integer("steps", steps, 1, _MAX_STEPS) + 2
    circuit = brickwork(2 * half, steps, q, seed=seed, phased=phased, periodic=False)
    return pose(circuit, operator, half - 1, range(half))


def _file_problem(
    file: Path,
    q: int | None,
    operator: str,
    steps: int | None,
    site: int | None,
    region: list[int] | None,
) -> Problem:
    from rpc_plugin.cli.circuit_files import read_circuit
    from rpc_plugin.model.problem import pose

    circuit = read_circuit(file, q)
    if not circuit.n_steps:
        raise ValueError(f"{file}: the circuit has no gates")
    region = region or list(range(max(1, circuit.n_sites // 2)))
    circuit = circuit if steps is None else circuit.upto(steps)
    return pose(circuit, operator, max(region) if site is None else site, region)


def _print_rows(title: str, rows: list[Comparison], rel_error: float) -> None:
    from rpc_plugin.model.results import second_entropy as entropy

    def cells(row: Comparison) -> dict[str, str]:
        found = {"steps": str(row.steps)}
        if row.exact:
            found |= {"exact purity": f"{row.exact:.5e}", "exact S2": f"{entropy(row.exact):.4f}"}
        if sampled := row.sampled:
            found["sampled purity"] = f"{sampled.purity:.4e} +- {sampled.stderr:.1e}"
            found["sampled S2"] = f"> {sampled.entropy_lower_bound:.3f}"
            if sampled.resolved:
                found["sampled S2"] = f"{sampled.entropy():.4f} +- {sampled.entropy_stderr:.4f}"
        if row.deviation is not None:
            found["difference/error"] = f"{row.deviation:+.1f}"
        if row.large_q:
            found["large-q S2"] = f"{entropy(row.large_q):.4f}"
        return found

    headers = [
        "steps",
        "exact S2",
        "sampled S2",
        "exact purity",
        "sampled purity",
        "difference/error",
    ]
    if any(row.large_q for row in rows):
        headers.insert(3, "large-q S2")
    say(title)
    print_table(headers, [[found.get(name, "-") for name in headers] for found in map(cells, rows)])
    short = [str(row.steps) for row in rows if row.sampled and not row.sampled.converged]
    if short:
        say(f"The error is above {rel_error:g} at steps {', '.join(short)}: raise --max-work.")
    notes = {row.note: row.steps for row in reversed(rows) if row.note}
    for note, first in sorted(notes.items(), key=lambda item: item[1]):
        say(f"From step {first}: {note}.")
