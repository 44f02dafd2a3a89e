"""Exact beside sampled LOE, step by step: the main job."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rpc_plugin.model.results import ContractedLOE, Result, SampledLOE
from rpc_plugin.quantities.loe import average, circuit
from rpc_plugin.quantities.loe.average import AverageQuestion, ContractedAverage
from rpc_plugin.quantities.loe.question import CircuitQuestion
from rpc_plugin.quantities.methods import CHEAP_WORK, answer, named, solve, soonest_first
from rpc_plugin.recognition.circuits import NotClassicalError
from rpc_plugin.sampling.budget import Budget
from rpc_plugin.study.questions import idle_note
from rpc_plugin.support.limits import RefusalError, TooLargeError

_INSIDE = (
    "the operator's site is inside a compiled Toffoli, or another superposition that later steps "
    "undo, so there is no sampled value"
)
_UNCONTRACTED = "the contraction does not converge within --max-work, so it gives no value"
_FIRST_REACHES = 4, 8
"""Short contractions come first, so that the first rows do not wait for the last."""


@dataclass(frozen=True)
class Comparison:
    """The result of each method that reaches this step. ``note`` says why one did not.

    ``contracted`` is there only if it converged.
    """

    steps: int
    exact: Result | None
    sampled: SampledLOE | None
    large_q: Result | None = None
    note: str | None = None
    contracted: ContractedLOE | None = None

    def deviation(self, method: str) -> float | None:
        """The sampled purity less the exact or the contracted one, over their combined error."""
        if (other := getattr(self, method)) is None or self.sampled is None:
            return None
        error = math.hypot(self.sampled.stderr, other.stderr)
        return float(self.sampled.purity - other.purity) / (error or 1.0)

    @property
    def reference(self) -> str | None:
        """The best method to hold the sampled value to, if there are both."""
        return next((m for m in ("exact", "contracted") if self.deviation(m) is not None), None)

    def as_dict(self) -> dict[str, Any]:
        """The row as ``--json`` prints it."""
        sampled = self.sampled
        fields = ("stderr", "resolved", "converged", "entropy_lower_bound", "samples", "seed")
        return {
            "steps": self.steps,
            "exact": self.exact and self.exact.purity,
            "sampled": sampled and sampled.purity,
            **{name: getattr(sampled, name, None) for name in fields},
            "deviation": self.deviation("exact"),
            "contracted": self.contracted and self.contracted.purity,
            "contracted_stderr": self.contracted and self.contracted.stderr,
            "contracted_deviation": self.deviation("contracted"),
            "large_q": self.large_q and self.large_q.purity,
            "note": self.note,
        }


def compare_circuit(question: CircuitQuestion, steps: Sequence[int]) -> Iterator[Comparison]:
    """One row for each of the steps. A step that adds no gate that matters repeats the last row."""
    idle, latest, row = idle_note(question.reducer.problem), None, None
    for asked in map(question.upto, steps):
        if not (row and row.sampled and latest and asked.reduced.is_same(latest.reduced)):
            latest, row = asked, _circuit_row(asked)
        yield replace(row, steps=asked.steps, note=row.note or idle)


def _circuit_row(question: CircuitQuestion) -> Comparison:
    """The exact value is given while it is quick, or as far as it fits once sampling has ended."""
    sampled = note = None
    try:
        sampled = solve(named(circuit.METHODS, "sampled"), question)
    except NotClassicalError as error:
        reducer = question.reducer
        resumes = reducer.ends_classical or max(reducer.closed_steps, default=0) > question.steps
        note = _INSIDE if resumes else error.reason
    exact_methods = [m for m in named(circuit.METHODS, "auto") if "sampled" not in m.names]
    best, has_ended = (
        next(soonest_first(exact_methods, question, []), None),
        note not in (None, _INSIDE),
    )
    if best and (has_ended or best.cost(question) <= CHEAP_WORK):
        return Comparison(question.steps, best.run(question), sampled, note=note)
    if has_ended:
        note = f"{note}, and at this size exact LOE does not fit in memory"
    return Comparison(question.steps, None, sampled, note=note)


def average_columns(question: AverageQuestion) -> list[str]:
    """The fields of a row that the theory can fill. It holds only for fresh uniform gates."""
    first = replace(question.upto(1), budget=Budget())
    names = "exact", "contracted", "large-q"
    return [n.replace("-", "_") for n in names if named(average.METHODS, n)[0].supports(first)]


def compare_average(question: AverageQuestion, steps: Sequence[int]) -> Iterator[Comparison]:
    """One row for each of the steps."""
    # Refuse the last step before the first is run.
    named(average.METHODS, "sampled")[0].check(question.upto(steps[-1]))
    columns, contraction = average_columns(question), _contracted(question, steps)
    for asked in map(question.upto, steps):
        sampled, exact = answer(average.METHODS, "sampled", asked), None
        with contextlib.suppress(RefusalError):
            exact = solve(named(average.METHODS, "exact"), replace(asked, most_work=2 * CHEAP_WORK))
        law = answer(average.METHODS, "large-q", asked) if "large_q" in columns else None
        contracted = next(contraction) if "contracted" in columns else None
        note = _UNCONTRACTED if "contracted" in columns and contracted is None else None
        yield Comparison(asked.steps, exact, sampled, law, note, contracted)


def _contracted(question: AverageQuestion, steps: Sequence[int]) -> Iterator[ContractedLOE | None]:
    """The converged value at each step, or None. A contraction gives all steps up to its last.

    Its target is a tenth of the sampler's, so that it can serve as the sampler's referee.
    """
    budget = replace(question.budget, rel_error=(question.budget.rel_error or 1) / 10)
    question, series, is_stuck = replace(question, budget=budget), list[ContractedLOE](), False
    for t in steps:
        if t > len(series) and not is_stuck:
            goal = reach = min(steps[-1], next((k for k in _FIRST_REACHES if k >= t), steps[-1]))
            while reach >= t > len(series):
                try:
                    series = ContractedAverage().results(question.upto(reach), every_step=True)
                except TooLargeError:  # It is raised at once.
                    reach = 3 * reach // 4
            is_stuck = reach < goal or not series[-1].converged
        yield series[t - 1] if t <= len(series) and series[t - 1].converged else None
