"""A diagonal operator on a grid: the dense matrix M, and the sum of its closed rectangles.

Entry (i, j) of M is the operator's value on the output of (x_i, y_j). The rectangles add up to
``Σ |G_ik|²`` with ``G = M M†``. If the operator takes few values v_c, then ``M = v_0 + Σ (v_c −
v_0) B_c`` with bit matrices B_c, and G comes from exact population counts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.compiling import lean_kernel, summing_kernel
from rpc_plugin.automaton.grid import Grid, load_tile, stride_for
from rpc_plugin.automaton.machine import Program, run
from rpc_plugin.automaton.tiles import (
    LANES,
    WORD_LANES,
    add_shared_bits,
    aligned_zeros,
    blend,
    filled,
    halted,
    load,
    look_up,
    store,
    store_matches,
)

FEW_VALUES = 8
"""Population counts cost the square of the number of values. Past this, products are quicker."""


class Dense(NamedTuple):
    """``M[i, j] = values[classes[i, j]]``, and ``bits[c - 1]`` is B_c."""

    class_of_digit: NDArray[np.uint8]
    values: NDArray[np.complex128]
    in_grid: NDArray[np.uint8]
    classes: NDArray[np.uint8]
    bits: NDArray[np.uint64]
    row_sums: NDArray[np.float64]
    column_counts: NDArray[np.int32]
    column_weights: NDArray[np.float64]


class Block(NamedTuple):
    """One thread's room for ``WORD_LANES`` rows of M, transposed, and for a row of G."""

    bits: NDArray[np.uint64]
    entries: NDArray[np.float64]
    counts: NDArray[np.int64]
    real: NDArray[np.float64]
    imaginary: NDArray[np.float64]


def _planes(n_values: int) -> int:
    return n_values - 1 if n_values <= FEW_VALUES else 0


def dense_bytes(rows: int, columns: int, n_values: int) -> int:
    """The memory of a ``Dense`` and a ``Block``, the same on every processor."""
    padded = columns + 512
    block = 64 * padded * (16 if n_values > FEW_VALUES else 1)
    return (rows + 8) * padded * (8 + _planes(n_values)) // 8 + block + 24 * rows


def new_dense(grid: Grid, diagonal: NDArray[np.complex128]) -> Dense:
    """Room for the matrix of the operator with this diagonal."""
    values, classes = np.unique(diagonal, return_inverse=True)
    class_of_digit = aligned_zeros(256)
    class_of_digit[: len(classes)] = classes
    in_grid = aligned_zeros(grid.width)
    in_grid.reshape(-1, grid.stride)[:, : grid.columns] = 255
    rows = grid.rows + -grid.rows % (grid.width // grid.stride)
    return Dense(
        class_of_digit,
        values,
        in_grid,
        aligned_zeros(rows, grid.stride),
        aligned_zeros(_planes(len(values)), rows, grid.stride // 8).view(np.uint64),
        np.zeros((3, rows + WORD_LANES)),
        np.zeros(grid.columns, dtype=np.int32),
        np.zeros(grid.columns),
    )


def new_block(grid: Grid, dense: Dense) -> Block:
    """Room for ``off_diagonal_sum``."""
    many = len(dense.values) > FEW_VALUES
    words = stride_for(grid.columns) // 64
    counts, real, imaginary = aligned_zeros(3, LANES)
    return Block(
        aligned_zeros(len(dense.bits), words, LANES).view(np.uint64),
        aligned_zeros(grid.columns * many, 2, LANES).view(np.float64),
        counts.view(np.int64),
        real.view(np.float64),
        imaginary.view(np.float64),
    )


@lean_kernel
def fill_dense(
    dense: Dense,
    grid: Grid,
    program: Program,
    site: int,
    wires: NDArray[np.uint8],
    share: tuple[int, int],
    halt: NDArray[np.uint8],
) -> None:
    """Run the grid forwards and record M. ``share = (k, n)`` takes every nth strip from the kth."""
    height = grid.width // grid.stride
    plane = dense.classes.size // 8
    for row in range(share[0] * height, grid.rows, share[1] * height):
        if halted(halt):
            return
        for lane in range(0, grid.width, LANES):
            load_tile(grid, row, lane, wires)
            run(program, wires)
            classes = look_up(dense.class_of_digit, 0, 256, load(wires, site * LANES))
            classes = blend(load(dense.in_grid, lane), classes, filled(0))
            offset = row * grid.stride + lane
            store(dense.classes, offset, classes)
            for c in range(len(dense.bits)):
                store_matches(dense.bits, c * plane + offset // 8, classes, c + 1)


@summing_kernel
def degenerate_sums(dense: Dense, grid: Grid) -> tuple[float, float]:
    """The sums of the rectangles with i = k, and of those with i ≠ k and j = l.

    This also sets ``row_sums``: for each row, ``Σ (M − v_0)`` in two parts, and ``Σ |M|²``.
    """
    sums, counts, weights = dense.row_sums, dense.column_counts, dense.column_weights
    first = dense.values[0]
    base = first.real**2 + first.imag**2
    fourth_powers = base**2 * grid.rows * grid.columns
    for i in range(grid.rows):
        sums[0, i], sums[1, i], sums[2, i] = 0.0, 0.0, base * grid.columns
    for j in range(grid.columns):
        weights[j] = base * grid.rows
    for c in range(1, len(dense.values)):
        value, wanted = dense.values[c], np.uint8(c)
        weight = value.real**2 + value.imag**2
        for i in range(grid.rows):
            row, found = dense.classes[i], np.int32(0)
            for j in range(grid.columns):
                match = np.int32(row[j] == wanted)
                counts[j] += match
                found = np.int32(found + match)
            sums[0, i] += found * (value - first).real
            sums[1, i] += found * (value - first).imag
            sums[2, i] += found * (weight - base)
            fourth_powers += found * (weight**2 - base**2)
        for j in range(grid.columns):
            weights[j] += counts[j] * (weight - base)
            counts[j] = 0
    same_row, same_column = 0.0, 0.0
    for i in range(grid.rows):
        same_row += sums[2, i] ** 2
    for j in range(grid.columns):
        same_column += weights[j] ** 2
    return same_row, same_column - fourth_powers


@summing_kernel
def _overlaps_by_counting(dense: Dense, block: Block, columns: int, i: int, top: int) -> None:
    """Write ``G[i, top:top + WORD_LANES]`` into the block."""
    values, real, imaginary, counts = dense.values, block.real, block.imaginary, block.counts
    first = values[0]
    own = np.conj(first) * (columns * first + complex(dense.row_sums[0, i], dense.row_sums[1, i]))
    their_real, their_imaginary = dense.row_sums[0, top:], dense.row_sums[1, top:]
    for k in range(WORD_LANES):
        real[k] = own.real + first.real * their_real[k] + first.imag * their_imaginary[k]
        imaginary[k] = own.imag + first.imag * their_real[k] - first.real * their_imaginary[k]
    words = dense.bits.shape[2]
    for c in range(len(dense.bits)):
        row = dense.bits[c, i]
        for d in range(len(dense.bits)):
            shared = filled(0)
            for word in range(words):
                theirs = load(block.bits, (d * words + word) * LANES)
                shared = add_shared_bits(shared, theirs, row[word])
            store(counts, 0, shared)
            factor = (values[c + 1] - first) * np.conj(values[d + 1] - first)
            for k in range(WORD_LANES):
                real[k] += factor.real * np.int32(counts[k])
                imaginary[k] += factor.imag * np.int32(counts[k])


@summing_kernel
def _overlaps_by_products(dense: Dense, block: Block, columns: int, i: int) -> None:
    """The same as ``_overlaps_by_counting``, for an operator with many values."""
    real, imaginary = block.real, block.imaginary
    store(real, 0, filled(0))
    store(imaginary, 0, filled(0))
    for j in range(columns):
        value = dense.values[dense.classes[i, j]]
        their_real, their_imaginary = block.entries[j, 0], block.entries[j, 1]
        for k in range(WORD_LANES):
            real[k] += value.real * their_real[k] + value.imag * their_imaginary[k]
            imaginary[k] += value.imag * their_real[k] - value.real * their_imaginary[k]


@summing_kernel
def off_diagonal_sum(
    dense: Dense, grid: Grid, block: Block, share: tuple[int, int], halt: NDArray[np.uint8]
) -> float:
    """``Σ |G_ik|²`` over i ≠ k, after ``degenerate_sums``. ``share`` picks blocks of rows k."""
    total = 0.0
    for top in range(share[0] * WORD_LANES, grid.rows, share[1] * WORD_LANES):
        height = min(WORD_LANES, grid.rows - top)
        for k in range(height):
            for c in range(len(block.bits)):
                for word in range(block.bits.shape[1]):
                    block.bits[c, word, k] = dense.bits[c, top + k, word]
            for j in range(len(block.entries)):
                value = dense.values[dense.classes[top + k, j]]
                block.entries[j, 0, k], block.entries[j, 1, k] = value.real, value.imag
        subtotal = 0.0  # Sums in three levels keep the rounding error near one unit.
        for i in range(top + 1, grid.rows):
            if halted(halt):
                return 0.0
            if len(block.entries):
                _overlaps_by_products(dense, block, grid.columns, i)
            else:
                _overlaps_by_counting(dense, block, grid.columns, i, top)
            squares = 0.0
            for k in range(WORD_LANES):
                if k < min(height, i - top):
                    squares += block.real[k] ** 2 + block.imaginary[k] ** 2
            subtotal += squares
        total += subtotal
    return 2 * total
