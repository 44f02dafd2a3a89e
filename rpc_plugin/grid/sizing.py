"""Choose a grid's size by a short pilot run.

A grid's own noise has a floor, ``sqrt(weight · mean |R|²)``, which falls as 1/side². The pilot
grows the grid until the purity stands above that floor, and then scales to the wanted ratio. It
has its own fixed streams and its samples are dropped, so the choice biases nothing.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.streams import stream_key
from rpc_plugin.grid.estimator import Sampler, grid_memory, least_bytes, shape_of
from rpc_plugin.grid.experiment import Experiment
from rpc_plugin.grid.loops import LISTED, MEAN_SQUARE, PHASED, PRODUCTS, PURITY
from rpc_plugin.support.limits import require_memory
from rpc_plugin.support.threads import Halt, split, spread

_SMALL_ENTRIES = 1024
_GRIDS = 6
_CLEAR = 0.6
"""With the floor at this share of the purity, the pilot's mean is four errors from zero."""


def choose_side(
    experiment: Experiment,
    noise: float,
    max_work: float,
    max_memory: float | None,
    halt: Halt | None = None,
) -> int:
    """The side at which the floor is ``noise`` times the purity, or the largest allowed.

    ``max_work`` is for one sample. Given a ``halt``, the pilot stays on the calling thread.
    """
    memory = grid_memory(max_memory)
    smallest = 2 * least_bytes(experiment, shape_of(experiment, 2))
    require_memory("sampling this circuit", smallest, "raise max_memory", max_memory)

    def allowed(wanted: float, last: Sampler | None, counts: NDArray[np.float64]) -> int:
        side = max(2, round(wanted))
        while side > 2 and not _fits(experiment, side, last, counts, max_work, memory):
            side = int(side * 0.9)
        return side

    whole = experiment.complete_shape
    if experiment.is_small(whole) and whole.entries <= _SMALL_ENTRIES:
        return max(3, math.ceil(math.sqrt(whole.entries)))
    side = smallest = allowed(64 if experiment.diagonal else 12, None, np.zeros(0))
    while True:
        sampler = Sampler(experiment, shape_of(experiment, side), memory)
        if sampler.shape.complete:
            return side
        records = _run(sampler, max_memory, halt)
        means = records.mean(axis=0)
        floor = math.sqrt(sampler.rectangle_weight * means[MEAN_SQUARE])
        seen = means[PURITY] > 0 and 2 * np.count_nonzero(records[:, PURITY]) >= _GRIDS
        ratio = floor / means[PURITY] if seen else math.inf
        if ratio <= _CLEAR:
            wanted = side * math.sqrt(ratio / noise)
            return allowed(max(wanted, side / 2, smallest), sampler, means)
        larger = allowed(side * min(2, 1.15 * math.sqrt(ratio / _CLEAR)), sampler, means)
        if larger < 1.1 * side + 1:
            return max(side, larger)
        side = larger


def _run(sampler: Sampler, max_memory: float | None, halt: Halt | None) -> NDArray[np.float64]:
    key = stream_key(sampler.shape.entries, f"pilot of {sampler.experiment.label}")
    if halt is not None:
        return sampler.records(key, range(_GRIDS), halt)
    parts = spread(
        lambda numbers, halt: sampler.records(key, numbers, halt),
        split(_GRIDS, _GRIDS),
        work=_GRIDS * sampler.experiment.expected_work(sampler.shape),
        threads=sampler.threads(max_memory),
    )
    return np.concatenate(parts)


def _fits(
    experiment: Experiment,
    side: int,
    last: Sampler | None,
    means: NDArray[np.float64],
    max_work: float,
    memory: int,
) -> bool:
    """Whether a side is within the limits, judged by the mean record of the last size tried."""
    shape = shape_of(experiment, side)
    if least_bytes(experiment, shape) > memory:
        return False
    if last is None:
        return experiment.expected_work(shape) <= max_work
    # Entries with a partner, and their products, grow at most as side³.
    growth = (shape.entries / last.shape.entries) ** 1.5
    most = shape.entries * experiment.branches
    listed, phased = (min(means[field] * growth, most) for field in (LISTED, PHASED))
    work = experiment.running_work(shape) + experiment.entry_work(
        listed, phased, means[PRODUCTS] * growth
    )
    return work <= max_work and listed <= Sampler(experiment, shape, memory).capacity
