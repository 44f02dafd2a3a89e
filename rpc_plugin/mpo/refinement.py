"""Evolve the operator at rising bond dimension, and estimate the entropy's truncation error.

A *pass* applies all gates with one limit on the bond. It may stop to read the spectrum at several
times. The factors in the error are empirical: ``benchmarks/mpo_errors.py`` checks that the truth is
within twice the error, and docs/reference/error-formulas.md says what each term guards against.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpc_plugin.model.results import TruncatedLOE, renyi_entropy
from rpc_plugin.mpo.chain import Array, Chain, splitting_cost
from rpc_plugin.mpo.moves import Move
from rpc_plugin.sampling.budget import Budget
from rpc_plugin.support.arguments import frozen
from rpc_plugin.support.limits import TooLargeError, budget_ended, require_memory
from rpc_plugin.support.progress import Progress
from rpc_plugin.support.threads import serial_blas, spread, threads_within

_FIRST_BOND, _LEAST_GROWTH = 16, 1.25
_ROUNDED_LOSS = 1e-16
"""A loss of fidelity up to this size counts as none."""

_MOST_DISCARDED = 0.1
"""Beyond this summed weight the entropy can settle far from the truth, so it gets no error."""

_COPIES = 6
"""How many arrays of the largest size a move holds at once."""


class Reading(NamedTuple):
    """The squared Schmidt values at the cut, at one time of one pass.

    Attributes:
        discarded: ``Σ w`` over the weights w that were discarded so far.
        in_phase: ``(Σ √w)²`` at each bond, summed over the bonds. This much is lost if a bond
            discards the same part again and again, before that part can grow.
        is_capped: whether the limit on the bond has cut anything off.
        bond, work: the largest bond dimension so far, and the pass's nanoseconds so far.
    """

    weights: Array
    discarded: float
    in_phase: float
    is_capped: bool
    bond: int
    work: float


class Evolution:
    """A chain that starts as the ``identity`` on every site, and is cut left of the site ``cut``.

    Each of ``stages`` is a list of layers of moves, after which the spectrum is read.
    """

    def __init__(
        self, n_sites: int, cut: int, identity: Array, stages: Sequence[Sequence[Sequence[Move]]]
    ) -> None:
        self.cut, self.stages = cut, stages
        self._uncapped = Chain(n_sites, identity, 1), 0, 1

    def readings(self, bond: int, meter: Meter, stages: int) -> Iterator[tuple[int, Reading]]:
        """One pass through so many stages, with each reading's stage.

        It raises ``TooLargeError`` if a budget ends. It goes on from the last layer before the
        limit on the bond first cut an earlier pass.
        """
        chain, skipped, largest = self._uncapped
        chain, started = chain.with_bond(bond), meter.spent
        done, total = 0, sum(map(len, self.stages[:stages]))
        for number, stage in enumerate(self.stages[:stages]):
            for layer in stage:
                if (done := done + 1) > skipped:
                    meter.report(f"bond {bond}", done, total)
                    _apply(layer, chain, meter)
                    largest = max(largest, *map(len, chain.schmidt))
                    if not chain.is_capped:
                        self._uncapped = chain.with_bond(bond), done, largest
            if done >= skipped:
                weights, work = chain.schmidt[self.cut] ** 2, meter.spent - started
                losses = float(chain.discarded.sum()), float(chain.amplitudes @ chain.amplitudes)
                yield number, Reading(weights, *losses, chain.is_capped, largest, work)


@dataclass
class Meter:
    """Counts the work of all passes against the budget."""

    budget: Budget
    report: Progress
    spent: float = 0.0

    def spend(self, work: float, size: float) -> None:
        """Count ``work`` nanoseconds, unless they or ``size`` bytes do not fit."""
        require_memory("the matrix product", size)
        require_memory("the matrix product", size, "raise max_memory", self.budget.memory)
        self.spent += work
        if self.spent > self.budget.work or time.monotonic() > self.budget.deadline:
            raise budget_ended()


def _apply(layer: Sequence[Move], chain: Chain, meter: Meter) -> None:
    """Carry out the moves of one layer on all cores, the largest first."""
    costs = [_cost(move, chain) for move in layer]
    work, size = sum(work for work, _ in costs), max(size for _, size in costs)
    held = 2 * sum(tensor.nbytes for tensor in chain.tensors)  # The next pass's start is kept too.
    meter.spend(work, held + size)

    def job(move: Move, _: object) -> None:
        tensors = chain.tensors[move.first : move.first + len(move.conserved)]
        chain.replace(move.first, move.act(tensors), len(tensors))

    moves = [layer[k] for k in sorted(range(len(layer)), key=costs.__getitem__, reverse=True)]
    threads = threads_within(int(size), meter.budget.memory and meter.budget.memory - held + 1)
    # Small moves hold the GIL for most of their time, so threads would only slow them down.
    spread(job, moves, work=max(costs)[0], threads=threads)


def _cost(move: Move, chain: Chain) -> tuple[float, float]:
    """About the nanoseconds and the bytes that a move takes."""
    edges = list(itertools.accumulate(move.widths, initial=move.first))
    bonds = [len(chain.schmidt[x]) * (move.terms if x in edges[1:-1] else 1) for x in edges]
    costs = [
        splitting_cost(left, right, max(width, 1 + (move.terms > 1)), chain.levels, chain.bond)
        for (left, right), width in zip(itertools.pairwise(bonds), move.widths, strict=True)
    ]
    work, size = map(sum, zip(*costs, strict=True))
    is_complex = any(map(np.iscomplexobj, chain.tensors[edges[0] : edges[-1]]))
    return work * (1 + 2 * is_complex), 16 * _COPIES * size


def truncation_error(readings: Sequence[Reading], order: float) -> float:
    """The error of the last reading's entropy, from passes at rising bond.

    Let w be the summed discarded weight. The entropy's error falls about as w does for an order α
    of at least 1, and as ``w^α · bond^(1 − α)`` below. If that fell by the factor r in the last
    pass, while the entropy changed by Δ, then ``Δ·r / (1 − r)`` is still to come. Since Δ can be
    small by chance, the error is never below ``w·ln(1/w)`` or the weight lost in phase either. A
    tiny loss can also act in the first order of its amplitude, which is the last term.
    """
    new, old, power = readings[-1], _earlier(readings), min(order, 1)
    if new.in_phase < _ROUNDED_LOSS:
        return 0.0
    if not new.is_capped:
        return new.in_phase ** (power / 2)
    if old is None or new.discarded > _MOST_DISCARDED:
        return math.inf
    ratio = (new.discarded / old.discarded) ** power * (new.bond / old.bond) ** (1 - power)
    if ratio > 0.8:
        return math.inf
    change = abs(renyi_entropy(new.weights, order) - renyi_entropy(old.weights, order))
    per_weight = max(5, -math.log(new.discarded) / max(order, 1))
    least = max(per_weight * new.discarded, 3 * new.in_phase, new.in_phase**0.5 / 6) ** power
    return max(2.5 * change * ratio / (1 - ratio), least)


def _earlier(readings: Sequence[Reading]) -> Reading | None:
    """The latest reading at a bond that is clearly smaller than the last one's."""
    return next((r for r in readings[::-1] if _LEAST_GROWTH * r.bond <= readings[-1].bond), None)


def refine(
    evolution: Evolution, order: float, max_bond: float, meter: Meter, gives_up: bool
) -> list[TruncatedLOE | TooLargeError]:
    """Raise the bond until every stage meets the target, or ``max_bond`` or the budget ends it.

    With ``gives_up``, it ends once a fiftieth of the budget has left a discarded weight above 1.
    The rest would only buy about four times the bond.

    Returns:
        The result of each stage at the largest bond that reached it, or else the reason why the
            first pass did not.
    """
    histories: list[list[Reading]] = [[] for _ in evolution.stages]
    target, bond, refusals = meter.budget.rel_error or 0.0, _first_bond(max_bond), []
    with serial_blas():  # It makes the rounding repeatable, and leaves the cores to the moves.
        stages, is_first_pass = len(histories), True
        while True:
            reached = 0
            try:
                for stage, reading in evolution.readings(bond, meter, stages):
                    histories[stage].append(reading)
                    reached = stage + 1
                    if reading.discarded > 1 and not is_first_pass and bond < max_bond:
                        break  # The later stages are hopeless at this bond.
            except TooLargeError as refusal:  # The earlier stages may still fit at a larger bond.
                refusals.append(refusal.with_traceback(None))
                stages = reached
            short = [history for history in histories[:stages] if history[-1].is_capped]
            if not (short := [h for h in short if truncation_error(h, order) > target]):
                break
            is_late = 50 * meter.spent > meter.budget.allowed_work
            if gives_up and is_late and short[0][-1].discarded > 1:
                break
            growth = min(max(_growth(h, order, target) for h in short), max_bond / bond)
            if growth == 1 or meter.spent + growth**2 * short[0][-1].work > meter.budget.work:
                break
            bond, is_first_pass = math.ceil(growth * bond - 1e-9), False
    return [_result(history, order, target) if history else refusals[0] for history in histories]


def _first_bond(max_bond: float) -> int:
    """A small bond from which doubling leads to ``max_bond``."""
    if max_bond == math.inf:
        return _FIRST_BOND
    return math.ceil(max_bond / 2 ** max(1, int(math.log2(max_bond / _FIRST_BOND))))


def _growth(history: Sequence[Reading], order: float, target: float) -> float:
    """The factor on the bond that should meet the target, if the loss falls as a power of it."""
    error, old, new = truncation_error(history, order), _earlier(history), history[-1]
    if old is None or error == math.inf:
        return 2.0
    power = math.log(old.discarded / new.discarded) / math.log(new.bond / old.bond)
    return max(math.exp(min(math.log(1.3 * error / target) / power, math.log(2))), _LEAST_GROWTH)


def _result(history: Sequence[Reading], order: float, target: float) -> TruncatedLOE:
    last, error = history[-1], truncation_error(history, order)
    errors = truncation_error(history, 2), error
    return TruncatedLOE(
        frozen(last.weights), order, last.bond, last.discarded, error <= target, errors
    )
