"""A grid of input configurations, laid out so that the automaton can run it tile by tile.

Row i of a grid is a configuration x_i of the sites left of the cut, and column j is a configuration
y_j of those right of it. Entry (i, j) is the input (x_i, y_j). Only the x's and the y's are stored,
and ``load_tile`` combines them as they are needed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.streams import random_below
from rpc_plugin.automaton.tiles import LANES, aligned_zeros, load, look_up, store
from rpc_plugin.support.compiling import lean_kernel


class Grid(NamedTuple):
    """The digits of a grid's rows and columns, and their places in the tiles.

    Entry (i, j) is lane ``i·stride + j`` of a sequence of tiles. A *strip* is the smallest set of
    whole rows that fills whole tiles. With tiles of 256 lanes, a grid of 50 columns has a stride of
    64, and a strip is 4 rows in one tile. One of 600 columns has a stride of 768, and a strip is
    one row in 3 tiles.

    Attributes:
        stride: the lanes that a row takes, with its padding.
        width: the lanes of a strip.
        xs: ``xs[wire, i]`` is a digit of x_i.
        ys: ``ys[wire, j]`` is a digit of y_j. It is repeated for each row of a strip.
        lane_rows: the row of each lane of a tile, counted from the strip's first row.
    """

    rows: int
    columns: int
    stride: int
    width: int
    xs: NDArray[np.uint8]
    ys: NDArray[np.uint8]
    lane_rows: NDArray[np.uint8]


def _stride_for(columns: int) -> int:
    """The lanes that a row takes: whole 64-bit words of them, which fill tiles evenly."""
    if columns > LANES:
        return -(-columns // LANES) * LANES
    return max(64, 1 << (columns - 1).bit_length())


def new_grid(rows: int, columns: int, left_wires: int, right_wires: int) -> Grid:
    """A grid whose digits are all zero."""
    stride = _stride_for(columns)
    width = max(stride, LANES)
    lane_rows = aligned_zeros(LANES)
    lane_rows[:] = np.arange(LANES) // stride
    # A tile reads its rows' digits as a 16-entry table, which may reach past the last row.
    xs, ys = aligned_zeros(left_wires, rows + 16), aligned_zeros(right_wires, width)
    return Grid(rows, columns, stride, width, xs, ys, lane_rows)


def full_grid(q: int, n_left: int, n_right: int) -> Grid:
    """The grid of every x and every y."""
    grid = new_grid(q**n_left, q**n_right, n_left, n_right)
    for digits, count in ((grid.xs, grid.rows), (grid.ys, grid.columns)):
        for wire, row in enumerate(digits):
            row[:count] = np.arange(count) // q**wire % q
    _repeat_columns(grid)
    return grid


@lean_kernel
def _repeat_columns(grid: Grid) -> None:
    """Copy the y's from the first row of the strip to its other rows."""
    for wire in range(len(grid.ys)):
        for start in range(grid.stride, grid.width, grid.stride):
            source, target = grid.ys[wire], grid.ys[wire, start:]
            for j in range(grid.columns):
                target[j] = source[j]


@lean_kernel
def _draw_side(
    stream: np.uint64, digits: NDArray[np.uint8], count: int, q: int, n_sites: int, group: int
) -> None:
    """Draw ``count`` uniform configurations of ``n_sites``, with ``group`` sites to a wire."""
    for site in range(n_sites):
        wire, weight = digits[site // group], q ** (site % group)
        for n in range(count):
            digit = random_below(stream, site * count + n, q)
            wire[n] = digit if weight == 1 else wire[n] + digit * weight


@lean_kernel
def draw_grid(
    grid: Grid, streams: tuple[np.uint64, np.uint64], q: int, sites: tuple[int, int], group: int
) -> None:
    """Draw every x from the first stream and every y from the second, uniformly.

    ``sites`` counts the sites on each side. A wire holds ``group`` of them, as ``fusion.py``
    explains. The digit that a site gets does not depend on ``group``.
    """
    _draw_side(streams[0], grid.xs, grid.rows, q, sites[0], group)
    _draw_side(streams[1], grid.ys, grid.columns, q, sites[1], group)
    _repeat_columns(grid)


@lean_kernel
def load_tile(grid: Grid, row: int, lane: int, wires: NDArray[np.uint8]) -> None:
    """Fill ``wires`` with the tile at ``lane`` of the strip that starts at ``row``."""
    lane_rows = load(grid.lane_rows, 0)
    for wire in range(len(grid.xs)):
        store(wires, wire * LANES, look_up(grid.xs, wire * grid.xs.shape[1] + row, 16, lane_rows))
    for wire in range(len(grid.ys)):
        store(wires, (len(grid.xs) + wire) * LANES, load(grid.ys, wire * grid.width + lane))
