"""Run each sample of a profile through one step of a random brickwork of its own, on a ring.

Every lane of a tile has different gates here, so a gate is drawn only as far as it is needed.
``uniform_step`` is the quick path for pairs under fresh uniform gates. ``drawn_step`` takes any
gate set and any ``repeat``, and has three ways to apply a gate:

- From a list of gates, each sample picks one (``_apply_listed``).
- A gate of a family, such as the conserving gates, may act only once. Then only the one or two
  entries of its table that the sample reads are drawn (``_apply_fresh``).
- If it acts again, each sample draws the whole table and keeps it (``_apply_own``).

Gates outside the light cone are left out. They could all act first, and would then only permute the
uniformly random digits of the other sites. In ``drawn_step`` every gate inside the cone acts, even
where the two configurations of a pair agree.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.streams import GatePool, draw_gate, new_pool, random_below, random_word
from rpc_plugin.automaton.tiles import (
    LANES,
    LARGEST_TABLE,
    add,
    aligned_zeros,
    halted,
    load,
    look_up,
    padded_sizes,
    scaled,
    store,
)
from rpc_plugin.model.gate_set import GateSet, bank_of, count_gates
from rpc_plugin.quantities.profiles.batch import PAIRS, Batch, count_differing
from rpc_plugin.quantities.profiles.scores import ScoreTable, add_scores
from rpc_plugin.support.compiling import lean_kernel

_FRACTION = np.uint64(48)
"""The bits after the point of the fixed-point random number that ``_fresh_gate`` uses."""

_FRACTION_MASK = np.uint64(2**48 - 1)

_LISTED_ENTRIES = 2**12
"""A family with at most this many table entries in all is listed, which is quicker to draw."""


@lean_kernel
def uniform_step(
    step: int,
    batch: Batch,
    table: ScoreTable,
    cone: NDArray[np.bool_],
    totals: NDArray[np.int64],
    halt: NDArray[np.uint8],
) -> None:
    """Run each pair through step number ``step`` of fresh uniform gates, and add its scores.

    ``cone`` marks the sites in the light cone, and ``totals`` is that of ``add_scores``.
    """
    n_sites = len(cone)
    for tile in range(len(batch.tiles)):
        if halted(halt):
            return
        wires = batch.tiles[tile]
        for layer in range(2):
            for x in range(layer, n_sites, 2):
                left, right = wires[x], wires[(x + 1) % n_sites]
                # The output of a fresh gate depends only on whether the pair's inputs differ. So
                # where no pair of the tile differs, the gate changes no score and can be skipped.
                if cone[x] and (count_differing(left, PAIRS) or count_differing(right, PAIRS)):
                    counter = (step + 1) * n_sites + x
                    _fresh_gate(batch.q, left, right, batch.streams[tile], counter)
        add_scores(batch, tile, table, cone, totals)


@lean_kernel
def _fresh_gate(
    q: int,
    left: NDArray[np.uint8],
    right: NDArray[np.uint8],
    streams: NDArray[np.uint64],
    counter: int,
) -> None:
    """Apply a new uniform gate to each pair, drawing only the two table entries that it reads.

    The first configuration's output is uniform over the q² states. If the partner's input is the
    same, so is its output. Otherwise it is uniform over the other q² − 1 states: it is the first
    output plus a random non-zero ``gap``, added digit by digit modulo q.
    """
    levels, reciprocal = np.uint64(q), np.uint64(2**32 // q + 1)
    for lane in range(PAIRS):
        differs = (left[lane] != left[PAIRS + lane]) | (right[lane] != right[PAIRS + lane])
        # One word gives three draws. A random fraction times n has an integer part that is uniform
        # below n, and a fractional part that serves for the next draw.
        word = (random_word(streams[lane], counter) & _FRACTION_MASK) * np.uint64(q * q - 1)
        gap = ((word >> _FRACTION) + np.uint64(1)) * np.uint64(differs)
        left_gap = gap * reciprocal >> np.uint64(32)
        word = (word & _FRACTION_MASK) * levels
        first = word >> _FRACTION
        second = (word & _FRACTION_MASK) * levels >> _FRACTION
        left[lane], right[lane] = first, second
        first, second = first + left_gap, second + gap - left_gap * levels
        left[PAIRS + lane] = first - levels if first >= levels else first
        right[PAIRS + lane] = second - levels if second >= levels else second


class Bricks(NamedTuple):
    """The gates of step number ``step`` of a brickwork, in the form that ``drawn_step`` needs.

    The gate on sites x and x + 1 is drawn with the counter
    ``n_sites + step·step_stride + x·bond_stride`` of the sample's stream. So a stride of 0 repeats
    a gate in time, or in space. A *packed* state of two sites is ``256·left + right``.

    Attributes:
        pool: the gates, as a list or as a family that permutes classes of states.
        tables: a list's tables of packed outputs, end to end. It is empty for a family.
        guide, shift: ``guide[word >> shift]`` is the first gate of a list that a random word can
            pick, so the search of ``pool.bounds`` starts there. It is empty if the weights are
            equal.
        shuffles, size: the left and the right digits of ``tables``, as two shuffle tables of that
            size. It is 0 if they do not fit.
        classes: for each state, the start and the size of its class in ``members``.
        members: a family's packed states, class by class.
    """

    step: int
    step_stride: int
    bond_stride: int
    pool: GatePool
    tables: NDArray[np.uint16]
    guide: NDArray[np.uint32]
    shift: int
    shuffles: NDArray[np.uint8]
    size: int
    classes: NDArray[np.uint32]
    members: NDArray[np.uint16]


def new_bricks(gates: GateSet, repeat: str | None, n_sites: int) -> Bricks:
    """The first step of ``brickwork(n_sites, steps, q, gates=gates, repeat=repeat)``."""
    if bank_of(gates) is None and count_gates(gates) * gates.q**2 <= _LISTED_ENTRIES:
        gates = GateSet(gates)
    pool, q = new_pool(gates, phased=False), gates.q
    left, right = np.divmod(pool.tables.ravel(), q)
    shuffles = aligned_zeros(2, LARGEST_TABLE)
    size = int(padded_sizes(len(left))) if len(left) else 0
    if size:
        shuffles[:, : len(left)] = left, right
    bits, guide = max(10, len(pool.bounds).bit_length() + 3), np.zeros(0, dtype=np.int64)
    if len(pool.bounds) and np.ptp(gates.weights):
        lowest_words = np.arange(2**bits, dtype=np.uint64) << np.uint64(64 - bits)
        guide = np.searchsorted(pool.bounds, lowest_words)
    if len(pool.bounds) == 1:
        repeat = "gate"
    starts = pool.class_starts[np.argsort(pool.sources)]
    return Bricks(
        step=0,
        step_stride=n_sites * (repeat is None),
        bond_stride=int(repeat != "gate"),
        pool=pool,
        tables=(256 * left + right).astype(np.uint16),
        guide=guide.astype(np.uint32),
        shift=64 - bits,
        shuffles=shuffles,
        size=size,
        classes=np.column_stack([starts, np.bincount(starts)[starts]]).astype(np.uint32),
        members=(256 * (pool.sources // q) + pool.sources % q).astype(np.uint16),
    )


def own_bonds(bricks: Bricks, n_sites: int) -> int:
    """How many tables each sample must keep. Only a family's gates that repeat need any."""
    if len(bricks.tables) or bricks.step_stride:
        return 0
    return n_sites if bricks.bond_stride else 1


@lean_kernel
def drawn_step(
    bricks: Bricks,
    batch: Batch,
    table: ScoreTable,
    cone: NDArray[np.bool_],
    totals: NDArray[np.int64],
    halt: NDArray[np.uint8],
) -> None:
    """Run each sample through a step of its own brickwork on a ring, and add its scores."""
    n_sites = len(cone)
    for tile in range(len(batch.tiles)):
        wires, streams = batch.tiles[tile], batch.streams[tile, : batch.counts[tile]]
        own, picked = batch.own_tables[tile], -1
        if bricks.step == 0 and len(own):
            _draw_tables(bricks.pool, batch, streams, n_sites, own, halt)
        if halted(halt):
            return
        for layer in range(2):
            for x in range(layer, n_sites, 2):
                y = x + 1 if x + 1 < n_sites else 0
                if not (cone[x] and cone[y]):
                    continue
                counter = n_sites + bricks.step * bricks.step_stride + x * bricks.bond_stride
                if len(own):
                    _apply_own(batch, own[x * bricks.bond_stride], wires[x], wires[y], len(streams))
                elif not len(bricks.tables):
                    _apply_fresh(bricks, batch, wires[x], wires[y], streams, counter)
                else:
                    if counter != picked:
                        _pick_rows(bricks, batch, wires[n_sites], streams, counter)
                        picked = counter
                    _apply_listed(bricks, batch, wires, x, y, n_sites, len(streams))
        add_scores(batch, tile, table, cone, totals)


@lean_kernel
def _pick_rows(
    bricks: Bricks,
    batch: Batch,
    spare: NDArray[np.uint8],
    streams: NDArray[np.uint64],
    counter: int,
) -> None:
    """Pick each sample's gate from the list, and note where its table starts in ``bricks.tables``.

    The starts go into ``batch.scratch``, and also onto the ``spare`` wire if shuffles are used.
    """
    rows, bounds, entries = batch.scratch, bricks.pool.bounds, np.uint64(batch.q * batch.q)
    for lane in range(len(streams)):
        if len(bricks.guide):
            word = random_word(streams[lane], counter)
            row = np.uint64(bricks.guide[word >> np.uint64(bricks.shift)])
            while bounds[row] < word:
                row += np.uint64(1)
        else:
            row = np.uint64(random_below(streams[lane], counter, len(bounds)))
        rows[lane] = row * entries
    if bricks.size:
        for half in range(1 + batch.paired):
            lanes = spare[half * PAIRS :]
            for lane in range(len(streams)):
                lanes[lane] = rows[lane]


@lean_kernel
def _apply_listed(
    bricks: Bricks, batch: Batch, wires: NDArray[np.uint8], x: int, y: int, spare: int, count: int
) -> None:
    """Apply to the sites x and y the gates that ``_pick_rows`` picked for ``count`` samples."""
    if bricks.size:
        state = add(scaled(load(wires, x * LANES), batch.q), load(wires, y * LANES))
        index = add(state, load(wires, spare * LANES))
        store(wires, x * LANES, look_up(bricks.shuffles, 0, bricks.size, index))
        store(wires, y * LANES, look_up(bricks.shuffles, LARGEST_TABLE, bricks.size, index))
        return
    for half in range(1 + batch.paired):
        left, right = wires[x, half * PAIRS :], wires[y, half * PAIRS :]
        for lane in range(count):
            entry = np.uint64(batch.scratch[lane] + left[lane] * batch.q + right[lane])
            image = bricks.tables[entry]
            left[lane], right[lane] = image >> 8, image


@lean_kernel
def _draw_tables(
    pool: GatePool,
    batch: Batch,
    streams: NDArray[np.uint64],
    first: int,
    own: NDArray[np.uint16],
    halt: NDArray[np.uint8],
) -> None:
    """Draw each sample's packed tables ``own[bond, lane]``, from its counter ``first + bond``."""
    q, no_phases = batch.q, pool.phases[:, 0]
    table, reciprocal = batch.scratch[: q * q], 2**32 // q + 1
    for bond in range(len(own)):
        if halted(halt):
            return
        for lane in range(len(streams)):
            draw_gate(pool, random_word(streams[lane], first + bond), table, no_phases)
            for n in range(q * q):
                own[bond, lane, n] = table[n] + (table[n] * reciprocal >> 32) * (256 - q)


@lean_kernel
def _apply_own(
    batch: Batch, own: NDArray[np.uint16], x: NDArray[np.uint8], y: NDArray[np.uint8], count: int
) -> None:
    """Apply to the wires x and y the packed table ``own[lane]`` of each of ``count`` samples."""
    for half in range(1 + batch.paired):
        left, right = x[half * PAIRS :], y[half * PAIRS :]
        for lane in range(count):
            image = own[lane, np.uint64(left[lane] * batch.q + right[lane])]
            left[lane], right[lane] = image >> 8, image


@lean_kernel
def _apply_fresh(
    bricks: Bricks,
    batch: Batch,
    left: NDArray[np.uint8],
    right: NDArray[np.uint8],
    streams: NDArray[np.uint64],
    counter: int,
) -> None:
    """Apply a new gate of a family to each sample, drawing only the table entries that it reads.

    An output is uniform over the input's class. A partner with the same input gets the same output,
    and one with another input of that class gets one of the class's other states.
    """
    classes, members = bricks.classes, bricks.members
    for lane in range(len(streams)):
        state = np.uint64(left[lane] * batch.q + right[lane])
        start, size = classes[state, 0], classes[state, 1]
        place = start + random_below(streams[lane], 2 * counter, size)
        image = members[np.uint64(place)]
        left[lane], right[lane] = image >> 8, image
        if batch.paired:
            other = np.uint64(left[PAIRS + lane] * batch.q + right[PAIRS + lane])
            shared = classes[other, 0] == start
            second = classes[other, 0] + random_below(
                streams[lane], 2 * counter + 1, classes[other, 1] - shared
            )
            second += shared & (second >= place)
            image = members[np.uint64(place if other == state else second)]
            left[PAIRS + lane], right[PAIRS + lane] = image >> 8, image
