"""Answer one question after many numbers of steps, by the methods of a table."""

from __future__ import annotations

import math
import warnings
from collections.abc import Container, Mapping, Sequence
from typing import Any, Generic

from rpc_plugin.model.circuit import Circuit, sites_in_use, step_refusal
from rpc_plugin.model.results import Series
from rpc_plugin.quantities.methods import Asked, Method, advised, solve, soonest
from rpc_plugin.support import arguments
from rpc_plugin.support.formatting import as_ranges
from rpc_plugin.support.limits import OverBudgetError, RefusalError, with_advice
from rpc_plugin.support.progress import Progress

_MORE = "raise max_work"


class SeriesSolver(Generic[Asked]):
    """Gives the result at each of the rising ``steps``, and keeps what a pass finds for others."""

    def __init__(
        self, methods: Sequence[Method[Asked]], question: Asked, steps: Sequence[int]
    ) -> None:
        self._question, self._steps = question, steps
        self._passes: dict[Method[Asked], dict[int, Any]] = {method: {} for method in methods}
        self._last_tried: dict[Method[Asked], int] = {}
        for method in (method for method in methods if method.looks_back):
            later = map(question.upto, reversed(steps))
            if last := next((asked for asked in later if soonest(methods, asked) is method), None):
                self._passes[method] = method.series(last, steps)

    def at(self, steps: int) -> Any:
        """The result after so many steps, or the ``RefusalError`` that says why there is none."""
        known = {m: found[steps] for m, found in self._passes.items() if found.get(steps)}
        for result in known.values():
            if getattr(result, "converged", False):
                return result
        # An exact method may do better than a pass that fell short, and a sampler than no value.
        has_value = any(getattr(result, "resolved", False) for result in known.values())
        given_up = {m: t for m, t in self._last_tried.items() if t < steps}
        others = [m for m in self._passes if not (m in known or m in given_up)]
        others = [m for m in others if not (m.samples and has_value)]
        reasons = [f"step {t} is unresolved already" for t in given_up.values()]
        question = self._question.upto(steps)
        try:
            question.budget.require("the series")
            return solve(others, question, self._run, [OverBudgetError(r, _MORE) for r in reasons])
        except RefusalError as refusal:
            # A copy has no traceback, which would keep all the step's arrays alive.
            return next(iter(known.values()), with_advice(refusal, refusal.advice))

    def every_step(self, report: Progress) -> dict[int, Any]:
        """``at`` for each of the steps."""
        found: dict[int, Any] = {}
        for t in self._steps:
            report(f"step {t} of {self._steps[-1]}", len(found), len(self._steps))
            found[t] = self.at(t)
        return found

    def _run(self, method: Method[Asked], question: Asked) -> Any:
        found, t = self._passes[method], question.steps
        if t not in found:
            found |= method.series(question, [s for s in self._steps if s >= t and s not in found])
        if isinstance(result := found.get(t) or method.run(question), RefusalError):
            raise with_advice(result, result.advice)
        given = (found | {t: result}).items()
        if poor := [step for step, each in given if each and method.ends_series(question, each)]:
            self._last_tried[method] = min(poor)
        return result


def require_a_value(
    found: Mapping[int, Any],
    table: Sequence[Method[Asked]],
    tried: Sequence[Method[Asked]],
    question: Asked,
) -> None:
    """Raise the first step's refusal if no step has a value."""
    if found and all(isinstance(result, RefusalError) for result in found.values()):
        raise advised(found[min(found)], table, tried, question.upto(min(found)))


def as_series(found: Mapping[int, Any], notes: Sequence[str] = (), **details: Any) -> Series:
    """The results by step, with None for each refusal. A warning and the table give the reasons.

    Steps whose refusals have the same advice share a sentence, with the reason of the first. The
    ``details`` go to ``Series``.
    """
    gaps: dict[str, list[int]] = {}
    for t, result in sorted(found.items()):
        if isinstance(result, RefusalError):
            gaps.setdefault(result.advice, []).append(t)
    reasons = [
        f"{len(steps)} of {len(found)} steps have no value, the first at {steps[0]}: "
        f"{found[steps[0]]}"
        for steps in gaps.values()
    ]
    if reasons:
        warnings.warn(". ".join(reasons), stacklevel=3)
    results = {t: None if isinstance(r, RefusalError) else r for t, r in sorted(found.items())}
    if unresolved := [t for t, result in results.items() if result and not result.resolved]:
        is_truncated = any(getattr(results[t], "method", "") == "mpo" for t in unresolved)
        advice = "raise the budget" + ", or any max_bond" * is_truncated
        reasons.append(f"Unresolved at steps {as_ranges(unresolved)}: {advice}")
    return Series(results.values(), list(results), notes=[*notes, *reasons], **details)


def known_steps(circuit: Circuit, steps: Any) -> tuple[list[int], dict[int, RefusalError]]:
    """The steps that a user asks for, by default all: those to compute, and why not the others."""
    wanted = arguments.steps(circuit.n_steps if steps is None else steps, circuit.n_steps)
    unknown = {t: why for t in wanted if (why := step_refusal(circuit, t))}
    return [t for t in wanted if t not in unknown], unknown


def most_entropy(circuit: Circuit, region: Container[int], levels: int) -> float:
    """``k·ln(levels)``, where k counts the sites in use on the smaller side of the cut."""
    inside = [site in region for site in sites_in_use(circuit)]
    return min(inside.count(True), inside.count(False)) * math.log(levels)
