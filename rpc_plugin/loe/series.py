"""A circuit's LOE against time."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from typing import Any

from rpc_plugin.automaton.gate_arrays import NotClassicalError
from rpc_plugin.loe.exact import exact_result, is_cheap
from rpc_plugin.loe.reduction import reduce
from rpc_plugin.loe.sampled import sampled_result
from rpc_plugin.loe.stabilizer import stabilizer_result
from rpc_plugin.loe.stabilizer_series import stabilizer_series
from rpc_plugin.model.adapters import CircuitLike
from rpc_plugin.model.clifford import NotCliffordError
from rpc_plugin.model.operators import OperatorLike
from rpc_plugin.model.problem import Problem, pose
from rpc_plugin.model.results import ExactLOE, SampledLOE
from rpc_plugin.sampling.budget import Budget
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed

_METHODS = ("auto", "exact", "grid", "statevector", "stabilizer", "sampled", "four-copy")


def loe_series(
    circuit: CircuitLike,
    operator: OperatorLike,
    site: Any,
    region: Iterable[Any],
    *,
    method: str = "auto",
    rel_error: float = 0.02,
    seed: Seed = None,
    max_work: float | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    max_memory: float | None = None,
) -> list[ExactLOE | SampledLOE]:
    """One result for each step: item ``t - 1`` is the LOE of ``circuit.upto(t)``.

    Args:
        method: ``"auto"`` takes stabilizers for a Clifford circuit, else an exact method while that
            takes about a second, and then the sampler. ``"exact"``, ``"grid"`` and
            ``"statevector"`` name ``exact_loe``, ``"stabilizer"`` names ``stabilizer_loe``, and
            ``"sampled"`` and ``"four-copy"`` name ``sampled_loe``.
        rel_error: this and the later options are those of ``sampled_loe``, for each step.

    >>> from rpc_plugin import brickwork
    >>> series = loe_series(brickwork(12, 3, 3, seed=1), "parity", 5, range(6))
    >>> [result.method for result in series]
    ['grid', 'grid', 'grid']
    """
    method = arguments.choice("method", method, _METHODS)
    limits = rel_error, max_work, max_samples, max_seconds, max_memory
    Budget.checked(*limits)
    seed = arguments.resolve_seed(seed)
    problem = pose(circuit, operator, site, region)
    clifford = method in ("auto", "stabilizer")
    known = stabilizer_series(problem) if clifford else [None] * problem.circuit.n_steps
    # The last step goes first: if it must be refused, no time is lost on the others.
    return [
        known[steps - 1] or _result(problem.upto(steps), method, Budget.checked(*limits), seed)
        for steps in range(problem.circuit.n_steps, 0, -1)
    ][::-1]


def _result(problem: Problem, method: str, budget: Budget, seed: int) -> ExactLOE | SampledLOE:
    reduced = reduce(problem)
    if method == "stabilizer":
        return stabilizer_result(reduced)
    if method == "auto":
        with contextlib.suppress(NotCliffordError):
            return stabilizer_result(reduced)
    if method in ("sampled", "four-copy"):
        return sampled_result(reduced, budget, seed, method == "four-copy")
    if method == "auto" and not is_cheap(reduced):
        with contextlib.suppress(NotClassicalError):
            return sampled_result(reduced, budget, seed)
    return exact_result(reduced, "auto" if method == "exact" else method)
