"""What a circuit and its grid cost with the user's gates, beside the uniform ensemble's."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

from report import Row, best_time

import rpc_plugin as rpc
from rpc_plugin.grid.estimator import grid_estimator
from rpc_plugin.grid.layout import Layout
from rpc_plugin.grid.sizing import Pilot, ensemble_grid
from rpc_plugin.model.task import AverageProblem
from rpc_plugin.quantities.loe.ensemble import ensemble_layout
from rpc_plugin.sampling.runner import tally_of
from rpc_plugin.support.threads import Halt

STEPS, CIRCUITS = 15, 100

MODELS: dict[str, dict[str, Any]] = {
    "three gates": {"gates": [rpc.Gate.random(3, seed=seed) for seed in range(3)]},
    "conserving": {"gates": "conserving"},
    "dual-unitary": {"gates": "dual-unitary"},
    "one step repeated": {"repeat": "step"},
}


def layout(operator: str, **model: Any) -> Layout:
    return ensemble_layout(AverageProblem.checked(3, operator, STEPS, **model))


def rows() -> Iterator[Row]:
    for operator in "parity", "shift":
        side = ensemble_grid(Pilot(layout(operator))).side  # The best for uniform gates.
        jobs = {}
        for name, model in {"uniform": {}, **MODELS}.items():
            grid = grid_estimator(layout(operator, **model), side)
            jobs[name] = functools.partial(tally_of, grid, 1, range(CIRCUITS), Halt())
        # The sides take turns, so that all meet the same noise.
        turns = [{name: best_time(job, 1)[0] for name, job in jobs.items()} for _ in range(7)]
        best = {name: min(turn[name] for turn in turns) / CIRCUITS for name in jobs}
        for name in MODELS:
            work = f"a circuit and its grid, `{operator}`, {STEPS} steps, {name}"
            ours, peer = (f"{1e6 * best[key]:.0f} µs" for key in (name, "uniform"))
            yield Row(work, ours, f"uniform {peer}", best[name] / best["uniform"], 2, True)
