"""``rpc-plugin velocity``: the late-time velocity, with the curve that it comes from."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rpc_plugin.cli import flags, spellings
from rpc_plugin.cli.flags import ListCommand
from rpc_plugin.cli.output import bar_or_log, json_option, notes, print_json, print_table, say
from rpc_plugin.support.formatting import Cells, printable, with_error

if TYPE_CHECKING:
    from rpc_plugin.theory.velocity import EntanglementVelocity

_ROWS = 20


@click.command(cls=ListCommand)
@flags.q(one=True, help="Levels of a site.  [default: 3; 2 for X, Y and Z]")
@flags.operator(one=True, default="parity")
@flags.phased(one=True)
@flags.steps(one=True, parse=spellings.last_step, help="The last step, 20 or more.  [default: 60]")
@flags.max_work(help="The budget, in about seconds of one core.  [default: 1800]")
@flags.max_seconds()
@flags.plot(default="velocity.png")
@click.option("--no-plot", is_flag=True, help="Write no figure.")
@json_option
def velocity(
    q: int | None,
    operator: str | Path,
    phased: bool | None,
    plot: str,
    no_plot: bool,
    as_json: bool,
    **options: Any,
) -> int:
    """Contract the ensemble's entropy out to late times, and extrapolate its slope.

    The velocity is (dS2/dt) / ln q², and its error covers the choice of fit and window. The
    default takes a minute or two. If a budget ends first, the exit code is 1.

    \b
    rpc-plugin velocity --q 2 --operator shift --phased
    """
    from rpc_plugin.cli.own_model import checked_levels, chosen_operator
    from rpc_plugin.plotting.files import check_figure_path, save_figure
    from rpc_plugin.theory.velocity import entanglement_velocity

    if not no_plot:
        check_figure_path(plot)
    chosen, phased = chosen_operator(operator), bool(phased)
    (q,) = checked_levels(None if q is None else [q], [chosen], [])
    with notes():
        result = entanglement_velocity(
            q, chosen.value, phased=phased, **options, progress=bar_or_log()
        )
    title = printable(f"q = {q}, {'phased ' * phased}{chosen.label}")
    if as_json:
        print_json({"q": q, "operator": chosen.label, "phased": phased} | _fields(result))
    else:
        _print(result, title)
    if result.series and math.isfinite(result.stderr) and not no_plot:
        from rpc_plugin.plotting.results import growth_figure

        save_figure(growth_figure(result, title)[0], plot)
        if not as_json:
            say(f"Wrote {plot}")
    return 0 if result.converged else 1


def _fields(result: EntanglementVelocity) -> dict[str, Any]:
    names = "velocity", "stderr", "converged", "log_coefficient", "method"
    curve = [
        {name: getattr(point, name) for name in ("steps", "purity", "stderr", "converged")}
        | {"entropy": point.entropy(), "slope": slope}
        for point, slope in zip(result.series, result.slopes, strict=True)
    ]
    return {name: getattr(result, name) for name in names} | {"series": curve}


def _print(result: EntanglementVelocity, title: str) -> None:
    from rpc_plugin.model.results import Entropy, purity_cells

    if not result.series:
        say(f"{title}: the entropy is bounded, so the velocity is exactly 0 and there is no curve.")
        return
    if not math.isfinite(result.stderr):
        say(f"{title}: the sweeps ended with no velocity. Raise the budget, or lower --steps.")
        return
    last = len(result.series)
    stride = math.ceil(last / _ROWS)
    rows = [
        (p.steps, purity_cells(p)[0], *Entropy.of(p).cells(5), f"{slope:.5f}")
        for p, slope in zip(result.series, result.slopes, strict=True)
        if p.steps in (1, last) or p.steps % stride == 0
    ]
    print_table(Cells(("steps", "mean purity", "S2", "error", "slope"), rows))
    say()
    found = with_error(result.velocity, result.stderr)
    say(f"{title}: velocity {found}, extrapolated from {last} steps")
    if not result.converged:
        say("Not converged: the sweeps ended before every step met its target.")
