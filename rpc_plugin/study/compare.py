"""Exact beside sampled LOE, step by step: the main job."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rpc_plugin.model.clifford import NotCliffordError
from rpc_plugin.model.operators import OperatorLike
from rpc_plugin.model.results import SampledLOE
from rpc_plugin.model.task import Ensemble
from rpc_plugin.quantities.loe.ensemble import purity_without_gates
from rpc_plugin.quantities.loe.exact import CHEAP_WORK, exact_result, is_cheap
from rpc_plugin.quantities.loe.sampled import sampled_average_loe, sampled_result
from rpc_plugin.quantities.loe.stabilizer import stabilizer_result
from rpc_plugin.quantities.reduction import Reduced, Reducer, reduce_as_written
from rpc_plugin.recognition.circuits import NotClassicalError
from rpc_plugin.sampling.budget import Budget
from rpc_plugin.study.questions import idle_note
from rpc_plugin.support.limits import TooLargeError
from rpc_plugin.theory.average import average_work, exact_average_loe
from rpc_plugin.theory.closed_forms import large_q_loe
from rpc_plugin.theory.contraction.loe import ContractedLOE, contracted_average_series

_INSIDE = (
    "the operator's site is inside a compiled Toffoli, or another superposition that later steps "
    "undo, so there is no sampled value"
)
_UNCONTRACTED = "the contraction does not converge within --max-work, so it gives no value"
_FIRST_REACHES = 4, 8
"""Short contractions come first, so that the first rows do not wait for the last."""


@dataclass(frozen=True)
class Comparison:
    """The purity by each method that reaches this step. ``note`` says why one did not.

    ``contracted`` is there only if it converged.
    """

    steps: int
    exact: float | None
    sampled: SampledLOE | None
    large_q: float | None = None
    note: str | None = None
    contracted: ContractedLOE | None = None

    @property
    def deviation(self) -> float | None:
        """Sampled less exact, in standard errors."""
        if self.exact is None or self.sampled is None:
            return None
        return (self.sampled.purity - self.exact) / (self.sampled.stderr or 1.0)

    @property
    def contracted_deviation(self) -> float | None:
        """Sampled less contracted, in their combined error."""
        if self.contracted is None or self.sampled is None:
            return None
        error = math.hypot(self.sampled.stderr, self.contracted.stderr)
        return (self.sampled.purity - self.contracted.purity) / (error or 1.0)

    @property
    def reference(self) -> str | None:
        """The best method to hold the sampled value to, if there are both."""
        if self.deviation is not None:
            return "exact"
        return None if self.contracted_deviation is None else "contracted"

    def as_dict(self) -> dict[str, Any]:
        """The row as ``--json`` prints it."""
        sampled = self.sampled
        fields = ("stderr", "resolved", "converged", "entropy_lower_bound", "samples", "seed")
        return {
            "steps": self.steps,
            "exact": self.exact,
            "sampled": sampled and sampled.purity,
            **{name: getattr(sampled, name, None) for name in fields},
            "deviation": self.deviation,
            "contracted": self.contracted and self.contracted.purity,
            "contracted_stderr": self.contracted and self.contracted.stderr,
            "contracted_deviation": self.contracted_deviation,
            "large_q": self.large_q,
            "note": self.note,
        }


def compare_circuit(
    reducer: Reducer, steps: Sequence[int], rel_error: float, max_work: float, seed: int
) -> Iterator[Comparison]:
    """One row for each of the steps.

    Once the automaton can run no more of them, exact LOE goes as far as it fits in memory.
    """
    budget = Budget.checked(rel_error, max_work, None, None, None)
    idle = idle_note(reducer.problem)
    latest: tuple[Reduced, Comparison] | None = None
    for step in steps:
        written = reduce_as_written(reducer.problem.upto(step))
        reduced = reducer.upto(step, written)
        if latest is None or latest[1].sampled is None or not reduced.is_same(latest[0]):
            latest = reduced, _circuit_row(reducer, step, written, reduced, budget, seed)
        yield replace(latest[1], steps=step, note=latest[1].note or idle)


def _circuit_row(
    reducer: Reducer, step: int, written: Reduced, reduced: Reduced, budget: Budget, seed: int
) -> Comparison:
    exact = sampled = note = None
    try:
        sampled = sampled_result(reduced, budget, seed)
    except NotClassicalError as error:
        resumes = reducer.ends_classical or max(reducer.closed_steps, default=0) > step
        note = _INSIDE if resumes else str(error)
    for form in dict.fromkeys([written, reduced]):
        with contextlib.suppress(NotCliffordError):
            exact = exact or stabilizer_result(form).purity
    if exact is None and (note not in (None, _INSIDE) or is_cheap(reduced)):
        try:
            exact = exact_result(reduced).purity
        except TooLargeError as error:
            note = f"{note}, but at this size it does not fit in memory" if note else str(error)
    return Comparison(step, exact, sampled, note=note)


def average_methods(ensemble: Ensemble, operator: OperatorLike) -> list[str]:
    """The fields of a row that the theory can fill. It holds only for fresh uniform gates."""
    if not ensemble.is_uniform:
        return []
    methods = ["exact"]
    with contextlib.suppress(TooLargeError):
        contracted_average_series(ensemble.task.q, operator, 1, phased=ensemble.task.phased)
        methods.append("contracted")
    with contextlib.suppress(ValueError):
        large_q_loe(ensemble.task.q, operator, 1)
        methods.append("large_q")
    return methods


def compare_average(
    ensemble: Ensemble,
    operator: OperatorLike,
    steps: Sequence[int],
    rel_error: float,
    max_work: float,
    seed: int,
) -> Iterator[Comparison]:
    """One row for each of the steps. ``ensemble`` is at the last, and ``operator`` is as given."""
    # Refuse the last step before the first is run.
    purity_without_gates(ensemble)
    q, phased, methods = ensemble.task.q, ensemble.task.phased, average_methods(ensemble, operator)
    series = _contracted(ensemble, operator, steps, rel_error / 10, max_work)
    for t in steps:
        sampled = sampled_average_loe(
            q,
            operator,
            t,
            phased=phased,
            gates=ensemble.gates,
            repeat=ensemble.task.repeat,
            rel_error=rel_error,
            max_work=max_work,
            seed=seed,
        )
        exact = None
        if "exact" in methods and average_work(q, operator, t, phased=phased) <= 2 * CHEAP_WORK:
            with contextlib.suppress(TooLargeError):
                exact = exact_average_loe(q, operator, t, phased=phased).purity
        law = large_q_loe(q, operator, t).purity if "large_q" in methods else None
        contracted = next(series) if "contracted" in methods else None
        note = _UNCONTRACTED if "contracted" in methods and contracted is None else None
        yield Comparison(t, exact, sampled, law, note, contracted)


def _contracted(
    ensemble: Ensemble,
    operator: OperatorLike,
    steps: Sequence[int],
    rel_error: float,
    max_work: float,
) -> Iterator[ContractedLOE | None]:
    """The converged value at each step, or None. A contraction gives all steps up to its last."""
    task, series, is_stuck = ensemble.task, list[ContractedLOE](), False
    for t in steps:
        if t > len(series) and not is_stuck:
            goal = reach = min(steps[-1], next((k for k in _FIRST_REACHES if k >= t), steps[-1]))
            while reach >= t > len(series):
                try:
                    series = contracted_average_series(
                        task.q,
                        operator,
                        reach,
                        phased=task.phased,
                        rel_error=rel_error,
                        max_work=max_work,
                    )
                except TooLargeError:  # It is raised at once.
                    reach = 3 * reach // 4
            is_stuck = reach < goal or not series[-1].converged
        yield series[t - 1] if t <= len(series) and series[t - 1].converged else None
