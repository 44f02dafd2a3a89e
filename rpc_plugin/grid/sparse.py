"""The purity of an operator that is not diagonal, on a grid of inputs.

In the Heisenberg picture the operator is ``U†OU``. Its column for the input (x_i, y_j) comes from
an *echo*: run the input forwards, apply O, and run the result backwards. The input returns as some
(x', y'), once for each non-zero entry in a column of O. Each of these *branches* gives an entry of
the realigned matrix M, in row (i, x') and column (j, y').

The purity is a sum over *closed rectangles* R, the products of four entries of M that lie in two
rows and two columns, as docs/explanation/sampling.md derives. M is very sparse, and an entry that
is alone in its row or its column is in no such product. A sample drops those as early as it can:

1. ``list_entries`` runs the echoes, and keeps the entries that share a row.
2. ``number_columns`` keeps those of them that share a column.
3. ``prune`` drops the entries that those removals have left alone.
4. ``fill_values`` finds the values of the rest, with their phases.
5. ``sum_closed_rectangles`` adds up the products.

An exact calculation needs every entry. It passes ``keep_single``, and does not prune.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import reversed_arrays, run_scalar
from rpc_plugin.automaton.machine import Program, assemble, joint_state, new_wires, run
from rpc_plugin.automaton.streams import random_word
from rpc_plugin.automaton.tiles import (
    LANES,
    aligned_zeros,
    at_least,
    halted,
    load,
    look_up,
    padded_sizes,
    store,
    store_words,
    trailing_zeros,
)
from rpc_plugin.grid.inputs import Grid, load_tile
from rpc_plugin.support.compiling import as_index, inlined, lean_kernel

_SPREAD = np.uint64(0x9E3779B97F4A7C15)
"""2⁶⁴ divided by the golden ratio. The top bits of a key times this are the key's hash."""

# The fields of an entry: its row and column of M, the i and j of its input, and 256·b + s for its
# branch b and the state s of the operator's wires after the forward run.
ROW, COLUMN, GRID_ROW, GRID_COLUMN, BRANCH = range(5)
FIELDS = 5

ENTRY_BYTES = 140
"""The most memory that one entry takes, in the two workspaces together."""


class Grouper(NamedTuple):
    """A hash table with chaining, in which ``group_keys`` finds equal keys.

    Attributes:
        members: the result's list of the indices of the keys that were kept.
        numbers: the result's number for each of those keys, by its index.
        links: for each key, what its slot held before. These chain the keys of one hash.
        slots: ``stamp`` plus the index of the latest key with that hash.
        stamp: one number, which grows with each use. A slot below it counts as empty, so the table
            need not be cleared between uses.
        shift: 64 less the number of bits in a hash.
    """

    members: NDArray[np.int32]
    numbers: NDArray[np.int32]
    links: NDArray[np.int32]
    slots: NDArray[np.int32]
    stamp: NDArray[np.int64]
    shift: int


def new_grouper(size: int) -> Grouper:
    """A grouper for up to ``size`` keys. In a nearly empty table, few keys meet by chance."""
    bits = (size - 1).bit_length() + (4 if size <= 2**16 else 1)
    members, numbers, links = np.zeros((3, size + 64), dtype=np.int32)  # For `at_least`.
    slots, stamp = np.zeros(2**bits, dtype=np.int32), np.ones(1, dtype=np.int64)
    return Grouper(members, numbers, links, slots, stamp, 64 - bits)


@lean_kernel
def group_keys(
    grouper: Grouper, keys: NDArray[np.uint64], keep_single: bool, number: int
) -> tuple[int, int]:
    """Give each set of equal keys one number, counting up from ``number``.

    A key that equals no other is left out, unless ``keep_single``. For example, the keys (5, 8, 5)
    give the members (0, 2), which both get ``number``. Returns how many ``members`` there are, and
    the next unused number.
    """
    members, numbers, links, slots, stamps, shift = grouper
    if stamps[0] + len(keys) >= 2**31:
        slots[:] = 0
        links[:] = 0
        stamps[0] = 1
    stamp = stamps[0]
    stamps[0] += len(keys)
    # The passes over all keys have no branch. Only keys that met another in a slot are compared.
    for n in range(len(keys)):
        numbers[n] = -1
    for n in range(len(keys)):
        slot = keys[n] * _SPREAD >> np.uint64(shift)
        links[n], slots[slot] = slots[slot], stamp + n
    found = 0
    for start in range(0, len(keys), 64):
        suspects = at_least(links, 4 * start, stamp)  # Links past the last key are below the stamp.
        while suspects:
            n = start + trailing_zeros(suspects)
            suspects &= suspects - np.uint64(1)
            other = links[n] - stamp
            while other >= 0 and keys[other] != keys[n]:
                other = links[other] - stamp
            if other < 0:
                continue
            # If the other key has no number yet (−1), it gets a new one and joins the members.
            # This is written without an "if", which the processor would often mispredict.
            known = numbers[np.uint64(other)]
            is_new = as_index(known < 0)
            numbers[np.uint64(n)] = numbers[np.uint64(other)] = known + is_new * (number + 1)
            members[np.uint64(found)], members[np.uint64(found + is_new)] = other, n
            number, found = number + is_new, found + is_new + 1
    if keep_single:
        for n in range(len(keys)):
            if numbers[n] < 0:
                numbers[n], members[found] = number, n
                number, found = number + 1, found + 1
    return found, number


@lean_kernel
def _count_by(entries: NDArray[np.int32], field: int, starts: NDArray[np.int32]) -> None:
    """Set ``starts[n + 1]`` to the number of entries whose ``field`` is below n."""
    starts[:] = 0
    for n in range(len(entries)):
        starts[np.uint32(entries[n, field] + 2)] += 1
    for number in range(2, len(starts)):
        starts[number] += starts[number - 1]


@lean_kernel
def sort_by(
    entries: NDArray[np.int32], field: int, order: NDArray[np.int32], starts: NDArray[np.int32]
) -> None:
    """Write into ``order`` the indices that sort ``entries[:, field]``, by a stable counting sort.

    The entries whose field is n are then ``order[starts[n]:starts[n + 1]]``. ``starts`` must have
    two more items than the field has possible values.
    """
    _count_by(entries, field, starts)
    for n in range(len(entries)):
        place = np.uint32(entries[n, field] + 1)
        order[np.uint32(starts[place])] = n
        starts[place] += 1


class EchoWorkspace(NamedTuple):
    """The operator and the inverse circuit, and room to list the entries of M.

    Attributes:
        backward: the inverse circuit.
        operator_wires: the wires on which the operator acts.
        targets, values: branch b of the operator sends state s of its wires to the digits
            ``targets[b, :, s]``, with the amplitude ``values[b, s]``.
        table_size: the number of those states, padded to the size of a shuffle table.
        spare_wires, angles: room for a second tile of configurations, and for their phases.
        met: the state s in each lane of the current strip of the grid.
        packed: for each branch and each lane of that strip, the bytes of x' and then those of y'.
            One spare row follows, since a tile may be read past the end.
        per_byte: the number of wires that are packed into a byte.
        weights: the 64-bit *key* that stands for an x' or a y' is the sum of its bytes times these.
        keys, grouper: room to compare the keys of one row or one column of the grid.
        entries, right_keys: the entries that have been listed, and the key of the y' of each.
    """

    backward: Program
    operator_wires: NDArray[np.int64]
    targets: NDArray[np.uint8]
    values: NDArray[np.complex128]
    table_size: int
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
    """The largest number of non-zero entries in a column of the operator. It is 1 for ``shift``."""
    return int(np.count_nonzero(operator, axis=0).max())


def branch_tables(
    operator: NDArray[np.complex128], q: int, n_wires: int
) -> tuple[NDArray[np.uint8], NDArray[np.complex128]]:
    """The operator as the ``targets`` and ``values`` of an ``EchoWorkspace``.

    A column with fewer non-zero entries than there are branches is filled up with values of zero.
    """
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
        int(padded_sizes(len(operator))),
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


@inlined
def _echo_tile(
    echo: EchoWorkspace, grid: Grid, forward: Program, wires: NDArray[np.uint8], lane: int
) -> None:
    """Run the echoes of the tile in ``wires``, and fill ``met`` and ``packed`` from ``lane`` on."""
    n_left, n_wires = len(grid.xs), len(grid.xs) + len(grid.ys)
    run(forward, wires)
    q, legs = forward.gates.q, echo.operator_wires
    store(echo.met, lane, joint_state(wires, legs, q))
    for branch in range(len(echo.targets)):
        back = wires
        if branch < len(echo.targets) - 1:
            back = echo.spare_wires
            for wire in range(n_wires):
                store(back, wire * LANES, load(wires, wire * LANES))
        for leg in range(len(legs)):
            table = 256 * (branch * len(legs) + leg)
            digits = look_up(echo.targets, table, echo.table_size, load(echo.met, lane))
            store(back, legs[leg] * LANES, digits)
        run(echo.backward, back)
        offset = branch * echo.packed.shape[1] * grid.width + lane
        for start, stop in ((0, n_left), (n_left, n_wires)):
            for first in range(start, stop, echo.per_byte):
                sites = range(first, min(first + echo.per_byte, stop))
                store(echo.packed, offset, joint_state(back, sites, q))
                offset += grid.width


@inlined
def _left_keys(echo: EchoWorkspace, n_bytes: int, columns: int, lane: int) -> None:
    """Set ``echo.keys`` to the key of x', for each branch and column of one row of the grid.

    The row starts at ``lane`` of the strip, and an x' is packed into ``n_bytes``.
    """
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
    """Run the first ``rows`` of the grid, and list in ``echo`` the entries of M that share a row.

    With ``keep_single`` it lists them all. Their COLUMN is not yet set. Returns the number of
    entries, or −1 if they do not fit, and the number of rows of M.
    """
    grouper, entries, columns = echo.grouper, echo.entries, grid.columns
    left_bytes = -(-len(grid.xs) // echo.per_byte)
    right_bytes = echo.packed.shape[1] - 1 - left_bytes
    height, keys = grid.width // grid.stride, echo.keys[: len(echo.targets) * columns]
    count, n_rows = as_index(0), as_index(0)
    for top in range(0, rows, height):
        if halted(halt):
            return 0, 0
        for tile in range(0, grid.width, LANES):
            load_tile(grid, top, tile, wires)
            _echo_tile(echo, grid, forward, wires, tile)
        for i in range(top, min(top + height, rows)):
            start = (i - top) * grid.stride
            _left_keys(echo, left_bytes, columns, start)
            found, n_rows = group_keys(grouper, keys, keep_single, n_rows)
            if count + found > len(entries):
                return -1, 0
            for n in range(found):
                member = grouper.members[n]
                branch, j = (0, member) if member < columns else divmod(member, columns)
                lane, place = np.uint64(start + j), np.uint64(count)  # Unsigned, for speed.
                digit = echo.met[lane]
                if echo.values[np.uint64(branch), digit] == 0:
                    continue
                key = np.uint64(0)
                for k in range(right_bytes):
                    byte = echo.packed[np.uint64(branch), np.uint64(left_bytes + k), lane]
                    key += byte * echo.weights[k]
                echo.right_keys[place] = key
                entries[place, ROW] = grouper.numbers[np.uint32(member)]
                entries[place, BRANCH] = 256 * branch + digit
                entries[place, GRID_ROW], entries[place, GRID_COLUMN] = i, j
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
    """Write the value of each entry: the operator's amplitude times the phases of its echo.

    The shuffles ignore phases, so if the gates have any, these entries are run again by the scalar
    kernel. That is slower, but few entries are left by then.
    """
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


class SparseWorkspace(NamedTuple):
    """The entries of M that are kept, and room for ``sum_closed_rectangles``.

    Attributes:
        entries, values: the fields and the value of each entry.
        order, row_starts: the entries sorted by row, as ``sort_by`` gives them.
        column_starts, column_ends: each column's stretch of ``column_rows`` and ``column_values``.
        column_rows, column_values: the row and the conjugate value of each entry, column by column.
        touched, is_touched: the rows that overlap the current one, as a list and as flags.
        overlaps: the current row of ``M M†``.
        weights: for each of those overlaps, the sum of the squared moduli of its terms.
    """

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
    indices = np.zeros((6, size), np.int32)
    order, row_starts, column_starts, column_ends, column_rows, touched = indices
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
    """Copy the ``count`` listed entries into ``sparse``, in order of j, and set their COLUMN.

    Two entries share a column of M if they have the same j and the same y'. One that shares its
    column with no other is dropped, unless ``keep_single``. Returns the number of entries kept, and
    the number of columns of M.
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
            entries[kept, COLUMN] = grouper.numbers[member]
            kept += 1
    return kept, n_columns


@lean_kernel
def prune(sparse: SparseWorkspace, count: int, shape: tuple[int, int]) -> int:
    """Drop the entries that are alone in their row or column. Returns how many stay.

    Dropping one may leave another alone, so passes are repeated while each drops over a quarter.
    This only saves work, since such an entry is in no closed rectangle.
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
def sum_closed_rectangles(
    sparse: SparseWorkspace,
    count: int,
    shape: tuple[int, int],
    distinct: bool,
    halt: NDArray[np.uint8],
) -> tuple[float, float, int]:
    """Sum the closed rectangles R of the first ``count`` entries, which must be in order of j.

    ``M M†`` is built one row at a time and never stored. ``shape`` is that of M.

    Returns:
        Two sums, and the number of products taken, which measures the work. With ``distinct``, as
            for a sample, the sums are ``Σ Re R`` and ``Σ |R|²`` over the grid's rows k < i and
            columns l < j. Without it they are ``Σ R = tr (M M†)²`` and 0.
    """
    entries, values, by_row = sparse.entries, sparse.values, sparse.order
    row_starts, column_starts = sparse.row_starts, sparse.column_starts
    column_ends, column_rows = sparse.column_ends, sparse.column_rows
    column_values, overlaps, weights = sparse.column_values, sparse.overlaps, sparse.weights
    touched, is_touched = sparse.touched, sparse.is_touched
    # Unsigned indices spare a check of the sign at each access.
    by_row, row_starts = by_row.view(np.uint32), row_starts.view(np.uint32)
    column_starts, column_ends = column_starts.view(np.uint32), column_ends.view(np.uint32)
    _count_by(entries[:count], COLUMN, sparse.column_starts[: shape[1] + 2])
    sort_by(entries[:count], ROW, sparse.order, sparse.row_starts[: shape[0] + 2])
    # A column lists its entries as their rows are reached, so it only ever holds earlier rows.
    column_starts = column_starts[1:]
    for number in range(shape[1]):
        column_ends[number] = column_starts[number]
    total, squares, products, listed, one = 0.0, 0.0, 0, np.uint64(0), np.uint64(1)
    stop = np.uint64(0)
    while stop < np.uint64(count) and not halted(halt):
        start, stop = stop, np.uint64(row_starts[np.uint32(entries[by_row[stop], ROW] + 1)])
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
                # At the row's first j the overlaps are still zero, so the range is made empty.
                for place in range(column_starts[column], column_ends[column] * (n > start)):
                    other, product = np.uint32(column_rows[place]), value * column_values[place]
                    subtotal += (product * np.conj(overlaps[other])).real
                    squares += (product.real**2 + product.imag**2) * weights[other]
                compared += one
            value, column = values[entry], np.uint32(entries[entry, COLUMN])
            norm += value.real**2 + value.imag**2
            products += as_index(column_ends[column] - column_starts[column])
            if compared == stop:  # This is the row's last j, whose overlaps nothing would read.
                continue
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
