"""Run each pair through its own brickwork of fresh uniform gates, by shortcuts for those alone."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.streams import random_word
from rpc_plugin.automaton.tiles import halted
from rpc_plugin.scrambling.batch import PAIRS, Batch, count_differing
from rpc_plugin.scrambling.totals import ScoreTable, add_scores
from rpc_plugin.support.compiling import lean_kernel

_FRACTION = np.uint64(48)
_FRACTION_MASK = np.uint64(2**48 - 1)


@lean_kernel
def uniform_step(
    step: int,
    batch: Batch,
    table: ScoreTable,
    cone: NDArray[np.bool_],
    totals: NDArray[np.int64],
    halt: NDArray[np.uint8],
) -> None:
    """Run each pair through a step of its own random brickwork on a ring, and add its scores."""
    n_sites = len(cone)
    for tile in range(len(batch.tiles)):
        if halted(halt):
            return
        wires = batch.tiles[tile]
        for layer in range(2):
            for x in range(layer, n_sites, 2):
                left, right = wires[x], wires[(x + 1) % n_sites]
                # A fresh gate tells only whether its inputs differ, so equal digits can stay.
                if cone[x] and (count_differing(left, PAIRS) or count_differing(right, PAIRS)):
                    counter = (step + 1) * n_sites + x
                    _fresh_gate(batch.q, left, right, batch.streams[tile], counter)
        add_scores(batch, tile, table, cone, totals)


@lean_kernel
def _fresh_gate(
    q: int,
    left: NDArray[np.uint8],
    right: NDArray[np.uint8],
    streams: NDArray[np.uint64],
    counter: int,
) -> None:
    """A new gate for each pair, of which only the two table entries that are read get drawn.

    The first is uniform. If the inputs differ, the second is uniform over the rest.
    """
    levels, reciprocal = np.uint64(q), np.uint64(2**32 // q + 1)
    for lane in range(PAIRS):
        differs = (left[lane] != left[PAIRS + lane]) | (right[lane] != right[PAIRS + lane])
        # Each product leaves a uniform integer above the fraction, and a new fraction below.
        word = (random_word(streams[lane], counter) & _FRACTION_MASK) * np.uint64(q * q - 1)
        gap = ((word >> _FRACTION) + np.uint64(1)) * np.uint64(differs)
        left_gap = gap * reciprocal >> np.uint64(32)
        word = (word & _FRACTION_MASK) * levels
        first = word >> _FRACTION
        second = (word & _FRACTION_MASK) * levels >> _FRACTION
        left[lane], right[lane] = first, second
        first, second = first + left_gap, second + gap - left_gap * levels
        left[PAIRS + lane] = first - levels if first >= levels else first
        right[PAIRS + lane] = second - levels if second >= levels else second
