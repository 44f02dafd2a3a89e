"""How far from the mean a sample may lie that was too rare to be drawn.

The scatter of the samples knows nothing of those. ``docs/algorithms.md`` derives each allowance.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.sampling.tally import Tally

SEEN = 8
"""An event counts as seen once it is expected this often. It is then missed 1 time in 3,000."""

_MARGIN = 1.5
"""With this factor on a step, an upper bound holds though every such event was missed."""

_TAIL = 3.0
"""In a long tail, the circuits that were not drawn lie at least this far past the largest."""

_FLAT_TAIL = 25.0
"""That factor at α = 1. It is set so that two errors cover 94% of the runs at α = 1.1."""


def tail_step(purities: NDArray[np.float64]) -> float:
    """For a gate set: the purity of a circuit further out in a long tail than these."""
    return min(_TAIL * float(np.abs(purities).max()), 1.0)


def far_tail_step(tally: Tally) -> float:
    """``tail_step``, raised where the tail is flat.

    In a tail ``x^−α``, the largest of n samples is about ``n^(1/α)`` times the mean, and as α nears
    1 ever more of the mean lies beyond it. Dual-unitary gates reach α = 1.1. With a fixed factor, a
    run then stops just when its largest sample happens to be small, and so too low.
    """
    largest = tally.rare_step / _TAIL
    if not 0 < tally.mean < largest:
        return tally.rare_step
    flatness = min(math.log(largest / tally.mean) / math.log(max(tally.samples, 2)), 1.0)
    return max(tally.rare_step, min(_FLAT_TAIL * flatness**2 * largest, 1.0))


def unseen_circuit_step(tally: Tally, *, own_gates: bool) -> float:
    """For an ensemble, where a rare circuit may entangle though no other does.

    It would lose the whole mean. Once zero is within five standard deviations, that is no surprise.
    Until the ensemble's rarest gate has been seen, a circuit may also keep a purity of 1.
    With ``own_gates``, which are any but fresh uniform ones, it may lie far out in a tail.
    """
    if tally.odds > 1 and tally.samples < SEEN * tally.odds:
        return _MARGIN
    variance = tally.scatter / max(tally.samples - 1, 1)
    lost = math.sqrt(max(tally.mean**2 - 25 * variance, 0.0))
    return max(lost, far_tail_step(tally)) if own_gates else lost


def unseen_input_step(tally: Tally, side: int, branches: NDArray[np.float64]) -> float:
    """For one circuit, on grids of at least ``side`` rows and columns.

    ``branches`` has, for each gate, the share of the inputs that it acts on.
    """
    mean = abs(tally.mean)
    # One rare input changes a whole row or column of rectangles.
    step = 4 * mean / side
    # The operator may entangle far less on a branch, which shows only where two rows take it.
    pairs = side * (side - 1) / 2
    hidden = float(branches[tally.samples * pairs * branches**2 < SEEN].sum())
    most = (math.sqrt(mean) + hidden) ** 2 - mean
    return max(step, min(_MARGIN * max(1 / pairs, math.sqrt(mean) / side), most * tally.samples))
