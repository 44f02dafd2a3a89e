"""The matrix product method for one circuit's LOE. It takes any gates, and gives every entropy."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rpc_plugin.model.circuit import step_ends_of, wiring_of
from rpc_plugin.model.gate import classical_form, split_controls
from rpc_plugin.model.merging import inverse_of_group, small_groups
from rpc_plugin.model.operators import is_diagonal
from rpc_plugin.model.results import TruncatedLOE
from rpc_plugin.mpo.moves import Encoding, chain_places, gate_moves, in_layers, operator_moves
from rpc_plugin.mpo.refinement import Evolution, Meter, refine
from rpc_plugin.quantities.loe.question import CircuitQuestion
from rpc_plugin.quantities.methods import CHEAP_WORK, Method
from rpc_plugin.quantities.reduction import Reduced
from rpc_plugin.recognition.circuits import has_dense_gate
from rpc_plugin.support.limits import OverBudgetError, RefusalError, TooLargeError, require_memory
from rpc_plugin.support.progress import reporting

_GATE_WORK = 3e5
"""About the nanoseconds that a gate takes at the smallest bond."""

_MOST_MERGED_STATES = 64


class MatrixProduct(Method[CircuitQuestion]):
    """Evolve the operator as a matrix product state on doubled sites, from the last gate back."""

    names, call, truncates = ("auto", "mpo"), 'method="mpo"', True

    def check(self, question: CircuitQuestion) -> None:
        found = question.truncation.found
        if question.steps in found or (reduced := _gates(question)).is_product:
            return
        lost = [
            t for t, result in found.items() if isinstance(result, Exception) or not result.resolved
        ]
        if question.truncation.gives_up and lost and min(lost) < question.steps:
            reason = f"the matrix product is unresolved at step {min(lost)} already"
            raise OverBudgetError(reason, "raise max_work")
        job = f"a matrix product under {len(reduced.circuit)} gates"
        if (work := _GATE_WORK * len(reduced.circuit)) > question.budget.allowed_work:
            raise OverBudgetError(f"{job} takes over {work / 1e9:.2g} s", "raise max_work")
        wiring = wiring_of(reduced.circuit)
        wide = np.unique(wiring.gate_ids[np.diff(wiring.starts) > 2])
        targets = (split_controls(wiring.gates[k])[1].n_sites for k in wide)
        digits = max([2, *targets]) * (1 if _is_diagonal(reduced) else 2)
        require_memory(job, 100 * reduced.circuit.q**digits)

    def cost(self, question: CircuitQuestion) -> float:
        """Only a trial tells how fast the bond grows. If it fails, all other methods go first."""
        if not question.truncation.goes_first:
            return math.inf
        if question.steps not in (found := question.truncation.found):
            budget = replace(question.budget, work=min(question.budget.work, CHEAP_WORK / 2))
            alone = replace(question.truncation, wanted=(), found={})
            trial = replace(question, budget=budget, truncation=alone, progress=False)
            with contextlib.suppress(RefusalError):
                self.check(trial)
                if (result := self.run(trial)).converged:
                    found[question.steps] = result
        return 0.0 if getattr(found.get(question.steps), "converged", False) else math.inf

    def run(self, question: CircuitQuestion) -> TruncatedLOE:
        if question.steps not in (found := question.truncation.found):
            steps = _steps_of_one_pass(question)
            found.update(zip(steps, _results(question, steps), strict=True))
        if isinstance(result := found[question.steps], Exception):
            raise result
        return result


def _gates(question: CircuitQuestion) -> Reduced:
    """The gates as written, unless another method's search has shown that they are classical."""
    is_classical = question.reducer.has_searched and question.reducer.ends_classical
    return question.reduced if is_classical else question.written


def _steps_of_one_pass(question: CircuitQuestion) -> list[int]:
    """The question's number of steps, and those others of its series that the same pass gives.

    The last gates act on the operator first. So the pass for T steps has the value for t steps on
    its way if the circuit's first t steps are also the last t of those T.
    """
    wanted = [t for t in question.truncation.wanted if t not in question.truncation.found]
    if len(wanted) < 2:
        return [question.steps]
    kinds = question.reducer.step_kinds

    def is_on_the_way(t: int, last: int) -> bool:
        return t <= last and np.array_equal(kinds[:t], kinds[last - t : last])

    last = next(t for t in reversed(wanted) if is_on_the_way(question.steps, t))
    return [t for t in wanted if is_on_the_way(t, last)]


def _results(question: CircuitQuestion, steps: Sequence[int]) -> list[TruncatedLOE | TooLargeError]:
    """The results after those steps, as far as the budget lets the first pass go."""
    reduced, starts = _gates(question), [0]
    if len(steps) > 1:  # A gate that the search made of several may straddle two steps.
        reduced = question.upto(steps[-1]).written
        begins = np.append(0, step_ends_of(reduced.whole))[steps[-1] - np.array(steps)]
        starts = np.searchsorted(reduced.positions, begins).tolist()
    if reduced.is_product:
        return [TruncatedLOE(np.ones(1), question.order, 1, 0.0, True, (0.0, 0.0))] * len(steps)
    with reporting(question.progress) as report:
        evolution, meter = _evolution(reduced, starts), Meter(question.budget, report)
        limits = question.truncation
        return refine(evolution, question.order, limits.max_bond, meter, limits.gives_up)


def _evolution(reduced: Reduced, starts: Sequence[int]) -> Evolution:
    """The gates from the last back, with a reading at each of the falling positions ``starts``."""
    circuit, operator = reduced.circuit, reduced.operator
    encoding, operations = Encoding(circuit, operator, _is_diagonal(reduced)), list(circuit)
    if encoding.sides == 1:  # The product of gates that are nearly tables need not be one.
        table_of = functools.cache(classical_form)
        operations = [(table_of(gate) or gate, sites) for gate, sites in operations]
    places = chain_places(circuit, reduced.n_left, reduced.sites).tolist()
    moves = operator_moves(encoding, operator, [places[site] for site in reduced.operator_sites])
    stages, most_states = [], min(circuit.q**2, _MOST_MERGED_STATES)
    for stop, start in itertools.pairwise([len(circuit), *starts]):
        for sites, members in reversed(small_groups(operations[start:stop], most_states)):
            inverse = inverse_of_group(sites, members)
            moves += gate_moves(encoding, inverse, [places[site] for site in sites])
        stages.append(in_layers(moves))
        moves = []
    return Evolution(circuit.n_sites, reduced.n_left, encoding.vector(np.eye(circuit.q)), stages)


def _is_diagonal(reduced: Reduced) -> bool:
    """Whether the operator stays diagonal throughout."""
    return is_diagonal(reduced.operator) and not has_dense_gate(reduced.circuit)
