"""What ``compare`` asks about when it is not told: the circuit, the site, the cut and the steps."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from rpc_plugin.automaton.gate_arrays import NotClassicalError, classical_circuit
from rpc_plugin.loe.reduction import Reducer, reduce_as_written
from rpc_plugin.model.brickwork import brickwork
from rpc_plugin.model.circuit import Circuit, wiring_of
from rpc_plugin.model.problem import Problem, pose
from rpc_plugin.support import arguments

_MAX_STEPS, _LEAST_MAX_STEPS = 1000, 40
_LAYER_ENTRIES = 2**18
_MAX_CANDIDATES = 1000


def brickwork_problem(
    q: int, operator: str, steps: int, phased: bool, seed: int
) -> tuple[Problem, str]:
    """The middle of a random brickwork, and the words that give it in Python.

    A seed gives other gates on a chain of another length, so the length follows from q alone. Only
    t sites on each side of the cut matter after t steps, so the ends play no part.
    """
    most = min(_MAX_STEPS, max(_LEAST_MAX_STEPS, _LAYER_ENTRIES // arguments.dimension(q) ** 2))
    steps, half = arguments.integer("steps", steps, 1, most), most // 2 * 2 + 2
    circuit = brickwork(2 * half, steps, q, seed=seed, phased=phased, periodic=False)
    options = f"seed={seed}, {'phased=True, ' * phased}periodic=False"
    call = f"rpc.brickwork({2 * half}, {steps}, {q}, {options})"
    # The last gate on the operator lies across the cut.
    problem = pose(circuit, operator, half - 1, range(half))
    return problem, f"{call}, site {half - 1}, region range({half})"


def sites_in_use(circuit: Circuit) -> list[int]:
    """The sites that some gate joins to another."""
    wiring = wiring_of(circuit)
    widths = np.diff(wiring.starts)
    return np.unique(wiring.sites[np.repeat(widths > 1, widths)]).tolist()


def file_problem(
    circuit: Circuit, operator: str, site: int | None, region: list[int] | None
) -> tuple[Problem, list[int]]:
    """The problem and its region, which is by default the first half of the sites in use.

    The site is by default the region's last in use. If the region is a default too, and the
    operator does not spread across the cut from there, it is the nearest from which it does.
    """
    used = sites_in_use(circuit) or list(range(circuit.n_sites))
    side = region or used[: max(1, len(used) // 2)]
    last = max(set(side).intersection(used) or side)
    problem = pose(circuit, operator, last if site is None else site, side)
    if site is None and region is None:
        problem = replace(problem, site=_spreading_site(problem, used))
    return problem, side


def _spreading_site(problem: Problem, used: list[int]) -> int:
    if not Reducer(problem).upto(problem.circuit.n_steps).is_product:
        return problem.site
    with contextlib.suppress(NotClassicalError):
        problem = replace(problem, circuit=classical_circuit(problem.circuit))
    nearest = sorted(used, key=lambda site: abs(site - problem.site))[1:_MAX_CANDIDATES]
    spreading = (s for s in nearest if not reduce_as_written(replace(problem, site=s)).is_product)
    return next(spreading, problem.site)


def idle_note(problem: Problem) -> str | None:
    """Why the LOE is 0 at every step, if the site or one side of the cut is not in use."""
    used = sites_in_use(problem.circuit)
    if problem.site not in used:
        return f"site {problem.site} is idle, as no gate joins it to another, so its LOE is 0"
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
