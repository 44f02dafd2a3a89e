"""What ``compare`` asks about when it is not told: the circuit, the site, the cut and the steps."""

from __future__ import annotations

import contextlib
import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from rpc_plugin.model.brickwork import brickwork
from rpc_plugin.model.circuit import Circuit, wiring_of
from rpc_plugin.model.operators import OperatorLike
from rpc_plugin.model.problem import Problem, checked_problem
from rpc_plugin.model.task import AverageProblem
from rpc_plugin.quantities.loe.question import CircuitQuestion
from rpc_plugin.quantities.loe.sampled import Sampler
from rpc_plugin.quantities.reduction import Reducer
from rpc_plugin.recognition.circuits import NotClassicalError, classical_circuit
from rpc_plugin.sampling.budget import Budget
from rpc_plugin.support import arguments

ROWS = 20
"""The steps that the table of a long file shows."""

_MAX_STEPS, _LEAST_MAX_STEPS = 1000, 40
_LAYER_ENTRIES = 2**18
_MAX_CANDIDATES, _MAX_TRIALS = 1000, 24
_TRIAL_WORK = 1e7


def brickwork_problem(
    average: AverageProblem, operator: OperatorLike, steps: int, seed: int
) -> Problem:
    """The middle of one brickwork of the ensemble, with ``operator`` as the user gave it.

    A seed gives other gates on a chain of another length, so the length follows from q alone. Only
    t sites on each side of the cut matter after t steps, so the ends play no part.
    """
    task, q = average.task, average.task.q
    most = min(_MAX_STEPS, max(_LEAST_MAX_STEPS, _LAYER_ENTRIES // q**2))
    steps, half = arguments.integer("steps", steps, 1, most), most // 2 * 2 + 2
    gates = None if task.gates == "uniform" else average.ensemble.gate_set
    options: dict[str, Any] = {"phased": task.phased, "gates": gates, "repeat": task.repeat}
    circuit = brickwork(2 * half, steps, q, seed=seed, periodic=False, **options)
    # The last gate on the operator lies across the cut.
    sites = (half - 1, half) if len(average.operator) > q else half - 1
    return checked_problem(circuit, operator, sites, range(half))


def sites_in_use(circuit: Circuit) -> list[int]:
    """The sites that some gate joins to another."""
    wiring = wiring_of(circuit)
    widths = np.diff(wiring.starts)
    return np.unique(wiring.sites[np.repeat(widths > 1, widths)]).tolist()


def file_problem(
    circuit: Circuit, operator: OperatorLike, site: list[int] | None, region: list[int] | None
) -> tuple[Problem, list[int]]:
    """The problem and its region, which is by default the first half of the sites in use.

    The site is by default the region's last in use. If the region is a default too, and the LOE
    stays 0 there, as it does on a control, it is the nearest site at which the last step has some.
    """
    used = sites_in_use(circuit) or list(range(circuit.n_sites))
    side = region or used[: max(1, len(used) // 2)]
    last = max(set(side).intersection(used) or side)
    problem = checked_problem(circuit, operator, last if site is None else site, side)
    if site is None and region is None:
        problem = replace(problem, sites=(_entangling_site(problem, used),))
    return problem, side


def _entangling_site(problem: Problem, used: list[int]) -> int:
    """The problem's site, or if its LOE stays 0, the nearest site in use whose LOE does not."""
    reducer, last = Reducer(problem), problem.circuit.n_steps
    steps = spread_steps(reducer, last, min(last, ROWS))
    trial = CircuitQuestion(reducer, steps=last, budget=Budget(0.05, _TRIAL_WORK))
    if not reducer.ends_classical or any(_entangles(trial.upto(step)) for step in steps[::-1]):
        return problem.sites[0]
    with contextlib.suppress(NotClassicalError):
        problem = replace(problem, circuit=classical_circuit(problem.circuit))
        trial = trial.upto(problem.circuit.n_steps)
    nearest = sorted(used, key=lambda site: abs(site - problem.sites[0]))[1:_MAX_CANDIDATES]
    tried = (replace(trial, reducer=Reducer(replace(problem, sites=(s,)))) for s in nearest)
    spreading = itertools.islice((one for one in tried if not one.written.is_product), _MAX_TRIALS)
    return next((one.reducer.problem for one in spreading if _entangles(one)), problem).sites[0]


def _entangles(question: CircuitQuestion) -> bool:
    """Whether a short run finds a purity below 1. Its seed is fixed, so that the default is too."""
    if not Sampler().supports(question):
        return False
    result = Sampler().run(question)
    return result.purity + 3 * result.stderr < 1


def idle_note(problem: Problem) -> str | None:
    """Why the LOE is 0 at every step, if the site or one side of the cut is not in use."""
    used = sites_in_use(problem.circuit)
    if len(problem.sites) > 1:
        return None
    if problem.sites[0] not in used:
        return f"site {problem.sites[0]} is idle, as no gate joins it to another, so its LOE is 0"
    if len({site in problem.region for site in used}) == 1:
        return "one side of the cut is idle, as no gate joins it to the other, so the LOE is 0"
    return None


def spread_steps(reducer: Reducer, last: int, count: int) -> list[int]:
    """``count`` steps up to ``last``, evenly spread, and moved to steps that can be sampled."""
    even = [last * k // count for k in range(1, count)]
    closed = [step for step in reducer.closed_steps if step < last]
    if len(closed) < count or not reducer.ends_classical:
        return [*even, last]
    chosen = [closed.pop(int(np.abs(np.array(closed) - step).argmin())) for step in even]
    return [*sorted(chosen), last]
