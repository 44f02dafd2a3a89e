"""A diagonal operator on a grid: the dense matrix M, whose entries are the operator's values.

Entry (i, j) of M is the operator's value on the output of (x_i, y_j). If it takes few values v_c,
then ``M = v_0 + Σ (v_c − v_0) B_c`` with bit matrices B_c. One run of the grid may be read out
in several ways, and each *reading* gives a matrix of its own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.machine import Program, run
from rpc_plugin.automaton.tiles import (
    LANES,
    TABLE_SIZES,
    WORD_LANES,
    add,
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
from rpc_plugin.support.compiling import lean_kernel, summing_kernel

FEW_VALUES = 8
"""Population counts cost the square of the number of values. Past this, products are quicker."""


class Dense(NamedTuple):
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


def dense_bytes(rows: int, columns: int, n_values: int, n_readings: int) -> int:
    """The memory of a ``Dense`` and of the work on it, the same on every processor."""
    padded = columns + 512
    block = 64 * padded * (16 if n_values > FEW_VALUES else 1)
    return n_readings * (rows + 8) * padded * (8 + _planes(n_values)) // 8 + block + 24 * rows


def new_dense(
    grid: Grid, diagonal: NDArray[np.complex128], wires: NDArray[np.int64], n_readings: int = 1
) -> Dense:
    """Room for the matrices of the operator with this diagonal on these wires."""
    values, classes = np.unique(diagonal, return_inverse=True)
    readings = aligned_zeros(n_readings, 256)
    readings[0, : len(classes)] = classes
    entries = len(classes) ** min(n_readings, 2)
    in_grid = aligned_zeros(grid.width)
    in_grid.reshape(-1, grid.stride)[:, : grid.columns] = 255
    rows = grid.rows + -grid.rows % (grid.width // grid.stride)
    return Dense(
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
def fill_dense(
    dense: Dense,
    grid: Grid,
    program: Program,
    wires: NDArray[np.uint8],
    share: tuple[int, int],
    halt: NDArray[np.uint8],
) -> None:
    """Run the grid forwards and record M. ``share = (k, n)`` takes every nth strip from the kth."""
    height = grid.width // grid.stride
    n_readings, n_planes, rows, _ = dense.bits.shape
    size = rows * grid.stride
    for row in range(share[0] * height, grid.rows, share[1] * height):
        if halted(halt):
            return
        for lane in range(0, grid.width, LANES):
            load_tile(grid, row, lane, wires)
            run(program, wires)
            index, offset = filled(0), row * grid.stride + lane
            for wire in dense.read_wires:
                index = add(scaled(index, program.gates.q), load(wires, wire * LANES))
            for r in range(n_readings):
                classes = look_up(dense.readings, 256 * r, dense.table_size, index)
                classes = blend(load(dense.in_grid, lane), classes, filled(0))
                store(dense.classes, r * size + offset, classes)
                for c in range(n_planes):
                    store_matches(
                        dense.bits, ((r * n_planes + c) * size + offset) // 8, classes, c + 1
                    )


@summing_kernel
def degenerate_sums(dense: Dense, grid: Grid, reading: int) -> tuple[float, float]:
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
            row, found = dense.classes[reading, i], np.int32(0)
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
