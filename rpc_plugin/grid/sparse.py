"""The sparse matrix M of an echo, and the sum of its closed rectangles.

Group equal keys by hashing, and order entries by counting.

Any operator on a grid: run forwards, apply it, run backwards, and list the entries of M.

Input (x_i, y_j) returns as (x', y'), once for each non-zero entry in a column of the operator.
That is an entry of M in row (i, x') and column (j, y'). One that is alone in its row closes no
rectangle, so a sample drops it at once, and most never leave the cache.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import reversed_arrays, run_scalar
from rpc_plugin.automaton.machine import Program, assemble, new_wires, run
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
    trailing_zeros,
)
from rpc_plugin.grid.inputs import Grid, load_tile
from rpc_plugin.support.compiling import as_index, lean_kernel

_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class Grouper(NamedTuple):
    """A chained hash table, and the ``members`` and ``labels`` that it finds.

    A slot holds a stamp plus the index of its latest key, and ``links`` what the slot held before.
    The stamp grows with each use, so that old slots read as empty and nothing needs clearing.
    """

    members: NDArray[np.int32]
    labels: NDArray[np.int32]
    links: NDArray[np.int32]
    hashes: NDArray[np.uint32]
    slots: NDArray[np.int32]
    stamp: NDArray[np.int64]
    shift: int


def new_grouper(size: int) -> Grouper:
    """A grouper for up to ``size`` keys. In a nearly empty table, few keys meet by chance."""
    bits = (size - 1).bit_length() + (4 if size <= 2**16 else 1)
    members, labels, links = np.zeros((3, size), dtype=np.int32)
    slots, stamp = np.zeros(2**bits, dtype=np.int32), np.ones(1, dtype=np.int64)
    return Grouper(members, labels, links, np.zeros(size, np.uint32), slots, stamp, 64 - bits)


@lean_kernel
def group_keys(
    grouper: Grouper, keys: NDArray[np.uint64], keep_single: bool, label: int
) -> tuple[int, int]:
    """Give equal keys one label, counting up from ``label``.

    A key with no equal is left out unless ``keep_single``. Returns the number of ``members``
    and the next free label.
    """
    members, labels, links, hashes, slots, stamps, shift = grouper
    if stamps[0] + len(keys) >= 2**31:
        slots[:] = 0
        stamps[0] = 1
    stamp = stamps[0]
    stamps[0] += len(keys)
    # The passes over all keys have no branch. Only keys that met another in a slot are compared.
    for n in range(len(keys)):
        hashes[n], labels[n] = keys[n] * _SPREAD >> np.uint64(shift), -1
    for n in range(len(keys)):
        slot = hashes[n]
        links[n], slots[slot] = slots[slot], stamp + n
    found = 0
    for start in range(0, len(keys), 64):
        suspects, block = np.uint64(0), links[start:]
        for k in range(min(64, len(keys) - start)):
            suspects |= np.uint64(block[k] >= stamp) << np.uint64(k)
        while suspects:
            n = start + trailing_zeros(suspects)
            suspects &= suspects - np.uint64(1)
            other = links[n] - stamp
            while other >= 0 and keys[other] != keys[n]:
                other = links[other] - stamp
            if other < 0:
                continue
            if labels[other] < 0:
                labels[other], members[found] = label, other
                label, found = label + 1, found + 1
            labels[n], members[found] = labels[other], n
            found += 1
    if keep_single:
        for n in range(len(keys)):
            if labels[n] < 0:
                labels[n], members[found] = label, n
                label, found = label + 1, found + 1
    return found, label


@lean_kernel
def count_by(entries: NDArray[np.int32], field: int, starts: NDArray[np.int32]) -> None:
    """Set ``starts[label + 1]`` to the number of entries whose ``field`` is below that label."""
    starts[:] = 0
    for n in range(len(entries)):
        starts[np.uint32(entries[n, field] + 2)] += 1
    for label in range(2, len(starts)):
        starts[label] += starts[label - 1]


@lean_kernel
def sort_by(
    entries: NDArray[np.int32], field: int, order: NDArray[np.int32], starts: NDArray[np.int32]
) -> None:
    """Write the stable ``order`` of ``entries[:, field]``, and where in it each label ``starts``.

    ``starts`` has two more items than there are labels.
    """
    count_by(entries, field, starts)
    for n in range(len(entries)):
        place = np.uint32(entries[n, field] + 1)
        order[np.uint32(starts[place])] = n
        starts[place] += 1


# The fields of an entry: its row and column of M, its place in the grid, and its branch · 256
# plus the state that the operator met.
ROW, COLUMN, GRID_ROW, GRID_COLUMN, BRANCH = range(5)
FIELDS = 5


class EchoWorkspace(NamedTuple):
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
    """The ``targets`` and ``values`` of an ``EchoWorkspace``. A column with fewer entries gets zeros."""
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
) -> EchoWorkspace:
    """Room for ``capacity`` entries. Memory that no entry reaches is never touched."""
    targets, values = branch_tables(operator, forward.gates.q, len(wires))
    q, branches = forward.gates.q, len(targets)
    per_byte = max(k for k in range(1, 9) if q**k <= 256)
    n_bytes = [-(-len(side) // per_byte) for side in (grid.xs, grid.ys)]
    # Eight bytes make an exact key. More are hashed in, and two keys then collide by a chance
    # near 2**-64.
    weights = [256**k if k < 8 else random_word(np.uint64(0), k) | 1 for k in range(max(n_bytes))]
    n_wires, longest = len(grid.xs) + len(grid.ys), branches * max(grid.rows, grid.columns)
    return EchoWorkspace(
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
    echo: EchoWorkspace, grid: Grid, forward: Program, wires: NDArray[np.uint8], lane: int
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
def _left_keys(echo: EchoWorkspace, n_bytes: int, columns: int, lane: int) -> None:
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
    echo: EchoWorkspace,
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
    echo: EchoWorkspace,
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


ENTRY_BYTES = 140
"""The most memory that an entry takes, in an ``EchoWorkspace`` and a ``SparseWorkspace`` together."""


class SparseWorkspace(NamedTuple):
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


def new_sparse(grid: Grid, capacity: int) -> SparseWorkspace:
    """Room for ``capacity`` entries. Memory that no entry reaches is never touched."""
    size = max(capacity, grid.columns) + 2
    order, row_starts, column_starts, column_ends, column_rows, touched = np.zeros(
        (6, size), np.int32
    )
    values, column_values, overlaps = np.zeros((3, size), np.complex128)
    return SparseWorkspace(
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
    sparse: SparseWorkspace, echo: EchoWorkspace, count: int, columns: int, keep_single: bool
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
def prune(sparse: SparseWorkspace, count: int, shape: tuple[int, int]) -> int:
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
    sparse: SparseWorkspace,
    count: int,
    shape: tuple[int, int],
    distinct: bool,
    halt: NDArray[np.uint8],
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
