"""The matrix product as an entry of any quantity's table. The quantity says what to measure."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rpc_plugin.model.circuit import wiring_of
from rpc_plugin.model.gate import split_controls
from rpc_plugin.model.results import TruncatedLOE
from rpc_plugin.mpo.blocks import Array
from rpc_plugin.mpo.chain import Chain
from rpc_plugin.mpo.encoding import Encoding
from rpc_plugin.mpo.errors import Spectrum, entropy_error, entropy_result
from rpc_plugin.mpo.evolution import Evolution, Meter, Reading
from rpc_plugin.mpo.moves import chain_places, count_moves
from rpc_plugin.mpo.refinement import ErrorRule, refine
from rpc_plugin.quantities.methods import CHEAP_WORK, Asked, Method, Question
from rpc_plugin.quantities.reduction import Cone, PastCone, Reduced
from rpc_plugin.support.limits import RefusalError, TooLargeError
from rpc_plugin.support.progress import reporting

_GATE_WORK = 3e5
"""About the nanoseconds that a gate takes at the smallest bond. A swap takes half as long."""


class MatrixProduct(Method[Asked]):
    """A subclass supplies ``check`` and ``series``. The rest is the same for every quantity."""

    names, call, truncates = ("auto", "mpo"), 'method="mpo"', True

    def cost(self, question: Asked) -> float:
        """Only a trial tells how fast the bond grows. If it fails, all other methods go first."""
        return math.inf

    def trial(self, question: Asked) -> Any:
        short = replace(question, most_work=min(question.most_work, CHEAP_WORK / 2), progress=False)
        if question.wants_exact or not self.supports(short):
            return None
        result = self.series(short, [short.steps])[short.steps]
        return result if getattr(result, "converged", False) else None

    def run(self, question: Asked) -> Any:
        result = self.series(question, [question.steps])[question.steps]
        if isinstance(result, RefusalError):
            raise result
        return result

    def ends_series(self, question: Asked, result: Any) -> bool:
        return _gives_up(question) and not getattr(result, "resolved", False)


def require_chain(question: Question, cone: Cone, gates_count: bool = True) -> None:
    """Refuse gates that are too many or too wide, even at the smallest bond dimension."""
    circuit, job = cone.circuit, f"a matrix product under {len(cone.circuit)} gates"
    moves = count_moves(circuit, places_of(cone))
    wiring = wiring_of(circuit)
    wide = np.unique(wiring.gate_ids[np.diff(wiring.starts) > 2])
    sites = max([2, *(split_controls(wiring.gates[k])[1].n_sites for k in wide)])
    levels = Encoding(circuit, getattr(cone, "operator", None)).levels
    work = _GATE_WORK * (len(circuit) + moves) / 2 * gates_count
    _limited(question).require_room(job, work, 100 * levels**sites)


def places_of(cone: Cone) -> Array:
    """Each site's place in the chain."""
    return chain_places(cone.circuit, cone.n_left, cone.sites)


def refined(
    question: Question, evolution: Evolution, measure: Callable[[Chain], Any], error: ErrorRule
) -> list[list[Reading] | TooLargeError]:
    """``refine`` within the question's limits."""
    with reporting(question.progress) as report:
        meter = Meter(_limited(question).budget, report)
        return refine(evolution, measure, error, question.max_bond, meter, _gives_up(question))


def entropies(
    question: Question, cone: Reduced | PastCone, bounds: Sequence[int]
) -> list[TruncatedLOE | TooLargeError]:
    """The entanglement across the cone's cut at each of the ``bounds`` after the first."""
    order, target = question.order, question.budget.rel_error or 0.0
    if cone.is_product:
        return [TruncatedLOE(np.ones(1), order, 1, 0.0, True, (0.0, 0.0))] * (len(bounds) - 1)
    start, sites = (
        (cone.operator, cone.operator_sites) if isinstance(cone, Reduced) else (cone.state, None)
    )
    evolution = Evolution(cone.circuit, start, sites, places_of(cone), cone.sites, bounds)
    measure = functools.partial(Spectrum.at, cone.n_left)
    found = refined(question, evolution, measure, functools.partial(entropy_error, order))
    return [entropy_result(r, order, target) if isinstance(r, list) else r for r in found]


def _gives_up(question: Question) -> bool:
    """Whether a hopeless matrix product ends early, and a series then starts no more."""
    return question.is_automatic and question.max_bond == math.inf


def _limited(question: Question) -> Question:
    """The question with the lesser of its two limits on work in the place of both."""
    work = min(question.most_work, question.budget.work)
    return replace(question, most_work=work, budget=replace(question.budget, work=work))
