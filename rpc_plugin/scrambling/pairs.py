"""Evolve pairs of configurations side by side, and score where they differ.

A tile holds ``PAIRS`` pairs: lane k has one configuration and lane ``PAIRS + k`` its partner.
Scores are integers, so that their totals do not depend on the order of the additions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import GateArrays
from rpc_plugin.automaton.machine import SPARE_WIRES, Program, run
from rpc_plugin.automaton.streams import random_below, random_word, stream_of
from rpc_plugin.automaton.tiles import LANES, aligned_zeros, halted
from rpc_plugin.support.compiling import lean_kernel

PAIRS = LANES // 2

_FRACTION = np.uint64(48)
_FRACTION_MASK = np.uint64(2**48 - 1)


class Pairs(NamedTuple):
    """Tiles of wires, with a random stream for each pair. Only the first ``live`` pairs score."""

    q: int
    live: int
    tiles: NDArray[np.uint8]
    streams: NDArray[np.uint64]


def draw_pairs(q: int, n_sites: int, site: int, key: NDArray[np.uint64], numbers: range) -> Pairs:
    """The samples with those numbers: a uniform configuration, and a copy shifted on ``site``."""
    n_tiles = -(-len(numbers) // PAIRS)
    tiles = aligned_zeros(n_tiles, n_sites + SPARE_WIRES, LANES)
    pairs = Pairs(q, len(numbers), tiles, np.empty((n_tiles, PAIRS), dtype=np.uint64))
    _draw(pairs, n_sites, site, key, numbers.start)
    return pairs


@lean_kernel
def _draw(pairs: Pairs, n_sites: int, site: int, key: NDArray[np.uint64], first: int) -> None:
    for tile in range(len(pairs.tiles)):
        wires, streams = pairs.tiles[tile], pairs.streams[tile]
        for lane in range(PAIRS):
            streams[lane] = stream_of(key, first + tile * PAIRS + lane)
        for x in range(n_sites):
            for lane in range(PAIRS):
                wires[x, lane] = wires[x, PAIRS + lane] = random_below(streams[lane], x, pairs.q)
        for lane in range(PAIRS):
            wires[site, PAIRS + lane] = (wires[site, lane] + 1) % pairs.q


@lean_kernel
def circuit_step(
    program: Program,
    pairs: Pairs,
    scores: NDArray[np.int64],
    totals: NDArray[np.int64],
    halt: NDArray[np.uint8],
) -> None:
    """Run every pair through the program, and then add its scores to ``totals``."""
    for tile in range(len(pairs.tiles)):
        if halted(halt):
            return
        run(program, pairs.tiles[tile])
        _score(pairs, tile, scores, totals)


@lean_kernel
def ensemble_step(
    step: int,
    pairs: Pairs,
    scores: NDArray[np.int64],
    totals: NDArray[np.int64],
    halt: NDArray[np.uint8],
) -> None:
    """Run each pair through a step of its own random brickwork on a ring, and add its scores."""
    n_sites = totals.shape[1]
    for tile in range(len(pairs.tiles)):
        if halted(halt):
            return
        wires = pairs.tiles[tile]
        for layer in range(2):
            for x in range(layer, n_sites, 2):
                left, right = wires[x], wires[(x + 1) % n_sites]
                # A fresh gate tells only whether its inputs differ, so equal digits can stay.
                if _differing(left, PAIRS) or _differing(right, PAIRS):
                    counter = (step + 1) * n_sites + x
                    _fresh_gate(pairs.q, left, right, pairs.streams[tile], counter)
        _score(pairs, tile, scores, totals)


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


@lean_kernel
def _differing(wire: NDArray[np.uint8], count: int) -> int:
    total = np.uint16(0)
    for lane in range(count):
        total = np.uint16(total + (wire[lane] != wire[PAIRS + lane]))
    return int(total)


@lean_kernel
def _score(pairs: Pairs, tile: int, scores: NDArray[np.int64], totals: NDArray[np.int64]) -> None:
    """Add ``scores[a·q + b, k]`` to ``totals[k, site]`` for the digits a and b of each pair.

    Equal digits score nothing. If ``scores`` has one row, that is the score of any others.
    """
    count = min(PAIRS, pairs.live - tile * PAIRS)
    for site in range(totals.shape[1]):
        wire = pairs.tiles[tile, site]
        differing = _differing(wire, count)
        first, second = differing * scores[0, 0], differing * scores[0, 1]
        if differing and len(scores) > 1:
            for lane in range(count):
                row = np.uint64(wire[lane] * pairs.q + wire[PAIRS + lane])
                first += scores[row, 0]
                second += scores[row, 1]
        totals[0, site] += first
        totals[1, site] += second


@lean_kernel
def extend_cone(gates: GateArrays, reached: NDArray[np.bool_]) -> None:
    """Mark the sites that the gates can carry a difference to, from those already marked."""
    for position in range(len(gates.gate_ids)):
        sites = gates.sites[gates.starts[position] : gates.starts[position + 1]]
        touched = False
        for site in sites:
            touched |= reached[site]
        for site in sites:
            reached[site] = touched
