"""Allowances in the error bar for samples that were too rare to be drawn.

Suppose that one circuit in 40,000 has purity 1, and the others about 0.0002. A run of 2,000
circuits has probably missed it, so its mean is 11% too low and its scatter gives no sign of that.
Each function here returns a step g: how far from the mean such a sample may lie. With N samples,
``standard_error`` then keeps the error above ``√2·g/N``.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.task import Task, non_default_options, rare_gates_counted
from rpc_plugin.sampling.tally import Tally

SEEN = 8
"""An event counts as seen once it is expected this often. It is then missed 1 time in 3,000."""

_MARGIN = 1.5
"""The step for a sample of purity 1. The upper bound lies at least 3 errors, or ``4.2·g/N``, above
the mean. So it holds for an event that was expected 6 times, and was missed."""

_TAIL = 3.0
"""In a long tail, an undrawn circuit may have at least this many times the largest purity drawn."""

_FLAT_TAIL = 25.0
"""That factor for the flattest tail. It makes two errors cover the mean of the power law in
``tests/sampling/test_unseen.py`` in 94% of runs."""

_WALL = 0.5
"""Each gate that a wall needs beyond two lowers the purity allowed for by this factor.
``benchmarks/error_bars.py`` checks the coverage that this gives."""


def tail_outlier(purities: NDArray[np.float64]) -> float:
    """``min(3x, 1)``, for the largest purity x. A tally keeps it, so x can be read back later."""
    return min(_TAIL * float(np.abs(purities).max()), 1.0)


def far_tail_outlier(tally: Tally) -> float:
    """``max(3, 25r²)·x``, up to 1, where the largest of N samples is ``x = N^r·mean``.

    If a purity above y has a chance that falls as ``y^−α``, then r is about 1/α. As α nears 1,
    ever more of the mean lies beyond x, and dual-unitary gates reach α = 1.1. For example, if the
    largest of 10,000 samples is 100 times their mean, then r = 1/2 and the step is 6.25x.
    """
    largest = tally.outlier_size / _TAIL
    if not 0 < tally.mean < largest:
        return tally.outlier_size
    flatness = min(math.log(largest / tally.mean) / math.log(max(tally.samples, 2)), 1.0)
    return max(tally.outlier_size, min(_FLAT_TAIL * flatness**2 * largest, 1.0))


def rare_gates_outlier(tally: Tally, task: Task, draws: int) -> float:
    """The purity of a circuit with one more rare gate than the samples are sure to have met.

    A circuit is made of ``draws`` independent gates, each of which has a chance of at least p.
    So any k gates in any k places have a chance of at least ``p^k``, and N samples have seen them
    all if ``N·p^k ≥ 8``. Take the largest such k. If it reaches ``draws``, every circuit has been
    seen. If it is 0, some gate has not, and the purity may be anything. Otherwise gate k + 1 may
    cut a bond that carried an operator entanglement of ``ln q²``, which makes the purity q² times
    the largest one drawn.

    In a repeated step a gate fills its bond at all times, so a few side by side can form a wall
    that the operator never crosses. A wall of two may have purity 1, one of three 1/2, and so on.

    For example, take p = 0.005, q = 16 and 2,000 samples. Then k = 1, and if the largest purity
    is 0.004 the step is 1.02. It stays until k = 2, at 320,000 samples, or its share of the error
    has fallen below the target.
    """
    if tally.rarest_gate_one_in == 1 or not tally.samples:
        return 0.0
    seen = int(rare_gates_counted(task) * math.log(tally.samples / SEEN, tally.rarest_gate_one_in))
    if seen >= draws:
        return 0.0
    if seen <= 0:
        return _MARGIN
    wall = _MARGIN * _WALL ** (seen - 1) if task.repeat else 0.0
    return max(wall, min(task.q**2 * tally.outlier_size / _TAIL, _MARGIN))


def entangling_outlier(tally: Tally) -> float:
    """``sqrt(mean² − 25V)``, for a rare circuit that entangles where no other did.

    Its purity would be near zero. Once zero is within five standard deviations √V of the mean,
    the scatter already allows for that, and the step vanishes.
    """
    return math.sqrt(max(tally.mean**2 - 25 * tally.scatter / max(tally.samples - 1, 1), 0.0))


def unseen_circuit_outlier(tally: Tally, task: Task, draws: int) -> float:
    """The largest step for an ensemble. Fresh uniform gates have no tail and no rare gate."""
    if not non_default_options(task):
        return entangling_outlier(tally)
    return max(
        entangling_outlier(tally), far_tail_outlier(tally), rare_gates_outlier(tally, task, draws)
    )


def unseen_input_outlier(tally: Tally, side: int, branches: NDArray[np.float64]) -> float:
    """The step for one circuit, sampled on grids of at least ``side`` rows and columns.

    ``branches`` has, for each gate, the share of the inputs that it acts on. For example, a gate
    with ten control qubits acts on 1 in 1,024. Branches with a total share p that no grid is sure
    to have met can raise the purity to ``(sqrt(mean) + p)²`` at most.
    """
    mean = abs(tally.mean)
    # One rare input changes a whole row or column of rectangles.
    step = 4 * mean / side
    # The operator may entangle far less on a branch, which shows only where two rows take it.
    pairs = side * (side - 1) / 2
    hidden = float(branches[tally.samples * pairs * branches**2 < SEEN].sum())
    most = (math.sqrt(mean) + hidden) ** 2 - mean
    return max(step, min(_MARGIN * max(1 / pairs, math.sqrt(mean) / side), most * tally.samples))
