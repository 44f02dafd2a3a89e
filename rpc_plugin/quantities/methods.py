"""Choose among the methods that can answer a question.

Each quantity has a table of ``Method`` objects, and every function that computes the quantity goes
through that table. So all agree on what fits, and a refusal never points to a method that would
refuse too.
"""

from __future__ import annotations

import bisect
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

from rpc_plugin.sampling.budget import Budget
from rpc_plugin.support import arguments
from rpc_plugin.support.limits import (
    OverBudgetError,
    RefusalError,
    TooLargeError,
    budget_ended,
    require_memory,
    with_advice,
)
from rpc_plugin.support.progress import Progress

CHEAP_WORK = 1.5e9
"""About a second, in nanoseconds. Among methods this quick, the first in the table is taken, so
that an exact value goes before a slightly quicker estimate."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Question:
    """What every method is told. A subclass adds the circuit or the ensemble.

    Attributes:
        order: the Rényi order that is asked for.
        most_work: the nanoseconds that a method may take if it cannot stop early, as an exact one.
    """

    steps: int
    order: float = 2
    budget: Budget = field(default_factory=Budget)
    most_work: float = math.inf
    seed: int = 0
    progress: bool | Progress = False

    def upto(self, steps: int) -> Self:
        """The same question after another number of steps, with the whole budget again."""
        return replace(self, steps=steps, budget=self.budget.restarted())

    def require_room(self, job: str, work: float, size: float = 0) -> None:
        """Refuse a job of ``work`` nanoseconds and ``size`` bytes, unless it fits."""
        require_memory(job, size)
        require_memory(job, size, "raise max_memory", self.budget.memory)
        if work > self.most_work:
            advice = "raise max_work or max_seconds"
            raise OverBudgetError(f"{job} takes about {work / 1e9:.2g} s", advice)

    def require_second_order(self, method: str) -> None:
        """Refuse any other order for a method that finds only the purity."""
        if self.order != 2:
            raise RefusalError(f"{method} gives only the entropy of order 2, not {self.order:g}")


Asked = TypeVar("Asked", bound=Question)


class Method(Generic[Asked]):
    """One way to answer a question.

    Attributes:
        names: the values of ``method=`` that select it. Several methods may share one, and
            ``"auto"`` is among them unless the method must be asked for by name.
        call: how a user asks for it, as the refusal of another method should advise.
        truncates: whether it gives a value on any budget, however poor. A caller that wants a
            refusal where nothing better fits leaves such methods out.
    """

    names: tuple[str, ...]
    call: str
    truncates = False

    def check(self, question: Asked) -> None:
        """Raise a ``RefusalError`` with the reason, unless the method supports the question."""

    def cost(self, question: Asked) -> float:
        """About the nanoseconds that it takes to meet the question's target.

        It is counted and not timed, so that every machine makes the same choice.
        """
        return 0.0

    def run(self, question: Asked) -> Any:
        """The result."""
        raise NotImplementedError

    def supports(self, question: Asked) -> bool:
        """Whether ``check`` passes."""
        try:
            self.check(question)
        except RefusalError:
            return False
        return True


def named(table: Sequence[Method[Asked]], name: object) -> list[Method[Asked]]:
    """The methods that a user's ``method=`` selects."""
    arguments.choice("method", name, dict.fromkeys(n for method in table for n in method.names))
    return [method for method in table if name in method.names]


def soonest_first(
    methods: Sequence[Method[Asked]], question: Asked, refusals: list[RefusalError]
) -> Iterator[Method[Asked]]:
    """The methods that support the question, by cost. The others add to ``refusals``."""
    costs = {}
    for method in methods:
        try:
            method.check(question)
        except RefusalError as refusal:
            refusals.append(refusal)
            continue
        if len(methods) == 1 or (cost := method.cost(question)) <= CHEAP_WORK:
            yield method
        else:
            costs[method] = cost
    yield from sorted(costs, key=costs.__getitem__)


def solve(methods: Sequence[Method[Asked]], question: Asked) -> Any:
    """The result of the soonest of these methods. If all refuse, one refusal is raised.

    That is the one which is easiest to act on: of the budget, then of the size, then any other.
    """
    refusals: list[RefusalError] = []
    for method in soonest_first(methods, question, refusals):
        try:
            return method.run(question)
        except RefusalError as refusal:  # Some limits show only once the work has begun.
            refusals.append(refusal)
    kinds = OverBudgetError, TooLargeError
    raise max(refusals or [budget_ended()], key=lambda each: [isinstance(each, k) for k in kinds])


def answer(table: Sequence[Method[Asked]], name: object, question: Asked) -> Any:
    """``solve`` by the methods of that name. A refusal says what would work instead."""
    methods = named(table, name)
    try:
        return solve(methods, question)
    except RefusalError as refusal:
        raise advised(refusal, table, methods, question) from None


def advised(
    refusal: RefusalError,
    table: Sequence[Method[Asked]],
    tried: Sequence[Method[Asked]],
    question: Asked,
) -> RefusalError:
    """The refusal, with the other methods that fit, or else with the number of steps that would."""
    automatic = named(table, "auto")

    def is_beyond(steps: int) -> bool:
        shorter = question.upto(steps)
        return not any(method.supports(shorter) for method in (*automatic, *tried))

    if others := {m.call: None for m in automatic if m not in tried and m.supports(question)}:
        advice = f"use {' or '.join(list(others)[:2])}"
    elif any(method.supports(question) for method in tried):
        return refusal  # It came only once the work had begun, and its own advice is the best.
    elif steps := bisect.bisect_left(range(1, question.steps), True, key=is_beyond):
        advice = f"no method fits, but the first {steps} of the {question.steps} steps would"
    else:
        advice = "no method fits"
    by_name = [m for m in table if not others and m not in (*automatic, *tried)]
    more = [refusal.advice, *(f"use {m.call}" for m in by_name if m.supports(question))]
    return with_advice(refusal, "; or ".join(filter(None, [advice, *more])))


def warn_of_unreached(refusals: dict[int, RefusalError], count: int) -> None:
    """Tell the caller of a series which of its ``count`` steps have no value, and why."""
    if refusals:
        first = min(refusals)
        text = f"{len(refusals)} of {count} steps have no value, the first at {first}"
        warnings.warn(f"{text}: {refusals[first]}", stacklevel=3)
