"""The sparse matrix M of an echo, and the sum of its closed rectangles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.tiles import halted
from rpc_plugin.grid.echo import COLUMN, FIELDS, GRID_COLUMN, GRID_ROW, ROW, Echo
from rpc_plugin.grid.grouping import count_by, group_keys, sort_by
from rpc_plugin.grid.inputs import Grid
from rpc_plugin.support.compiling import as_index, lean_kernel

ENTRY_BYTES = 140
"""The most memory that an entry takes, in an ``Echo`` and a ``Sparse`` together."""


class Sparse(NamedTuple):
    """The ``entries`` of M and their ``values``, and room to work on them."""

    entries: NDArray[np.int32]
    values: NDArray[np.complex128]
    order: NDArray[np.int32]
    row_starts: NDArray[np.int32]
    column_starts: NDArray[np.int32]
    column_ends: NDArray[np.int32]
    column_rows: NDArray[np.int32]
    touched: NDArray[np.int32]
    is_touched: NDArray[np.bool_]
    column_values: NDArray[np.complex128]
    overlaps: NDArray[np.complex128]
    weights: NDArray[np.float64]


def new_sparse(grid: Grid, capacity: int) -> Sparse:
    """Room for ``capacity`` entries. Memory that no entry reaches is never touched."""
    size = max(capacity, grid.columns) + 2
    order, row_starts, column_starts, column_ends, column_rows, touched = np.zeros(
        (6, size), np.int32
    )
    values, column_values, overlaps = np.zeros((3, size), np.complex128)
    return Sparse(
        np.zeros((size, FIELDS), np.int32),
        values,
        order,
        row_starts,
        column_starts,
        column_ends,
        column_rows,
        touched,
        np.zeros(size, np.bool_),
        column_values,
        overlaps,
        np.zeros(size),
    )


@lean_kernel
def number_columns(
    sparse: Sparse, echo: Echo, count: int, columns: int, keep_single: bool
) -> tuple[int, int]:
    """Take over the echo's entries, in order of j and with their COLUMN.

    Returns the number of entries kept, and the number of columns of M.
    """
    listed, grouper, entries = echo.entries, echo.grouper, sparse.entries
    order, starts = sparse.order, sparse.column_starts
    sort_by(listed[:count], GRID_COLUMN, order, starts[: columns + 2])
    kept, n_columns = as_index(0), as_index(0)
    for j in range(columns):
        start, size = starts[j], as_index(starts[j + 1] - starts[j])
        for n in range(size):
            echo.keys[n] = echo.right_keys[np.uint32(order[np.uint64(start + n)])]
        found, n_columns = group_keys(grouper, echo.keys[:size], keep_single, n_columns)
        for n in range(found):
            member = grouper.members[n]
            source = np.uint32(order[np.uint64(start + member)])
            for field in range(FIELDS):
                entries[np.uint64(kept), field] = listed[source, field]
            entries[kept, COLUMN] = grouper.labels[member]
            kept += 1
    return kept, n_columns


@lean_kernel
def prune(sparse: Sparse, count: int, shape: tuple[int, int]) -> int:
    """Drop entries that are alone in their row or column, while that pays. Returns how many stay.

    It saves only work: such an entry closes no rectangle.
    """
    entries = sparse.entries
    in_row, in_column = sparse.row_starts[: shape[0]], sparse.column_starts[: shape[1]]
    in_row[:] = 0
    in_column[:] = 0
    for n in range(count):
        in_row[entries[n, ROW]] += 1
        in_column[entries[n, COLUMN]] += 1
    before = 2 * count
    while 4 * count < 3 * before:
        before, count = count, 0
        # Which entries stay cannot be predicted, so the loop has no branch.
        for n in range(before):
            row, column = np.uint32(entries[n, ROW]), np.uint32(entries[n, COLUMN])
            alone = np.int32((in_row[row] < 2) | (in_column[column] < 2))
            in_row[row] -= alone
            in_column[column] -= alone
            for field in range(FIELDS):
                entries[np.uint64(count), field] = entries[n, field]
            count += as_index(1 - alone)
    return count


@lean_kernel
def rectangle_sums(
    sparse: Sparse, count: int, shape: tuple[int, int], distinct: bool, halt: NDArray[np.uint8]
) -> tuple[float, float, int]:
    """Sum over the closed rectangles R of the first ``count`` entries, which are in order of j.

    ``M M†`` is built one row at a time and never stored. Returns ``Σ R`` over all rectangles, or
    with ``distinct``, ``Σ Re R`` and ``Σ |R|²`` over those with k < i and l < j. Last comes the
    number of products.
    """
    entries, values, by_row = sparse.entries, sparse.values, sparse.order
    row_starts, column_starts = sparse.row_starts, sparse.column_starts
    column_ends, column_rows = sparse.column_ends, sparse.column_rows
    column_values, overlaps, weights = sparse.column_values, sparse.overlaps, sparse.weights
    touched, is_touched = sparse.touched, sparse.is_touched
    # Unsigned indices spare a check of the sign at each access.
    by_row, row_starts = by_row.view(np.uint32), row_starts.view(np.uint32)
    column_starts, column_ends = column_starts.view(np.uint32), column_ends.view(np.uint32)
    count_by(entries[:count], COLUMN, sparse.column_starts[: shape[1] + 2])
    sort_by(entries[:count], ROW, sparse.order, sparse.row_starts[: shape[0] + 2])
    # A column lists its entries as their rows are reached, so it only ever holds earlier rows.
    column_starts = column_starts[1:]
    for label in range(shape[1]):
        column_ends[label] = column_starts[label]
    total, squares, products, listed, one = 0.0, 0.0, 0, np.uint64(0), np.uint64(1)
    for row in range(shape[0]):
        start, stop = np.uint64(row_starts[row]), np.uint64(row_starts[row + 1])
        if start == stop or halted(halt):
            continue
        i = entries[by_row[start], GRID_ROW]
        while listed < start and not (distinct and entries[by_row[listed], GRID_ROW] == i):
            entry = by_row[listed]
            column = np.uint32(entries[entry, COLUMN])
            place = column_ends[column]
            column_rows[place], column_values[place] = entries[entry, ROW], np.conj(values[entry])
            column_ends[column] = place + 1
            listed += one
        n_touched, compared, subtotal, norm = np.uint64(0), start, 0.0, 0.0
        for n in range(start, stop):
            entry = by_row[n]
            j = entries[entry, GRID_COLUMN]
            # All entries of one j meet the earlier j's before any of them joins the overlaps.
            while distinct and compared < stop and entries[by_row[compared], GRID_COLUMN] == j:
                value = values[by_row[compared]]
                column = np.uint32(entries[by_row[compared], COLUMN])
                for place in range(column_starts[column], column_ends[column]):
                    other, product = np.uint32(column_rows[place]), value * column_values[place]
                    subtotal += (product * np.conj(overlaps[other])).real
                    squares += (product.real**2 + product.imag**2) * weights[other]
                compared += one
            value, column = values[entry], np.uint32(entries[entry, COLUMN])
            norm += value.real**2 + value.imag**2
            products += as_index(column_ends[column] - column_starts[column])
            for place in range(column_starts[column], column_ends[column]):
                other, product = np.uint32(column_rows[place]), value * column_values[place]
                overlaps[other] += product
                if distinct:
                    weights[other] += product.real**2 + product.imag**2
                touched[n_touched] = other
                n_touched += np.uint64(not is_touched[other])
                is_touched[other] = True
        for n in range(n_touched):
            other = np.uint32(touched[n])
            if not distinct:
                subtotal += 2 * (overlaps[other].real ** 2 + overlaps[other].imag ** 2)
            overlaps[other], weights[other], is_touched[other] = 0, 0.0, False
        total += subtotal if distinct else subtotal + norm**2
    return total, squares, products
