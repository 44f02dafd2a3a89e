"""A diagonal operator on a grid: the diagonal matrix M, whose entries are the operator's values.

Entry (i, j) of M is the operator's value on the output of (x_i, y_j). If it takes few values v_c,
then ``M = v_0 + Σ (v_c − v_0) B_c`` with bit matrices B_c. One run of the grid may be read out
in several ways, and each *reading* gives a matrix of its own.

The closed rectangles of a diagonal matrix M add up to ``Σ |G_ik|²``, with ``G = M M†``.

Rows k are taken in blocks, transposed so that one tile holds a word of each. For an operator
with few values, G then comes from exact population counts.

Read one run of a random rectangle through several last gates.

The last gate is uniformly random. Followed by another uniform permutation, it still is, so each
such permutation gives a circuit of the same ensemble at the price of one shuffle. Their mean
has less of the grid's noise, and less of the scatter between circuits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.machine import Program, run
from rpc_plugin.automaton.streams import draw_tables
from rpc_plugin.automaton.tiles import (
    LANES,
    TABLE_SIZES,
    WORD_LANES,
    add,
    add_shared_bits,
    aligned_zeros,
    blend,
    filled,
    halted,
    load,
    look_up,
    scaled,
    store,
    store_matches,
)
from rpc_plugin.grid.inputs import Grid, load_tile
from rpc_plugin.support.compiling import inlined, lean_kernel, summing_kernel

FEW_VALUES = 8
"""Population counts cost the square of the number of values. Past this, products are quicker."""


class DiagonalWorkspace(NamedTuple):
    """In reading r, ``M[i, j] = values[classes[r, i, j]]``, and ``bits[r, c - 1]`` is B_c.

    ``readings[r]`` is a shuffle table of ``table_size`` that gives the class of the number that
    the ``read_wires`` spell. They are the operator's, and for several readings the last wire too.
    """

    readings: NDArray[np.uint8]
    table_size: int
    read_wires: NDArray[np.int64]
    values: NDArray[np.complex128]
    in_grid: NDArray[np.uint8]
    classes: NDArray[np.uint8]
    bits: NDArray[np.uint64]
    row_sums: NDArray[np.float64]
    column_counts: NDArray[np.int32]
    column_weights: NDArray[np.float64]


def _planes(n_values: int) -> int:
    return n_values - 1 if n_values <= FEW_VALUES else 0


def diagonal_bytes(rows: int, columns: int, n_values: int, n_readings: int) -> int:
    """The memory of a ``DiagonalWorkspace`` and of the work on it, the same on every processor."""
    padded = columns + 512
    block = 64 * padded * (16 if n_values > FEW_VALUES else 1)
    return n_readings * (rows + 8) * padded * (8 + _planes(n_values)) // 8 + block + 24 * rows


def new_diagonal(
    grid: Grid, diagonal: NDArray[np.complex128], wires: NDArray[np.int64], n_readings: int = 1
) -> DiagonalWorkspace:
    """Room for the matrices of the operator with this diagonal on these wires."""
    values, classes = np.unique(diagonal, return_inverse=True)
    readings = aligned_zeros(n_readings, 256)
    readings[0, : len(classes)] = classes
    entries = len(classes) ** min(n_readings, 2)
    in_grid = aligned_zeros(grid.width)
    in_grid.reshape(-1, grid.stride)[:, : grid.columns] = 255
    rows = grid.rows + -grid.rows % (grid.width // grid.stride)
    return DiagonalWorkspace(
        readings,
        min(size for size in TABLE_SIZES if size >= entries),
        np.append(wires, len(grid.xs) + len(grid.ys) - 1) if n_readings > 1 else wires,
        values,
        in_grid,
        aligned_zeros(n_readings, rows, grid.stride),
        aligned_zeros(n_readings, _planes(len(values)), rows, grid.stride // 8).view(np.uint64),
        np.zeros((3, rows + WORD_LANES)),
        np.zeros(grid.columns, dtype=np.int32),
        np.zeros(grid.columns),
    )


@lean_kernel
def fill_diagonal(
    diagonal: DiagonalWorkspace,
    grid: Grid,
    program: Program,
    wires: NDArray[np.uint8],
    share: tuple[int, int],
    halt: NDArray[np.uint8],
) -> None:
    """Run the grid forwards and record M. ``share = (k, n)`` takes every nth strip from the kth."""
    height = grid.width // grid.stride
    n_readings, n_planes, rows, _ = diagonal.bits.shape
    size = rows * grid.stride
    for row in range(share[0] * height, grid.rows, share[1] * height):
        if halted(halt):
            return
        for lane in range(0, grid.width, LANES):
            load_tile(grid, row, lane, wires)
            run(program, wires)
            index, offset = filled(0), row * grid.stride + lane
            for wire in diagonal.read_wires:
                index = add(scaled(index, program.gates.q), load(wires, wire * LANES))
            for r in range(n_readings):
                classes = look_up(diagonal.readings, 256 * r, diagonal.table_size, index)
                classes = blend(load(diagonal.in_grid, lane), classes, filled(0))
                store(diagonal.classes, r * size + offset, classes)
                for c in range(n_planes):
                    store_matches(
                        diagonal.bits, ((r * n_planes + c) * size + offset) // 8, classes, c + 1
                    )


@summing_kernel
def degenerate_sums(diagonal: DiagonalWorkspace, grid: Grid, reading: int) -> tuple[float, float]:
    """The sums of the rectangles with i = k, and of those with i ≠ k and j = l.

    This also sets ``row_sums``: for each row, ``Σ (M − v_0)`` in two parts, and ``Σ |M|²``.
    """
    sums, counts, weights = diagonal.row_sums, diagonal.column_counts, diagonal.column_weights
    first = diagonal.values[0]
    base = first.real**2 + first.imag**2
    fourth_powers = base**2 * grid.rows * grid.columns
    for i in range(grid.rows):
        sums[0, i], sums[1, i], sums[2, i] = 0.0, 0.0, base * grid.columns
    for j in range(grid.columns):
        weights[j] = base * grid.rows
    for c in range(1, len(diagonal.values)):
        value, wanted = diagonal.values[c], np.uint8(c)
        weight = value.real**2 + value.imag**2
        for i in range(grid.rows):
            row, found = diagonal.classes[reading, i], np.int32(0)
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


class RowBlock(NamedTuple):
    """One thread's room for ``WORD_LANES`` rows of M, transposed, and for a row of G."""

    bits: NDArray[np.uint64]
    entries: NDArray[np.float64]
    counts: NDArray[np.int64]
    real: NDArray[np.float64]
    imaginary: NDArray[np.float64]


def new_row_block(grid: Grid, diagonal: DiagonalWorkspace) -> RowBlock:
    """Room for ``off_diagonal_sum``."""
    many = len(diagonal.values) > FEW_VALUES
    counts, real, imaginary = aligned_zeros(3, LANES)
    return RowBlock(
        aligned_zeros(diagonal.bits.shape[1], grid.stride // 64, LANES).view(np.uint64),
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
def _sum_for_two_reals(
    diagonal: DiagonalWorkspace, grid: Grid, block: RowBlock, reading: int, top: int
) -> float:
    """``Σ G_ik²`` over the block's rows k and the rows i > k, for two real values."""
    first, gap = diagonal.values[0].real, (diagonal.values[1] - diagonal.values[0]).real
    sums, theirs, counts = diagonal.row_sums[0], diagonal.row_sums[0, top:], block.counts
    total = 0.0
    for i in range(top + 1, grid.rows):
        _count(block, 0, diagonal.bits[reading, 0, i])
        own, squares = first * (grid.columns * first + sums[i]), 0.0
        for k in range(WORD_LANES):
            overlap = own + first * theirs[k] + gap * gap * counts[k]
            squares += overlap * overlap if k < i - top else 0.0
        total += squares
    return total


@inlined
def _row_by_counting(
    diagonal: DiagonalWorkspace, block: RowBlock, columns: int, reading: int, i: int, top: int
) -> None:
    """Write ``G[i, top:top + WORD_LANES]`` into the block."""
    values, real, imaginary, counts = diagonal.values, block.real, block.imaginary, block.counts
    first = values[0]
    own = np.conj(first) * (
        columns * first + complex(diagonal.row_sums[0, i], diagonal.row_sums[1, i])
    )
    their_real, their_imaginary = diagonal.row_sums[0, top:], diagonal.row_sums[1, top:]
    for k in range(WORD_LANES):
        real[k] = own.real + first.real * their_real[k] + first.imag * their_imaginary[k]
        imaginary[k] = own.imag + first.imag * their_real[k] - first.real * their_imaginary[k]
    for c in range(len(block.bits)):
        for d in range(len(block.bits)):
            _count(block, d, diagonal.bits[reading, c, i])
            factor = (values[c + 1] - first) * np.conj(values[d + 1] - first)
            for k in range(WORD_LANES):
                real[k] += factor.real * counts[k]
                imaginary[k] += factor.imag * counts[k]


@inlined
def _row_by_products(
    diagonal: DiagonalWorkspace, block: RowBlock, columns: int, reading: int, i: int
) -> None:
    """The same, for an operator with many values."""
    real, imaginary = block.real, block.imaginary
    store(real, 0, filled(0))
    store(imaginary, 0, filled(0))
    for j in range(columns):
        value = diagonal.values[diagonal.classes[reading, i, j]]
        their_real, their_imaginary = block.entries[j, 0], block.entries[j, 1]
        for k in range(WORD_LANES):
            real[k] += value.real * their_real[k] + value.imag * their_imaginary[k]
            imaginary[k] += value.imag * their_real[k] - value.real * their_imaginary[k]


@summing_kernel
def off_diagonal_sum(
    diagonal: DiagonalWorkspace,
    grid: Grid,
    block: RowBlock,
    reading: int,
    share: tuple[int, int],
    halt: NDArray[np.uint8],
) -> float:
    """``Σ |G_ik|²`` over i ≠ k, after ``degenerate_sums``. ``share`` picks blocks of rows k."""
    values, total = diagonal.values, 0.0
    for top in range(share[0] * WORD_LANES, grid.rows, share[1] * WORD_LANES):
        for k in range(min(WORD_LANES, grid.rows - top)):
            for c in range(len(block.bits)):
                for word in range(block.bits.shape[1]):
                    block.bits[c, word, k] = diagonal.bits[reading, c, top + k, word]
            for j in range(len(block.entries)):
                value = values[diagonal.classes[reading, top + k, j]]
                block.entries[j, 0, k], block.entries[j, 1, k] = value.real, value.imag
        if halted(halt):
            return 0.0
        if len(values) == 2 and values[0].imag == values[1].imag == 0:
            total += _sum_for_two_reals(diagonal, grid, block, reading, top)
            continue
        subtotal = 0.0  # Sums in three levels keep the rounding error near one unit.
        for i in range(top + 1, grid.rows):
            if halted(halt):
                return 0.0
            if len(block.entries):
                _row_by_products(diagonal, block, grid.columns, reading, i)
            else:
                _row_by_counting(diagonal, block, grid.columns, reading, i, top)
            squares = 0.0
            for k in range(WORD_LANES):
                if k < i - top:
                    squares += block.real[k] ** 2 + block.imaginary[k] ** 2
            subtotal += squares
        total += subtotal
    return 2 * total


class LastGates(NamedTuple):
    """A *pair* is the number that the last gate's two sites spell. Its first is the operator's.

    ``pair_of_index`` finds it in the two wires that hold those sites.
    """

    tables: NDArray[np.int32]
    pair_of_index: NDArray[np.int64]
    class_of_pair: NDArray[np.uint8]


def new_last_gates(
    diagonal: DiagonalWorkspace, q: int, sites: tuple[int, int], group: int
) -> LastGates:
    """Room for a permutation for each of the matrix's readings, or for none if it has one."""
    count = len(diagonal.readings) if len(diagonal.readings) > 1 else 0
    row_weight, column_weight = (q ** ((side - 1) % group) for side in sites)
    row, column = np.divmod(np.arange(q ** (2 * group) if count else 0), q**group)
    pairs = row // row_weight % q * q + column // column_weight % q
    classes = np.repeat(diagonal.readings[0, row_weight * np.arange(q)], q)
    return LastGates(np.zeros(count * q * q, dtype=np.int32), pairs, classes)


@lean_kernel
def draw_readings(last: LastGates, stream: np.uint64, readings: NDArray[np.uint8]) -> None:
    """Draw the permutations, and write the shuffle table of each."""
    size = len(last.class_of_pair)
    draw_tables(stream, last.tables, size)
    for r in range(len(last.tables) // size):
        for index, pair in enumerate(last.pair_of_index):
            readings[r, index] = last.class_of_pair[last.tables[r * size + pair]]
