"""The sampler's loop: draw a grid, and perhaps a circuit, and sum its closed rectangles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import GateArrays, invert_tables
from rpc_plugin.automaton.machine import Program, fill_shuffles
from rpc_plugin.automaton.streams import (
    GatePool,
    draw_gate,
    draw_phases,
    draw_tables,
    random_word,
    stream_of,
)
from rpc_plugin.automaton.tiles import halted
from rpc_plugin.grid.diagonal import (
    DiagonalWorkspace,
    LastGates,
    RowBlock,
    degenerate_sums,
    draw_readings,
    fill_diagonal,
    off_diagonal_sum,
)
from rpc_plugin.grid.fusion import Fusion, fuse
from rpc_plugin.grid.inputs import Grid, draw_grid
from rpc_plugin.grid.sparse import (
    EchoWorkspace,
    SparseWorkspace,
    fill_values,
    list_entries,
    number_columns,
    prune,
    rectangle_sums,
)
from rpc_plugin.support.compiling import as_index, lean_kernel

# What is recorded of each sample: its estimate of the purity, the mean of |R|² over its
# rectangles, and for a sparse matrix its listed entries, phased entries and products.
PURITY, MEAN_SQUARE, LISTED, PHASED, PRODUCTS = range(5)
RECORD = 5


class Workspace(NamedTuple):
    """One thread's circuit and grid.

    ``gates`` are on sites. ``forward`` runs on wires, which differ from sites only under fusion.
    There a wire holds a ``group`` of sites. A ``complete`` grid holds every input, so it is not
    drawn and all its rectangles count.
    """

    gates: GateArrays
    sides: tuple[int, int]
    group: int
    forward: Program
    operator_wires: NDArray[np.int64]
    wires: NDArray[np.uint8]
    grid: Grid
    complete: bool


class GateSampler(NamedTuple):
    """How a sample draws its circuit: the ``pool`` and ``slots`` of ``RandomGates``.

    One fixed circuit has ``None`` in its place, and Numba then compiles none of the drawing.
    """

    pool: GatePool
    slots: NDArray[np.int64]
    fusion: Fusion


@lean_kernel
def draw_uniform_gates(gates: GateArrays, stream: np.uint64) -> None:
    """``draw_gates`` where each place has a uniform gate of its own."""
    draw_tables(random_word(stream, 0), gates.tables, gates.q**2)
    draw_phases(random_word(stream, 1), gates.phases)


@lean_kernel
def draw_gates(
    gates: GateArrays, pool: GatePool, slots: NDArray[np.int64], stream: np.uint64
) -> None:
    """Draw the tables of two-site gates, and their phases if they have any."""
    size = gates.q**2
    if len(slots) == 0:
        draw_uniform_gates(gates, stream)
    for place in range(len(slots)):
        span, own = slice(place * size, (place + 1) * size), random_word(stream, 0)
        draw_gate(pool, random_word(own, slots[place]), gates.tables[span], gates.phases[span])


@lean_kernel
def draw_sample(space: Workspace, sampler: GateSampler | None, stream: np.uint64) -> None:
    """Draw what is random in the workspace."""
    gates, group = space.gates, space.group
    if sampler is not None:
        draw_gates(gates, sampler.pool, sampler.slots, stream)
        if group > 1:
            fuse(sampler.fusion, gates, space.sides[0], space.sides[1], space.forward.gates)
        fill_shuffles(space.forward)
    if not space.complete:
        streams = random_word(stream, 2), random_word(stream, 3)
        draw_grid(space.grid, streams, gates.q, space.sides, group)


@lean_kernel
def _count_rectangles(rows: int, columns: int, complete: bool) -> float:
    """The number of choices of i, k, j and l."""
    if complete:
        return (float(rows) * columns) ** 2
    return float(rows) * (rows - 1) * columns * (columns - 1)


@lean_kernel
def sample_diagonal(
    space: Workspace,
    sampler: GateSampler | None,
    diagonal: DiagonalWorkspace,
    block: RowBlock,
    last: LastGates,
    key: NDArray[np.uint64],
    start: int,
    records: NDArray[np.float64],
    halt: NDArray[np.uint8],
) -> None:
    """Record the samples from number ``start`` on, for a diagonal operator."""
    grid, whole = space.grid, (as_index(0), as_index(1))
    count = len(diagonal.readings) * _count_rectangles(grid.rows, grid.columns, space.complete)
    for n in range(len(records)):
        if halted(halt):
            return
        stream = stream_of(key, start + n)
        draw_sample(space, sampler, stream)
        if sampler is not None:
            draw_readings(last, random_word(stream, 4), diagonal.readings)
        fill_diagonal(diagonal, grid, space.forward, space.wires, whole, halt)
        for reading in range(len(diagonal.readings)):
            same_row, same_column = degenerate_sums(diagonal, grid, reading)
            total = off_diagonal_sum(diagonal, grid, block, reading, whole, halt)
            total += same_row if space.complete else -same_column
            # Where every rectangle is zero, the subtraction leaves only rounding.
            if abs(total) > 1e-14 * same_column:
                records[n, PURITY] += total / count
        records[n, MEAN_SQUARE] = 1 / len(diagonal.readings)  # The operator is normalised.


@lean_kernel
def fill_sparse(
    space: Workspace, echo: EchoWorkspace, sparse: SparseWorkspace, halt: NDArray[np.uint8]
) -> tuple[int, tuple[int, int], int, int]:
    """Find the entries of M that matter. Returns their number, M's shape, the number of the grid's
    rows that were used, and the number of entries that were listed.

    If the entries do not fit, half the rows are used. That keeps the estimate unbiased: whether
    they fit does not depend on the order of the rows, and over those orders the half grid
    averages to the whole.
    """
    grid, rows, forward = space.grid, space.grid.rows, space.forward
    while True:
        listed, n_rows = list_entries(echo, grid, forward, space.wires, rows, space.complete, halt)
        if listed >= 0:
            break
        rows = (rows + 1) // 2
    count, n_columns = number_columns(sparse, echo, listed, grid.columns, space.complete)
    if not space.complete:
        count = prune(sparse, count, (n_rows, n_columns))
    fill_values(echo, grid, forward, sparse.entries[:count], sparse.values, halt)
    return count, (n_rows, n_columns), rows, listed


@lean_kernel
def sample_sparse(
    space: Workspace,
    sampler: GateSampler | None,
    echo: EchoWorkspace,
    sparse: SparseWorkspace,
    key: NDArray[np.uint64],
    start: int,
    records: NDArray[np.float64],
    halt: NDArray[np.uint8],
) -> None:
    """Record the samples from number ``start`` on, for any operator."""
    for n in range(len(records)):
        if halted(halt):
            return
        draw_sample(space, sampler, stream_of(key, start + n))
        if sampler is not None:
            invert_tables(space.forward.gates, echo.backward.gates)
            fill_shuffles(echo.backward)
        count, shape, rows, listed = fill_sparse(space, echo, sparse, halt)
        total, squares, products = rectangle_sums(sparse, count, shape, not space.complete, halt)
        scale = 1.0 if space.complete else 4.0
        scale /= _count_rectangles(rows, space.grid.columns, space.complete)
        records[n, PURITY], records[n, MEAN_SQUARE] = total * scale, squares * scale
        records[n, LISTED], records[n, PRODUCTS] = listed, products
        records[n, PHASED] = count if len(space.gates.phases) else 0
