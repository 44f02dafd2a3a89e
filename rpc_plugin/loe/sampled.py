"""LOE by sampling closed rectangles on random grids, for one circuit or for the ensemble."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from rpc_plugin.grid.estimator import Sampler, grid_memory, shape_of
from rpc_plugin.grid.experiment import Experiment
from rpc_plugin.grid.sizing import choose_side
from rpc_plugin.loe.ensemble import Ensemble
from rpc_plugin.loe.reduction import Reduced, reduce
from rpc_plugin.model.adapters import CircuitLike
from rpc_plugin.model.operators import OperatorLike
from rpc_plugin.model.problem import pose
from rpc_plugin.model.results import SampledLOE
from rpc_plugin.sampling.budget import Budget, estimate, product_result
from rpc_plugin.sampling.tally import MIN_SAMPLES
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed

_METHODS = ("grid", "four-copy")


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
) -> SampledLOE:
    """An unbiased estimate of the purity that ``exact_loe`` defines, for a circuit of any size.

    Each sample runs a grid of random inputs through the automaton. The error bar comes from the
    scatter between grids. The run ends at ``rel_error`` or at a limit: see ``converged``.

    Args:
        method: ``"grid"`` picks the grid's size. ``"four-copy"`` is the 2 × 2 grid of
            arXiv:2508.10890, as a reference.
        max_work: the budget, in about seconds of one core. It is counted and not timed, so a seed
            fixes the result. The default is 120, or no limit if ``max_seconds`` is given.
        max_samples: the most grids.
        max_seconds: a limit on the clock time. A seed then does not fix the result.
        max_memory: the most bytes for all threads' grids. The default allows 1 GiB a thread.

    >>> from rpc_plugin import brickwork, exact_loe
    >>> question = brickwork(16, 3, 3, seed=1), "shift", 7, range(8)
    >>> sampled = sampled_loe(*question, seed=1)
    >>> abs(sampled.purity - exact_loe(*question).purity) < 3 * sampled.stderr
    True
    """
    budget = Budget.checked(rel_error, max_work, max_samples, max_seconds, max_memory)
    four_copy = arguments.choice("method", method, _METHODS) == "four-copy"
    seed = arguments.resolve_seed(seed)
    return sampled_result(reduce(pose(circuit, operator, site, region)), budget, seed, four_copy)


def sampled_result(
    reduced: Reduced, budget: Budget, seed: int, four_copy: bool = False
) -> SampledLOE:
    """``sampled_loe`` for checked arguments."""
    if reduced.is_product:
        return product_result(seed)
    experiment = Experiment.of_circuit(reduced)
    # With no scatter between circuits, the best grid lets the fewest samples meet the target.
    noise = min(max(budget.rel_error * math.sqrt(MIN_SAMPLES) / 2, 0.05), 0.4)
    side = 2 if four_copy else choose_side(experiment, noise, budget.sample_work, budget.memory)
    sampler = Sampler(experiment, shape_of(experiment, side), grid_memory(budget.memory))
    return estimate(sampler, budget, seed)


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
) -> SampledLOE:
    """An unbiased estimate of the mean purity over random brickworks, with a new circuit a grid.

    Its ``entropy()`` is the annealed one, ``−ln(mean purity)``. The options from ``rel_error`` on
    are those of ``sampled_loe``.

    Args:
        offset: how many sites the cut lies right of the middle of the operator's last gate.
        phased: give each gate uniformly random phases.
        n_sites: the length of a ring, whose region is the half left of the cut. By default the
            chain is infinite.

    >>> result = sampled_average_loe(3, "parity", 1, seed=1)
    >>> result.converged, abs(result.purity - 17 / 28) < 3 * result.stderr
    (True, True)
    """
    budget = Budget.checked(rel_error, max_work, max_samples, max_seconds, max_memory)
    four_copy = arguments.choice("method", method, _METHODS) == "four-copy"
    seed = arguments.resolve_seed(seed)
    ensemble = Ensemble(q, operator, steps, offset, phased, n_sites)
    if ensemble.is_product:
        return product_result(seed)
    side = 2 if four_copy else ensemble.choose_side(budget.memory, max_work=budget.sample_work)
    return estimate(ensemble.sampler(side, budget.memory), budget, seed)
