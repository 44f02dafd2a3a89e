"""Any operator on a grid: run forwards, apply it, run backwards, and list the entries of M.

Input (x_i, y_j) returns as (x', y'), once for each non-zero entry in a column of the operator.
That is an entry of M in row (i, x') and column (j, y'). One that is alone in its row closes no
rectangle, so a sample drops it at once, and most never leave the cache.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.assembler import assemble
from rpc_plugin.automaton.gate_arrays import reversed_arrays, run_scalar
from rpc_plugin.automaton.machine import Program, new_wires, run
from rpc_plugin.automaton.streams import random_word
from rpc_plugin.automaton.tiles import (
    LANES,
    add,
    aligned_zeros,
    filled,
    halted,
    load,
    look_up,
    scaled,
    store,
    store_words,
)
from rpc_plugin.grid.grouping import Grouper, group_keys, new_grouper
from rpc_plugin.grid.inputs import Grid, load_tile
from rpc_plugin.support.compiling import as_index, lean_kernel

# The fields of an entry: its row and column of M, its place in the grid, and its branch · 256
# plus the state that the operator met.
ROW, COLUMN, GRID_ROW, GRID_COLUMN, BRANCH = range(5)
FIELDS = 5


class Echo(NamedTuple):
    """Branch b of the operator sends state s of its wires to the digits ``targets[b, :, s]``,
    times ``values[b, s]``.

    For one strip, ``met`` holds that state, and ``packed[b]`` holds x' and then y' with
    ``per_byte`` wires to a byte, and one spare row that a tile may read into. A side's key is
    the sum of its bytes times ``weights``.
    """

    backward: Program
    operator_wires: NDArray[np.int64]
    targets: NDArray[np.uint8]
    values: NDArray[np.complex128]
    spare_wires: NDArray[np.uint8]
    angles: NDArray[np.float64]
    met: NDArray[np.uint8]
    packed: NDArray[np.uint8]
    per_byte: int
    weights: NDArray[np.uint64]
    keys: NDArray[np.uint64]
    grouper: Grouper
    entries: NDArray[np.int32]
    right_keys: NDArray[np.uint64]


def count_branches(operator: NDArray[np.complex128]) -> int:
    """The most non-zero entries in a column."""
    return int(np.count_nonzero(operator, axis=0).max())


def branch_tables(
    operator: NDArray[np.complex128], q: int, n_wires: int
) -> tuple[NDArray[np.uint8], NDArray[np.complex128]]:
    """The ``targets`` and ``values`` of an ``Echo``. A column with fewer entries gets zeros."""
    size, branches = len(operator), count_branches(operator)
    order = np.argsort(operator == 0, axis=0, kind="stable")[:branches]
    targets = aligned_zeros(branches, n_wires, 256)
    targets[..., :size] = np.stack(np.unravel_index(order, (q,) * n_wires), axis=1)
    values = np.zeros((branches, 256), dtype=np.complex128)
    values[:, :size] = np.take_along_axis(operator, order, axis=0)
    return targets, values


def new_echo(
    grid: Grid,
    forward: Program,
    operator: NDArray[np.complex128],
    wires: NDArray[np.int64],
    capacity: int,
) -> Echo:
    """Room for ``capacity`` entries. Memory that no entry reaches is never touched."""
    targets, values = branch_tables(operator, forward.gates.q, len(wires))
    q, branches = forward.gates.q, len(targets)
    per_byte = max(k for k in range(1, 9) if q**k <= 256)
    n_bytes = [-(-len(side) // per_byte) for side in (grid.xs, grid.ys)]
    # Eight bytes make an exact key. More are hashed in, and two keys then collide by a chance
    # near 2**-64.
    weights = [256**k if k < 8 else random_word(np.uint64(0), k) | 1 for k in range(max(n_bytes))]
    n_wires, longest = len(grid.xs) + len(grid.ys), branches * max(grid.rows, grid.columns)
    return Echo(
        assemble(reversed_arrays(forward.gates), n_wires),
        wires,
        targets,
        values,
        new_wires(n_wires),
        np.zeros(LANES),
        aligned_zeros(grid.width),
        aligned_zeros(branches, sum(n_bytes) + 1, grid.width),
        per_byte,
        np.array(weights, dtype=np.uint64),
        aligned_zeros(8 * (longest + LANES)).view(np.uint64),
        new_grouper(longest),
        np.empty((capacity, FIELDS), dtype=np.int32),
        np.empty(capacity, dtype=np.uint64),
    )


@lean_kernel
def _echo_tile(
    echo: Echo, grid: Grid, forward: Program, wires: NDArray[np.uint8], lane: int
) -> None:
    """Run a loaded tile there and back, and keep what returns at ``lane`` of the strip."""
    n_left, n_wires = len(grid.xs), len(grid.xs) + len(grid.ys)
    run(forward, wires)
    met, legs = filled(0), echo.operator_wires
    for wire in legs:
        met = add(scaled(met, forward.gates.q), load(wires, wire * LANES))
    store(echo.met, lane, met)
    for branch in range(len(echo.targets)):
        back = wires
        if branch < len(echo.targets) - 1:
            back = echo.spare_wires
            for wire in range(n_wires):
                store(back, wire * LANES, load(wires, wire * LANES))
        for leg in range(len(legs)):
            table = 256 * (branch * len(legs) + leg)
            store(back, legs[leg] * LANES, look_up(echo.targets, table, 256, load(echo.met, lane)))
        run(echo.backward, back)
        offset = branch * echo.packed.shape[1] * grid.width + lane
        for start, stop in ((0, n_left), (n_left, n_wires)):
            for first in range(start, stop, echo.per_byte):
                digits = filled(0)
                for wire in range(first, min(first + echo.per_byte, stop)):
                    digits = add(scaled(digits, forward.gates.q), load(back, wire * LANES))
                store(echo.packed, offset, digits)
                offset += grid.width


@lean_kernel
def _left_keys(echo: Echo, n_bytes: int, columns: int, lane: int) -> None:
    """Set ``keys`` to that of x', for each branch and column of the row at ``lane``."""
    packed, keys = echo.packed, echo.keys
    branches, planes, width = packed.shape
    for branch in range(branches):
        for j in range(0, columns, LANES):
            start, last = branch * planes * width + lane + j, n_bytes - 1
            # A side of fewer than eight bytes repeats its last. What is written past the row's
            # end is never used.
            store_words(
                keys,
                8 * (branch * columns + j),
                load(packed, start),
                load(packed, start + width * min(1, last)),
                load(packed, start + width * min(2, last)),
                load(packed, start + width * min(3, last)),
                load(packed, start + width * min(4, last)),
                load(packed, start + width * min(5, last)),
                load(packed, start + width * min(6, last)),
                load(packed, start + width * min(7, last)),
            )
        for k in range(8, n_bytes):
            row, more, weight = keys[branch * columns :], packed[branch, k, lane:], echo.weights[k]
            for j in range(columns):
                row[j] += more[j] * weight


@lean_kernel
def list_entries(
    echo: Echo,
    grid: Grid,
    forward: Program,
    wires: NDArray[np.uint8],
    rows: int,
    keep_single: bool,
    halt: NDArray[np.uint8],
) -> tuple[int, int]:
    """List the entries of the first ``rows`` of the grid, with no COLUMN yet.

    Returns the number of entries, or −1 if they do not fit, and the number of rows of M.
    """
    grouper, entries, columns = echo.grouper, echo.entries, grid.columns
    left_bytes = -(-len(grid.xs) // echo.per_byte)
    height, keys = grid.width // grid.stride, echo.keys[: len(echo.targets) * columns]
    count, n_rows = as_index(0), as_index(0)
    for top in range(0, rows, height):
        if halted(halt):
            return 0, 0
        for lane in range(0, grid.width, LANES):
            load_tile(grid, top, lane, wires)
            _echo_tile(echo, grid, forward, wires, lane)
        for i in range(top, min(top + height, rows)):
            start = (i - top) * grid.stride
            _left_keys(echo, left_bytes, columns, start)
            found, n_rows = group_keys(grouper, keys, keep_single, n_rows)
            if count + found > len(entries):
                return -1, 0
            for member in grouper.members[:found]:
                branch, j = (0, member) if member < columns else divmod(member, columns)
                digit = echo.met[start + j]
                if echo.values[branch, digit] == 0:
                    continue
                key = np.uint64(0)
                for k in range(echo.packed.shape[1] - 1 - left_bytes):
                    key += echo.packed[branch, left_bytes + k, start + j] * echo.weights[k]
                echo.right_keys[count] = key
                entries[count, ROW], entries[count, BRANCH] = (
                    grouper.labels[member],
                    256 * branch + digit,
                )
                entries[count, GRID_ROW], entries[count, GRID_COLUMN] = i, j
                count += 1
    return count, n_rows


@lean_kernel
def fill_values(
    echo: Echo,
    grid: Grid,
    forward: Program,
    entries: NDArray[np.int32],
    values: NDArray[np.complex128],
    halt: NDArray[np.uint8],
) -> None:
    """The value of each entry. Phases are collected only now, for the few that are left."""
    wires, angles, n_left = echo.spare_wires, echo.angles, len(grid.xs)
    for n in range(len(entries)):
        values[n] = echo.values[entries[n, BRANCH] >> 8, entries[n, BRANCH] & 255]
    for start in range(0, len(entries) if len(forward.gates.phases) else 0, LANES):
        if halted(halt):
            return
        batch = entries[start : start + LANES]
        for lane in range(len(batch)):
            angles[lane] = 0.0
            for wire in range(n_left):
                wires[wire, lane] = grid.xs[wire, batch[lane, GRID_ROW]]
            for wire in range(len(grid.ys)):
                wires[n_left + wire, lane] = grid.ys[wire, batch[lane, GRID_COLUMN]]
        run_scalar(forward.gates, wires, len(batch), angles)
        for lane in range(len(batch)):
            branch, met = batch[lane, BRANCH] >> 8, batch[lane, BRANCH] & 255
            for leg, wire in enumerate(echo.operator_wires):
                wires[wire, lane] = echo.targets[branch, leg, met]
        run_scalar(echo.backward.gates, wires, len(batch), angles)
        for lane in range(len(batch)):
            values[start + lane] *= complex(np.cos(angles[lane]), np.sin(angles[lane]))
