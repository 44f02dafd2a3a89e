"""Add up a tile's scores on each site.

Scores are integers, rounded to 2⁻³⁶ of the largest, so that their totals do not depend on the order
of the additions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.tiles import (
    LANES,
    TABLE_SIZES,
    add,
    aligned_zeros,
    load,
    look_up,
    scaled,
    store_matches,
)
from rpc_plugin.scrambling.batch import PAIRS, Batch, count_differing
from rpc_plugin.support.compiling import as_index, lean_kernel

SQUARE, REAL, IMAGINARY = range(3)
"""The columns of a score: its squared modulus and its parts. A real score has only two."""

_MOST_KINDS = 32
"""With more distinct scores, counting each is slower than looking up each lane."""


class ScoreTable(NamedTuple):
    """The scores of the digits a and b, in the quickest of three forms.

    If ``size`` is not 0, the row is ``kinds[a·q + b]``, a shuffle table of that size. Otherwise
    it is ``a·q + b`` itself, or a single row is the score of every pair that differs.
    """

    rows: NDArray[np.int64]
    kinds: NDArray[np.uint8]
    size: int


def score_table(scores: NDArray[np.int64], paired: bool) -> ScoreTable:
    """The table of ``scores[a, b, column]``."""
    rows, kinds = scores.reshape(-1, scores.shape[2]), aligned_zeros(TABLE_SIZES[-1])
    unequal = scores[~np.eye(len(scores), dtype=bool)]
    if paired and (unequal == unequal[0]).all():
        return ScoreTable(unequal[:1], kinds, 0)
    if len(rows) <= len(kinds):
        distinct, numbers = np.unique(rows, axis=0, return_inverse=True)
        if len(distinct) <= _MOST_KINDS:
            kinds[: len(rows)] = numbers.ravel()
            return ScoreTable(distinct, kinds, min(n for n in TABLE_SIZES if n >= len(rows)))
    return ScoreTable(rows, kinds, 0)


@lean_kernel
def add_scores(
    batch: Batch, tile: int, table: ScoreTable, cone: NDArray[np.bool_], totals: NDArray[np.int64]
) -> None:
    """Add the tile's scores to ``totals[column, site]``, for the sites in the light cone."""
    if table.size:
        _add_by_kind(batch, tile, table, cone, totals)
        return
    rows, count, last = table.rows, batch.counts[tile], len(totals) - 1
    for site in range(len(cone)):
        if not cone[site]:
            continue
        wire = batch.tiles[tile, site]
        scoring = count_differing(wire, count) if batch.paired else count
        if len(rows) == 1:
            totals[SQUARE, site] += scoring * rows[0, SQUARE]
            totals[REAL, site] += scoring * rows[0, REAL]
        elif scoring:
            others = wire[PAIRS:] if batch.paired else batch.origins[tile]
            square = real = imaginary = 0
            for lane in range(count):
                row = np.uint64(wire[lane] * batch.q + others[lane])
                square += rows[row, SQUARE]
                real += rows[row, REAL]
                imaginary += rows[row, np.uint64(last)]
            totals[SQUARE, site] += square
            totals[REAL, site] += real
            if last == IMAGINARY:
                totals[IMAGINARY, site] += imaginary


@lean_kernel
def _add_by_kind(
    batch: Batch, tile: int, table: ScoreTable, cone: NDArray[np.bool_], totals: NDArray[np.int64]
) -> None:
    """Count the lanes with each distinct score. Those that are left have the first."""
    wires, live, bits, rows = batch.tiles[tile], batch.live_bits[tile], batch.bits, table.rows
    # Half a wire on, each lane meets its partner. What the upper lanes meet is not counted.
    others, start, stride = wires, PAIRS, LANES
    if not batch.paired:
        others, start, stride = batch.origins, tile * LANES, 0
    last = np.uint64(len(totals) - 1)
    for site in range(len(cone)):
        if not cone[site]:
            continue
        index = add(scaled(load(wires, site * LANES), batch.q), load(others, start + site * stride))
        kinds = look_up(table.kinds, 0, table.size, index)
        left, square, real, imaginary = batch.counts[tile], 0, 0, 0
        for kind in range(1, len(rows)):
            store_matches(bits, 0, kinds, kind)
            found = 0
            for word in range(LANES // 64):
                found += _count_ones(bits[word] & live[word])
            left -= found
            square += found * rows[kind, SQUARE]
            real += found * rows[kind, REAL]
            imaginary += found * rows[kind, last]
        totals[SQUARE, site] += square + left * rows[0, SQUARE]
        totals[REAL, site] += real + left * rows[0, REAL]
        if last == IMAGINARY:
            totals[IMAGINARY, site] += imaginary + left * rows[0, last]


@lean_kernel
def _count_ones(word: np.uint64) -> int:
    """LLVM turns these sums of neighbouring fields into one instruction."""
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    twos = np.uint64(0x3333333333333333)
    word = (word & twos) + ((word >> np.uint64(2)) & twos)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return as_index(word * np.uint64(0x0101010101010101) >> np.uint64(56))
