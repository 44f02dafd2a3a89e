"""LOE by sampling closed rectangles on random grids, for one circuit or for the ensemble."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from rpc_plugin.grid.sizing import Pilot, circuit_grid, ensemble_grid
from rpc_plugin.model.adapters import CircuitLike
from rpc_plugin.model.gate_set import GatesLike
from rpc_plugin.model.operators import OperatorLike
from rpc_plugin.model.problem import checked_problem
from rpc_plugin.model.results import SampledLOE, unsampled
from rpc_plugin.model.task import Ensemble
from rpc_plugin.quantities.loe.ensemble import ensemble_layout, purity_without_gates
from rpc_plugin.quantities.loe.exact import circuit_layout, exact_result
from rpc_plugin.quantities.reduction import Reduced, reduce
from rpc_plugin.sampling.budget import Budget
from rpc_plugin.sampling.runner import sample
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed
from rpc_plugin.support.progress import Progress

_METHODS = ("sampled", "four-copy", "grid")


def sampled_loe(
    circuit: CircuitLike,
    operator: OperatorLike,
    site: Any,
    region: Iterable[Any],
    *,
    rel_error: float = 0.02,
    seed: Seed = None,
    method: str = "grid",
    max_work: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    max_memory: float | None = None,
    progress: bool | Progress = True,
) -> SampledLOE:
    """An unbiased estimate of the purity ``Σ p²`` of ``exact_loe``, for a circuit of any size.

    Each sample runs a grid of random inputs through the automaton. The error bar comes from the
    scatter between samples. The run ends at ``rel_error`` or at a limit: see ``converged``.

    Args:
        circuit, operator, site, region: as in ``exact_loe``. The gates must be classical, if only
            as a whole.
        rel_error: the relative error of the purity to stop at, which is the error of the entropy.
        seed: an integer, a NumPy generator, or None for a fresh one.
        method: ``"sampled"`` picks the grid's size; ``"grid"`` is another spelling of it.
            ``"four-copy"`` is the 2 × 2 grid of arXiv:2508.10890, as a reference.
        max_work: the budget, in about seconds of one core. It is counted and not timed, so a seed
            fixes the result. The default is 120, or no limit if ``max_seconds`` is given.
        max_samples: the most samples.
        max_seconds: a limit on the clock time. A seed then does not fix the result.
        max_memory: the most bytes for all threads' grids. The default allows 1 GiB a thread.
        progress: whether a long run shows a bar, or a function of (text, work done, work in all).

    Returns:
        A ``SampledLOE``.

    >>> from rpc_plugin import brickwork, exact_loe
    >>> question = brickwork(16, 3, 3, seed=1), "shift", 7, range(8)
    >>> sampled = sampled_loe(*question, seed=1)
    >>> abs(sampled.purity - exact_loe(*question).purity) < 3 * sampled.stderr
    True
    """
    budget = Budget.checked(rel_error, max_work, max_samples, max_seconds, max_memory)
    four_copy = arguments.choice("method", method, _METHODS) == "four-copy"
    seed = arguments.resolve_seed(seed)
    reduced = reduce(checked_problem(circuit, operator, site, region))
    return sampled_result(reduced, budget, seed, four_copy, progress)


def sampled_result(
    reduced: Reduced,
    budget: Budget,
    seed: int,
    four_copy: bool = False,
    progress: bool | Progress = True,
) -> SampledLOE:
    """``sampled_loe`` for checked arguments."""
    if not len(reduced.circuit):
        return unsampled(exact_result(reduced).purity, seed)
    pilot = Pilot(circuit_layout(reduced, with_streams=True), budget.sample_work, budget.memory)
    grid = pilot.at(2) if four_copy else circuit_grid(pilot, budget.rel_error)
    return sample(grid, budget, seed, progress)


def sampled_average_loe(
    q: int,
    operator: OperatorLike,
    steps: int,
    *,
    offset: int = 0,
    phased: bool = False,
    n_sites: int | None = None,
    rel_error: float = 0.02,
    seed: Seed = None,
    method: str = "grid",
    max_work: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    max_memory: float | None = None,
    progress: bool | Progress = True,
    gates: GatesLike = None,
    repeat: str | None = None,
) -> SampledLOE:
    """An unbiased estimate of the mean purity over random brickworks, a new one each sample.

    That is the mean of ``exact_loe(brickwork(n, steps, q, gates=gates, repeat=repeat,
    phased=phased), operator, site, range(site + 1 + offset)).purity`` on a long chain, with an odd
    ``site`` in its middle.

    Args:
        q, steps: the levels of a site, and the number of steps.
        operator: a name or a q × q matrix, on the left output of its last gate. A q² × q² matrix
            is on both outputs, for q up to 16.
        offset: how many sites the cut lies right of the middle of that gate.
        phased, gates, repeat: as in ``brickwork``.
        n_sites: the length of a ring, whose region is the half left of the cut. By default the
            chain is infinite.
        rel_error, seed, method, max_work, max_samples, max_seconds, max_memory, progress: as in
            ``sampled_loe``.

    Returns:
        A ``SampledLOE``. Its ``entropy()`` is the annealed one, ``−ln(mean purity)``.

    >>> result = sampled_average_loe(3, "parity", 1, seed=1)
    >>> result.converged, abs(result.purity - 17 / 28) < 3 * result.stderr
    (True, True)
    """
    budget = Budget.checked(rel_error, max_work, max_samples, max_seconds, max_memory)
    four_copy = arguments.choice("method", method, _METHODS) == "four-copy"
    seed = arguments.resolve_seed(seed)
    ensemble = Ensemble.checked(
        q,
        operator,
        steps,
        offset=offset,
        phased=phased,
        n_sites=n_sites,
        gates=gates,
        repeat=repeat,
    )
    if (purity := purity_without_gates(ensemble)) is not None:
        return unsampled(purity, seed)
    pilot = Pilot(ensemble_layout(ensemble), budget.sample_work, budget.memory)
    return sample(pilot.at(2) if four_copy else ensemble_grid(pilot), budget, seed, progress)
