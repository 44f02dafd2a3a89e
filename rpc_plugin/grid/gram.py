"""The closed rectangles of a dense matrix M add up to ``Σ |G_ik|²``, with ``G = M M†``.

Rows k are taken in blocks, transposed so that one tile holds a word of each. For an operator
with few values, G then comes from exact population counts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.tiles import (
    LANES,
    WORD_LANES,
    add_shared_bits,
    aligned_zeros,
    filled,
    halted,
    load,
    store,
)
from rpc_plugin.grid.dense import FEW_VALUES, Dense
from rpc_plugin.grid.inputs import Grid
from rpc_plugin.support.compiling import inlined, summing_kernel


class RowBlock(NamedTuple):
    """One thread's room for ``WORD_LANES`` rows of M, transposed, and for a row of G."""

    bits: NDArray[np.uint64]
    entries: NDArray[np.float64]
    counts: NDArray[np.int64]
    real: NDArray[np.float64]
    imaginary: NDArray[np.float64]


def new_row_block(grid: Grid, dense: Dense) -> RowBlock:
    """Room for ``off_diagonal_sum``."""
    many = len(dense.values) > FEW_VALUES
    counts, real, imaginary = aligned_zeros(3, LANES)
    return RowBlock(
        aligned_zeros(dense.bits.shape[1], grid.stride // 64, LANES).view(np.uint64),
        aligned_zeros(grid.columns * many, 2, LANES).view(np.float64),
        counts.view(np.int64),
        real.view(np.float64),
        imaginary.view(np.float64),
    )


@inlined
def _count(block: RowBlock, plane: int, row: NDArray[np.uint64]) -> None:
    """Set ``counts`` to the bits that ``row`` shares with each row of one plane of the block."""
    shared = filled(0)
    for word in range(len(row)):
        shared = add_shared_bits(
            shared, load(block.bits, (plane * len(row) + word) * LANES), row[word]
        )
    store(block.counts, 0, shared)


@summing_kernel
def _sum_for_two_reals(dense: Dense, grid: Grid, block: RowBlock, reading: int, top: int) -> float:
    """``Σ G_ik²`` over the block's rows k and the rows i > k, for two real values."""
    first, gap = dense.values[0].real, (dense.values[1] - dense.values[0]).real
    sums, theirs, counts = dense.row_sums[0], dense.row_sums[0, top:], block.counts
    total = 0.0
    for i in range(top + 1, grid.rows):
        _count(block, 0, dense.bits[reading, 0, i])
        own, squares = first * (grid.columns * first + sums[i]), 0.0
        for k in range(WORD_LANES):
            overlap = own + first * theirs[k] + gap * gap * counts[k]
            squares += overlap * overlap if k < i - top else 0.0
        total += squares
    return total


@inlined
def _row_by_counting(
    dense: Dense, block: RowBlock, columns: int, reading: int, i: int, top: int
) -> None:
    """Write ``G[i, top:top + WORD_LANES]`` into the block."""
    values, real, imaginary, counts = dense.values, block.real, block.imaginary, block.counts
    first = values[0]
    own = np.conj(first) * (columns * first + complex(dense.row_sums[0, i], dense.row_sums[1, i]))
    their_real, their_imaginary = dense.row_sums[0, top:], dense.row_sums[1, top:]
    for k in range(WORD_LANES):
        real[k] = own.real + first.real * their_real[k] + first.imag * their_imaginary[k]
        imaginary[k] = own.imag + first.imag * their_real[k] - first.real * their_imaginary[k]
    for c in range(len(block.bits)):
        for d in range(len(block.bits)):
            _count(block, d, dense.bits[reading, c, i])
            factor = (values[c + 1] - first) * np.conj(values[d + 1] - first)
            for k in range(WORD_LANES):
                real[k] += factor.real * counts[k]
                imaginary[k] += factor.imag * counts[k]


@inlined
def _row_by_products(dense: Dense, block: RowBlock, columns: int, reading: int, i: int) -> None:
    """The same, for an operator with many values."""
    real, imaginary = block.real, block.imaginary
    store(real, 0, filled(0))
    store(imaginary, 0, filled(0))
    for j in range(columns):
        value = dense.values[dense.classes[reading, i, j]]
        their_real, their_imaginary = block.entries[j, 0], block.entries[j, 1]
        for k in range(WORD_LANES):
            real[k] += value.real * their_real[k] + value.imag * their_imaginary[k]
            imaginary[k] += value.imag * their_real[k] - value.real * their_imaginary[k]


@summing_kernel
def off_diagonal_sum(
    dense: Dense,
    grid: Grid,
    block: RowBlock,
    reading: int,
    share: tuple[int, int],
    halt: NDArray[np.uint8],
) -> float:
    """``Σ |G_ik|²`` over i ≠ k, after ``degenerate_sums``. ``share`` picks blocks of rows k."""
    values, total = dense.values, 0.0
    for top in range(share[0] * WORD_LANES, grid.rows, share[1] * WORD_LANES):
        for k in range(min(WORD_LANES, grid.rows - top)):
            for c in range(len(block.bits)):
                for word in range(block.bits.shape[1]):
                    block.bits[c, word, k] = dense.bits[reading, c, top + k, word]
            for j in range(len(block.entries)):
                value = values[dense.classes[reading, top + k, j]]
                block.entries[j, 0, k], block.entries[j, 1, k] = value.real, value.imag
        if halted(halt):
            return 0.0
        if len(values) == 2 and values[0].imag == values[1].imag == 0:
            total += _sum_for_two_reals(dense, grid, block, reading, top)
            continue
        subtotal = 0.0  # Sums in three levels keep the rounding error near one unit.
        for i in range(top + 1, grid.rows):
            if halted(halt):
                return 0.0
            if len(block.entries):
                _row_by_products(dense, block, grid.columns, reading, i)
            else:
                _row_by_counting(dense, block, grid.columns, reading, i, top)
            squares = 0.0
            for k in range(WORD_LANES):
                if k < i - top:
                    squares += block.real[k] ** 2 + block.imaginary[k] ** 2
            subtotal += squares
        total += subtotal
    return 2 * total
