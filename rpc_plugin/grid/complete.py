"""The exact LOE of one circuit, from the grid of every input.

On that grid M is the whole realigned operator, ``M[(x, x'), (y, y')] = ⟨x' y'| U†OU |x y⟩``, with x
and x' on one side of the cut, and y and y' on the other. The eigenvalues of ``M M†``, once
normalised, are the operator's entanglement spectrum.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.machine import new_wires
from rpc_plugin.grid.diagonal import (
    DiagonalWorkspace,
    degenerate_sums,
    fill_diagonal,
    new_diagonal,
    new_row_band,
    off_diagonal_sum,
)
from rpc_plugin.grid.estimator import grid_estimator
from rpc_plugin.grid.inputs import Grid
from rpc_plugin.grid.layout import OperatorLayout
from rpc_plugin.grid.loops import fill_sparse
from rpc_plugin.grid.sparse import (
    COLUMN,
    ROW,
    SparseWorkspace,
    new_echo,
    new_sparse,
    sum_closed_rectangles,
)
from rpc_plugin.support.limits import require_memory
from rpc_plugin.support.threads import QUICK_WORK, Halt, in_background, spread

_SPECTRUM_ADVICE = "the purity and entropy(order=2) do not need it"


def _shares(work: float) -> list[tuple[int, int]]:
    """Cut a job of ``work`` nanoseconds into n interleaved parts, each given as (k, n).

    n does not depend on the number of cores, so that a sum is rounded alike on every machine.
    """
    count = int(min(64, 1 + work // (4 * QUICK_WORK)))
    return [(k, count) for k in range(count)]


def _dense_matrix(layout: OperatorLayout, work: float) -> tuple[DiagonalWorkspace, Grid]:
    """The dense M of a diagonal operator, computed on all cores, and its grid."""
    space, operator = layout.workspace(layout.complete_shape, fused=False)
    diagonal, grid = new_diagonal(space.grid, operator.diagonal(), space.operator_wires), space.grid

    def fill(share: tuple[int, int], halt: Halt) -> None:
        wires = new_wires(sum(space.sides))
        fill_diagonal(diagonal, grid, space.forward, wires, share, halt.flag)

    spread(fill, _shares(work), work=work)
    return diagonal, grid


def _sparse_matrix(
    layout: OperatorLayout, halt: Halt
) -> tuple[SparseWorkspace, int, tuple[int, int]]:
    """The sparse M of any other operator, the number of its entries, and its shape."""
    capacity = layout.complete_shape.entries * layout.branches
    space, operator = layout.workspace(layout.complete_shape, fused=False)
    echo = new_echo(space.grid, space.forward, operator, space.operator_wires, capacity)
    matrix = new_sparse(space.grid, capacity)
    count, shape, _, _ = fill_sparse(space, echo, matrix, halt.flag)
    halt.check()
    return matrix, count, shape


def grid_purity(layout: OperatorLayout) -> float:
    """The purity ``tr (M M†)² / (tr M M†)²``.

    The operator is normalised, so ``tr M M†`` is the number of inputs.
    """
    shape = layout.complete_shape
    work = grid_estimator(layout, shape).work
    if not layout.is_sparse:
        diagonal, grid = _dense_matrix(layout, work)

        def overlaps(share: tuple[int, int], halt: Halt) -> float:
            band = new_row_band(grid, diagonal)
            return off_diagonal_sum(diagonal, grid, band, 0, share, halt.flag)

        total = in_background(lambda _: degenerate_sums(diagonal, grid, 0)[0], work / 10)
        shares = _shares(work) if shape.rows > 64 else [(0, 1)]
        total += sum(spread(overlaps, shares, work=work))
    else:
        total = in_background(
            lambda halt: sum_closed_rectangles(*_sparse_matrix(layout, halt), False, halt.flag)[0],
            work,
        )
    return total / shape.entries**2


def grid_weights(layout: OperatorLayout) -> NDArray[np.float64]:
    """The eigenvalues of ``M M†``."""
    shape = layout.complete_shape
    if layout.is_sparse:
        return in_background(lambda halt: _sparse_weights(layout, halt))
    cost = grid_estimator(layout, shape)
    require_memory("the spectrum", 64 * shape.rows**2 + cost.bytes, _SPECTRUM_ADVICE)
    work = cost.work
    diagonal, _ = _dense_matrix(layout, work)
    values: NDArray[Any] = diagonal.values if diagonal.values.imag.any() else diagonal.values.real

    def eigenvalues(halt: Halt) -> NDArray[Any]:
        gram = np.zeros((shape.rows, shape.rows), dtype=values.dtype)
        width = max(1024, 2**20 // shape.rows)
        for start in range(0, shape.columns, width):
            halt.check()
            block = values[
                diagonal.classes[0, : shape.rows, start : min(start + width, shape.columns)]
            ]
            gram += block @ block.conj().T
        return np.linalg.eigvalsh(gram)

    return in_background(eigenvalues, work + shape.rows**3)


def spectrum_cost(layout: OperatorLayout) -> tuple[float, float]:
    """About the nanoseconds and the bytes that ``grid_weights`` takes to diagonalise."""
    shape = layout.complete_shape
    if not layout.is_sparse:
        size = 64 * shape.rows**2 + grid_estimator(layout, shape).bytes
        return shape.rows**2 * (shape.rows + shape.columns) / 8, size
    ranks = np.minimum(
        *_block_sizes(in_background(lambda halt: _sparse_blocks(layout, halt))[1])
    ).astype(float)
    return float(np.sum(ranks**3 / 2 + 2e5 * (ranks > 1))), 80 * ranks.max() ** 2


def _sparse_blocks(layout: OperatorLayout, halt: Halt) -> tuple[Any, list[NDArray[np.int32]]]:
    """M, and a number for each of its rows and columns, which is equal within a block.

    Different blocks share no row or column, so each has its own singular values.
    """
    from scipy import sparse  # It takes long to import, and only this needs it.

    found, size, shape = _sparse_matrix(layout, halt)
    rows, columns = found.entries[:size, ROW], found.entries[:size, COLUMN]
    values = found.values[:size] if found.values[:size].imag.any() else found.values[:size].real
    links = sparse.coo_array((np.ones(size), (rows, shape[0] + columns)), (sum(shape),) * 2)
    numbers = sparse.csgraph.connected_components(links, directed=False)[1]
    return sparse.csr_array((values, (rows, columns)), shape), np.split(numbers, [shape[0]])


def _block_sizes(sides: list[NDArray[np.int32]]) -> list[NDArray[np.int64]]:
    """The number of rows of each block, and the number of its columns."""
    count = 1 + max(int(side.max()) for side in sides)
    return [np.bincount(side, minlength=count) for side in sides]


def _sparse_weights(layout: OperatorLayout, halt: Halt) -> NDArray[np.float64]:
    matrix, sides = _sparse_blocks(layout, halt)
    heights, widths = _block_sizes(sides)
    largest = int(np.minimum(heights, widths).max())
    require_memory("the spectrum", 80 * largest**2, _SPECTRUM_ADVICE)
    # A block with one row or one column has one singular value: its norm.
    thin = np.minimum(heights, widths) == 1
    weights = [np.bincount(sides[0], (abs(matrix) ** 2).sum(axis=1), len(thin))[thin]]
    matrix = matrix[np.argsort(sides[0], kind="stable")][:, np.argsort(sides[1], kind="stable")]
    bottoms, rights = np.cumsum(heights), np.cumsum(widths)
    for k in np.flatnonzero(np.minimum(heights, widths) > 1):
        halt.check()
        block = matrix[bottoms[k] - heights[k] : bottoms[k], rights[k] - widths[k] : rights[k]]
        block = block if heights[k] <= widths[k] else block.T
        weights.append(np.linalg.eigvalsh((block @ block.conj().T).toarray()))
    return np.concatenate(weights)
