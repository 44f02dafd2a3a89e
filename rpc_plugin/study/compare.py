"""Exact beside sampled LOE, step by step: the main job."""

from __future__ import annotations

import contextlib
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from rpc_plugin.automaton.gate_arrays import NotClassicalError
from rpc_plugin.loe.ensemble import purity_without_gates
from rpc_plugin.loe.exact import CHEAP_WORK, exact_result, is_cheap
from rpc_plugin.loe.reduction import Reduced, Reducer, reduce_as_written
from rpc_plugin.loe.sampled import sampled_average_loe, sampled_result
from rpc_plugin.loe.stabilizer import stabilizer_result
from rpc_plugin.model.clifford import NotCliffordError
from rpc_plugin.model.results import SampledLOE, second_entropy
from rpc_plugin.model.task import Ensemble
from rpc_plugin.sampling.budget import Budget
from rpc_plugin.study.questions import idle_note
from rpc_plugin.support.limits import TooLargeError
from rpc_plugin.theory.average import average_work, exact_average_loe
from rpc_plugin.theory.large_q import large_q_loe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INSIDE = (
    "the operator's site is inside a compiled Toffoli, or another superposition that later steps "
    "undo, so there is no sampled value"
)


@dataclass(frozen=True)
class Comparison:
    """The purity by each method that reaches this step. ``note`` says why one did not."""

    steps: int
    exact: float | None
    sampled: SampledLOE | None
    large_q: float | None = None
    note: str | None = None

    @property
    def deviation(self) -> float | None:
        """Sampled less exact, in standard errors."""
        if self.exact is None or self.sampled is None:
            return None
        return (self.sampled.purity - self.exact) / (self.sampled.stderr or 1.0)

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


def compare_average(
    q: int,
    operator: str,
    steps: Sequence[int],
    phased: bool,
    rel_error: float,
    max_work: float,
    seed: int,
) -> Iterator[Comparison]:
    """One row for each of the ensemble's steps, with the large-q law where there is one."""
    # Refuse the last step before the first is run.
    purity_without_gates(Ensemble.checked(q, operator, steps[-1], phased=phased))
    for t in steps:
        exact = law = None
        if average_work(q, operator, t, phased=phased) <= 2 * CHEAP_WORK:
            with contextlib.suppress(TooLargeError):
                exact = exact_average_loe(q, operator, t, phased=phased).purity
        with contextlib.suppress(ValueError):
            law = large_q_loe(q, operator, t).purity
        sampled = sampled_average_loe(
            q, operator, t, phased=phased, rel_error=rel_error, max_work=max_work, seed=seed
        )
        yield Comparison(t, exact, sampled, law)


def comparison_figure(rows: list[Comparison], title: str) -> Figure:
    """Entropy against time, above the deviations."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(5.6, 4.8), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    sampled = [(row.steps, row.sampled) for row in rows if row.sampled]
    hollow = {"marker": "o", "markersize": 9, "fillstyle": "none", "linestyle": ""}
    series: list[tuple[str, list[tuple[int, float]], dict[str, Any]]] = [
        (
            "exact",
            [(r.steps, second_entropy(r.exact)) for r in rows if r.exact],
            {"color": "#D55E00", **hollow},
        ),
        (
            "large-q law",
            [(r.steps, second_entropy(r.large_q)) for r in rows if r.large_q],
            {"color": "0.4", "linestyle": "--"},
        ),
        (
            "lower bound",
            [(steps, s.entropy_lower_bound) for steps, s in sampled if not s.resolved],
            {"color": "#0072B2", "marker": "^", "fillstyle": "none", "linestyle": ""},
        ),
    ]
    for label, points, style in series:
        if points:
            top.plot(*zip(*points, strict=True), label=label, **style)
    if resolved := [(steps, s.entropy(), s.entropy_stderr) for steps, s in sampled if s.resolved]:
        top.errorbar(
            *zip(*resolved, strict=True), fmt=".", capsize=2, color="#0072B2", label="sampled"
        )
    top.set_title(textwrap.fill(title, 64), parse_math=False, fontsize="medium")
    top.set_ylabel("$S_2$ (nats)")
    if top.lines:
        top.legend(frameon=False)
    compared = [row for row in rows if row.deviation is not None]
    bottom.axhspan(-2, 2, color="0.92")
    bottom.plot([r.steps for r in compared], [r.deviation for r in compared], ".", color="black")
    bottom.set(xlabel="steps", ylabel="sampled − exact\n(standard errors)")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
