"""A circuit's LOE against time."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from rpc_plugin.model.adapters import CircuitLike
from rpc_plugin.model.clifford import NotCliffordError
from rpc_plugin.model.operators import OperatorLike
from rpc_plugin.model.problem import checked_problem
from rpc_plugin.model.results import ExactLOE, SampledLOE
from rpc_plugin.model.series import LOESeries
from rpc_plugin.quantities.loe.exact import (
    exact_result,
    is_cheap,
    statevector_bytes,
    statevector_work,
)
from rpc_plugin.quantities.loe.sampled import sampled_result
from rpc_plugin.quantities.loe.stabilizer import stabilizer_result, stabilizer_series
from rpc_plugin.quantities.reduction import Reduced, Reducer, reduce_as_written
from rpc_plugin.recognition.circuits import has_dense_gate
from rpc_plugin.sampling.budget import Budget
from rpc_plugin.support import arguments
from rpc_plugin.support.arguments import Seed
from rpc_plugin.support.progress import Progress, reporting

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
    progress: bool | Progress = True,
) -> LOESeries:
    """One result for each step: item ``t - 1`` is the LOE of ``circuit.upto(t)``.

    That is ``S2(t) = −ln Σ p²``, with p the squared Schmidt values of the evolved operator.

    In a compiled classical circuit a step may end inside a Toffoli on the operator's site. The
    automaton cannot run that step, so its item is ``None``, unless the method is ``"exact"`` or
    ``"statevector"``, or is ``"auto"`` and the statevector is quick. The last item is never
    ``None`` for that reason: if that step cannot be run, the call is refused.

    A step that needs the statevector is ``None`` too, with a warning, if it would take more than a
    ``max_work``, ``max_seconds`` or ``max_memory`` that you have named.

    Args:
        circuit, operator, site, region: as in ``exact_loe``.
        method: ``"auto"`` takes stabilizers for a Clifford circuit, else an exact method while that
            takes about a second, and then the sampler. ``"exact"``, ``"grid"`` and
            ``"statevector"`` name ``exact_loe``, ``"stabilizer"`` names ``stabilizer_loe``, and
            ``"sampled"`` and ``"four-copy"`` name ``sampled_loe``.
        rel_error, seed, max_work, max_samples, max_seconds, max_memory: as in ``sampled_loe``,
            for each step.
        progress: whether a long call shows a bar, or a function of (text, done, total).

    Returns:
        A list of ``ExactLOE`` and ``SampledLOE``, which read alike. It shows as a table, and has
        ``to_pandas()`` and ``plot(ax=None, label=None)``, which returns the Matplotlib axes.

    >>> from rpc_plugin import brickwork
    >>> series = loe_series(brickwork(12, 3, 3, seed=1), "parity", 5, range(6))
    >>> [result.method for result in series]
    ['grid', 'grid', 'grid']
    """
    method = arguments.choice("method", method, _METHODS)
    limits = rel_error, max_work, max_samples, max_seconds, max_memory
    Budget.checked(*limits)
    seed = arguments.resolve_seed(seed)
    problem = checked_problem(circuit, operator, site, region)
    clifford = method in ("auto", "stabilizer")
    known = stabilizer_series(problem) if clifford else [None] * problem.circuit.n_steps
    reducer, total = Reducer(problem), problem.circuit.n_steps
    series = LOESeries(known)
    most_work = 1e9 * min(max_work or math.inf, max_seconds or math.inf)
    over_budget = []

    def exact(reduced: Reduced, steps: int, method: str) -> ExactLOE | None:
        if method == "statevector" or (method == "auto" and has_dense_gate(reduced.circuit)):
            size = statevector_bytes(reduced)
            if size > (max_memory or math.inf) or statevector_work(reduced) > most_work:
                over_budget.append(steps)
                return None
        return exact_result(reduced, method)

    with reporting(progress) as report:
        # The last step goes first: if it must be refused, no time is lost on the others.
        for steps in range(total, 0, -1):
            if series[steps - 1] is None:
                report(f"step {steps} of {total}", total - steps, total)
                budget = Budget.checked(*limits)
                series[steps - 1] = _result(reducer, steps, method, budget, seed, exact)
    if over_budget:
        warnings.warn(
            f"{len(over_budget)} of {total} steps have no value, the first at {over_budget[-1]}: "
            "their statevector would exceed max_work, max_seconds or max_memory",
            stacklevel=2,
        )
    return series


def _result(
    reducer: Reducer,
    steps: int,
    method: str,
    budget: Budget,
    seed: int,
    exact: Callable[[Reduced, int, str], ExactLOE | None],
) -> ExactLOE | SampledLOE | None:
    written = reduce_as_written(reducer.problem.upto(steps))
    if method == "stabilizer":
        return stabilizer_result(written)
    if method == "statevector":
        return exact(written, steps, method)
    if method == "auto":
        with contextlib.suppress(NotCliffordError):
            return stabilizer_result(written)
    reduced = reducer.upto(steps, written)
    dense = has_dense_gate(reduced.circuit)
    if method == "exact" or (method == "auto" and is_cheap(reduced)):
        return exact(reduced, steps, "auto")
    if dense and reducer.ends_classical:
        return None
    if method == "grid" or (method == "auto" and dense):
        return exact(reduced, steps, method)
    return sampled_result(reduced, budget, seed, method == "four-copy", progress=False)
