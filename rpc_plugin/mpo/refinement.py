"""Repeat an evolution at rising bond dimension, until the error of what it measures is small."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rpc_plugin.mpo.chain import Chain
from rpc_plugin.mpo.errors import LEAST_GROWTH, earlier
from rpc_plugin.mpo.evolution import Evolution, Meter, Reading
from rpc_plugin.support.limits import TooLargeError
from rpc_plugin.support.threads import limited_blas

_FIRST_BOND, _LONGEST_LEAP = 16, 4.0

_FLOOR = 10
"""Passes with a bond χ above 64 drop every weight below this times ``w / (χ · moves)``, where w is
the discarded weight that the target allows. A move has roughly χ/30 weights just below that floor,
so they add up to a third of w. That makes the early moves, which the bond does not limit, cheap."""

ErrorRule = Callable[[Sequence[Reading]], float]
"""The error of the last reading, from the readings of the same time in each pass."""


def refine(
    evolution: Evolution,
    measure: Callable[[Chain], Any],
    error: ErrorRule,
    max_bond: float,
    meter: Meter,
    gives_up: bool,
) -> list[list[Reading] | TooLargeError]:
    """Raise the bond until every stage meets the target, or ``max_bond`` or the budget ends it.

    With ``gives_up``, it ends once a fiftieth of the budget has left a discarded weight above 1.
    The rest would only buy about four times the bond.

    Returns:
        For each stage, its readings in the passes that reached it, or else the reason why the first
            pass did not.
    """
    histories: list[list[Reading]] = [[] for _ in evolution.stages]
    target, bond, refusals = meter.budget.rel_error or 0.0, _first_bond(max_bond), []
    stages, least, leap, before = len(histories), 0.0, _LONGEST_LEAP, bond
    with limited_blas(1):  # It makes the rounding repeatable, and leaves the cores to the moves.
        while True:
            reached, is_first_pass = 0, not histories[0]
            try:
                for stage, reading in evolution.readings(bond, least, measure, meter, stages):
                    history, reached = histories[stage], stage + 1
                    if not (least and history and history[-1].discarded < reading.discarded):
                        history.append(reading)
                    if reading.discarded > 1 and not is_first_pass and bond < max_bond:
                        break  # The later stages are hopeless at this bond.
            except TooLargeError as refusal:  # The earlier stages may still fit at a larger bond.
                refusals.append(refusal.with_traceback(None))
                if bond > 2 * before:  # And all of them may fit after a shorter leap.
                    bond, leap = before, 2.0
                else:
                    stages = reached
            short = [history for history in histories[:stages] if history[-1].is_capped]
            if not (short := [h for h in short if error(h) > target]):
                break
            is_late = 50 * meter.spent > meter.budget.allowed_work
            if gives_up and is_late and short[0][-1].discarded > 1:
                break
            last, allowed = short[-1][-1], _allowed(short[-1], error, target)
            wanted, work = min(_growth(short[-1], allowed), leap), short[0][-1].work
            if (growth := _affordable(wanted, max_bond / bond, work, meter)) is None:
                break
            floor_was_high = least and all(h[-1].bond < bond - 1 for h in short)
            if growth == 1 and not floor_was_high:
                break
            before, bond = bond, math.ceil(growth * bond - 1e-9)
            if floor_was_high:
                least *= allowed / last.discarded / 2
            elif bond > 64:
                least = _FLOOR * allowed / (bond * last.moves)
    return [history or refusals[0] for history in histories]


def _first_bond(max_bond: float) -> int:
    """A small bond from which the longest leaps lead to ``max_bond``."""
    if max_bond == math.inf:
        return _FIRST_BOND
    leaps = int(math.log(max_bond / (_FIRST_BOND - 1), _LONGEST_LEAP))
    return math.ceil(max_bond / max(2, _LONGEST_LEAP**leaps))


def _affordable(wanted: float, most: float, work: float, meter: Meter) -> float | None:
    """The factor by which to raise the bond dimension, or None if the budget allows no more passes.

    The last pass took ``work``, which grows about as the cube of the bond. So the factor is less
    than ``wanted`` if the next pass might otherwise take over half of the work that is left, though
    this never cuts it below 2. The factor ``most`` leads to ``max_bond``, and replaces any that is
    larger or nearly as large.
    """
    growth = min(wanted, max(2, math.cbrt(meter.work_left() / max(work, 1) / 2)))
    growth = most if growth * LEAST_GROWTH > most else growth
    return growth if growth**2 * work <= meter.budget.work - meter.spent else None


def _allowed(history: Sequence[Reading], error: ErrorRule, target: float) -> float:
    """The discarded weight at which one more pass with the same value would meet the target."""
    last = history[-1]
    most = 0.7 * min(0.7, max(target / error(history), 1e-3))
    for share in most * 0.7 ** np.arange(150):
        hoped = last._replace(discarded=share * last.discarded, in_phase=share * last.in_phase)
        if error([last, hoped._replace(bond=2 * last.bond)]) <= target:
            return float(hoped.discarded)
    return 0.0


def _growth(history: Sequence[Reading], allowed: float) -> float:
    """The factor on the bond that discards only so much, if the loss falls as a power of it."""
    old, new = earlier(history), history[-1]
    if old is None or not allowed or new.discarded > 0.8 * old.discarded:
        return _LONGEST_LEAP if new.discarded > 0.01 else 2.0
    power = math.log(old.discarded / new.discarded, max(new.bond / old.bond, LEAST_GROWTH))
    return max(math.exp(min(math.log(2 * new.discarded / allowed) / power, 9)), LEAST_GROWTH)
