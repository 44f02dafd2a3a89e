"""Exact beside sampled LOE, step by step: the main job."""

from __future__ import annotations

import contextlib
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rpc_plugin.automaton.gate_arrays import NotClassicalError
from rpc_plugin.loe.ensemble import purity_without_gates
from rpc_plugin.loe.exact import CHEAP_WORK, exact_result, is_cheap
from rpc_plugin.loe.reduction import reduce
from rpc_plugin.loe.sampled import sampled_average_loe, sampled_result
from rpc_plugin.loe.stabilizer import stabilizer_result
from rpc_plugin.model.clifford import NotCliffordError
from rpc_plugin.model.problem import Problem
from rpc_plugin.model.results import SampledLOE, second_entropy
from rpc_plugin.model.task import Ensemble
from rpc_plugin.sampling.budget import Budget
from rpc_plugin.support.limits import TooLargeError
from rpc_plugin.theory.average import average_work, exact_average_loe
from rpc_plugin.theory.large_q import large_q_loe

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    problem: Problem, rel_error: float, max_work: float, seed: int
) -> Iterator[Comparison]:
    """One row for each step. Where the automaton cannot run, exact LOE goes as far as it fits."""
    budget = Budget.checked(rel_error, max_work, None, None, None)
    for steps in range(1, problem.circuit.n_steps + 1):
        reduced = reduce(problem.upto(steps))
        exact = sampled = note = None
        try:
            sampled = sampled_result(reduced, budget, seed)
        except NotClassicalError as error:
            note = str(error)
        with contextlib.suppress(NotCliffordError):
            exact = stabilizer_result(reduced).purity
        if exact is None and (sampled is None or is_cheap(reduced)):
            try:
                exact = exact_result(reduced).purity
            except TooLargeError:
                note = f"{note}, but at this size it does not fit in memory"
        yield Comparison(steps, exact, sampled, note=note)


def compare_average(
    q: int, operator: str, steps: int, phased: bool, rel_error: float, max_work: float, seed: int
) -> Iterator[Comparison]:
    """One row for each step of the ensemble, with the large-q law where there is one."""
    # Refuse the last step before the first is run.
    purity_without_gates(Ensemble.checked(q, operator, steps, phased=phased))
    for t in range(1, steps + 1):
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
