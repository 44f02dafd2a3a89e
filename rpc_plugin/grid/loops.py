"""The sampler's compiled loops, which give one unbiased estimate of the purity for each sample.

A sample draws a grid of inputs, and for an ensemble a circuit too. Its estimate is the mean of the
closed rectangles R on that grid, which ``diagonal.py`` and ``sparse.py`` define and sum.

Words 0 and 1 of a sample's random stream draw the gates and their phases, words 2 and 3 the grid's
rows and columns, and word 4 the readouts. Stored results depend on this order.
"""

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
    RowBand,
    degenerate_sums,
    draw_readouts,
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
    sum_closed_rectangles,
)
from rpc_plugin.support.compiling import as_index, lean_kernel

# What is recorded of each sample: its estimate of the purity, the mean of |R|² over its closed
# rectangles, and three counts from which the work on a sparse matrix is estimated: the entries
# that were listed, those whose phases were computed, and the products that were taken.
PURITY, MEAN_SQUARE, LISTED, PHASED, PRODUCTS = range(5)
RECORD = 5


class Workspace(NamedTuple):
    """One thread's circuit and grid.

    Attributes:
        gates: the circuit, on sites.
        sides: the numbers of sites left and right of the cut.
        group: the number of sites in a wire. It is 1 unless gates are fused, as in ``fusion.py``.
        forward: the circuit as a program, on wires.
        operator_wires: the wires on which the operator acts.
        wires: room for one tile of configurations.
        grid: the inputs.
        complete: whether the grid holds every input once. Then it is not drawn, and the closed
            rectangles that use a row or a column twice count too.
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

    One fixed circuit has ``None`` in its place, and Numba then compiles no code to draw gates.
    """

    pool: GatePool
    slots: NDArray[np.int64]
    fusion: Fusion


@lean_kernel
def draw_uniform_gates(gates: GateArrays, stream: np.uint64) -> None:
    """Draw every gate independently and uniformly, with random phases if it has room for them."""
    draw_tables(random_word(stream, 0), gates.tables, gates.q**2)
    draw_phases(random_word(stream, 1), gates.phases)


@lean_kernel
def draw_gates(
    gates: GateArrays, pool: GatePool, slots: NDArray[np.int64], stream: np.uint64
) -> None:
    """Draw the tables of a circuit of two-site gates, and their phases if they have any.

    Gates with equal ``slots`` are drawn from the same stream, and so come out equal. If ``slots``
    is empty, all gates are independent and uniform.
    """
    size = gates.q**2
    if len(slots) == 0:
        draw_uniform_gates(gates, stream)
    for place in range(len(slots)):
        span, own = slice(place * size, (place + 1) * size), random_word(stream, 0)
        draw_gate(pool, random_word(own, slots[place]), gates.tables[span], gates.phases[span])


@lean_kernel
def draw_sample(space: Workspace, sampler: GateSampler | None, stream: np.uint64) -> None:
    """Draw one sample's circuit, unless it is fixed, and its grid, unless it is complete."""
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
def _count_closed_rectangles(rows: int, columns: int, complete: bool) -> float:
    """The number of ordered choices of rows i, k and columns j, l. A sample needs i ≠ k, j ≠ l."""
    if complete:
        return (float(rows) * columns) ** 2
    return float(rows) * (rows - 1) * columns * (columns - 1)


@lean_kernel
def sample_diagonal(
    space: Workspace,
    sampler: GateSampler | None,
    diagonal: DiagonalWorkspace,
    band: RowBand,
    last: LastGates,
    key: NDArray[np.uint64],
    start: int,
    records: NDArray[np.float64],
    halt: NDArray[np.uint8],
) -> None:
    """Record the samples from number ``start`` on, for a diagonal operator."""
    grid, whole = space.grid, (as_index(0), as_index(1))
    count = len(diagonal.readouts) * _count_closed_rectangles(
        grid.rows, grid.columns, space.complete
    )
    for n in range(len(records)):
        if halted(halt):
            return
        stream = stream_of(key, start + n)
        draw_sample(space, sampler, stream)
        if sampler is not None:
            draw_readouts(last, random_word(stream, 4), diagonal.readouts)
        fill_diagonal(diagonal, grid, space.forward, space.wires, whole, halt)
        for readout in range(len(diagonal.readouts)):
            same_row, same_column = degenerate_sums(diagonal, grid, readout)
            total = off_diagonal_sum(diagonal, grid, band, readout, whole, halt)
            total += same_row if space.complete else -same_column
            # Where every term is zero, the subtraction leaves only rounding.
            if abs(total) > 1e-14 * same_column:
                records[n, PURITY] += total / count
        records[n, MEAN_SQUARE] = 1 / len(diagonal.readouts)  # The operator is normalised.


@lean_kernel
def fill_sparse(
    space: Workspace, echo: EchoWorkspace, sparse: SparseWorkspace, halt: NDArray[np.uint8]
) -> tuple[int, tuple[int, int], int, int]:
    """Run the grid, and leave in ``sparse`` the entries of M that matter, with their values.

    If the entries do not fit, half the rows are used. That keeps the estimate unbiased: whether
    they fit does not depend on the order of the rows, and over those orders the half grid averages
    to the whole.

    Returns:
        The number of entries, the shape of M, the number of the grid's rows that were used, and the
            number of entries that were listed before any was dropped for its column.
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
        total, squares, products = sum_closed_rectangles(
            sparse, count, shape, not space.complete, halt
        )
        # A sample sums only over k < i and l < j, which is a quarter of the ordered choices.
        scale = 1.0 if space.complete else 4.0
        scale /= _count_closed_rectangles(rows, space.grid.columns, space.complete)
        records[n, PURITY], records[n, MEAN_SQUARE] = total * scale, squares * scale
        records[n, LISTED], records[n, PRODUCTS] = listed, products
        records[n, PHASED] = count if len(space.gates.phases) else 0
