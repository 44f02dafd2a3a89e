"""Run a circuit on one tile of configurations, and add up the phases that each one meets.

A gate's phase depends on its input, which the chains of ``machine.py`` never store. Here gates run
one by one, and each leaves its input in a short log, from which the phases are looked up.

A byte shuffle cannot look up a float. So each phase is rounded to a whole number of small units,
and that number is cut into *limbs* of four bits, its hexadecimal digits. Each limb takes one
shuffle and is summed by itself. For example, the count 0x3A7 has the limbs 7, 10 and 3, with the
weights 1, 16 and 256. After the first rounding, these sums are exact. ``Summands`` does this for
any tables of real numbers, and ``PhasedProgram`` uses it for a circuit's phases.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import GateArrays, apply_scalar
from rpc_plugin.automaton.machine import joint_state
from rpc_plugin.automaton.tiles import (
    LANES,
    add,
    aligned_zeros,
    blend,
    filled,
    load,
    look_up,
    padded_sizes,
    scaled,
    store,
)
from rpc_plugin.model.wiring import offsets
from rpc_plugin.support.compiling import lean_kernel

_TILES_PER_SUM = 16
"""How many limbs are added within a byte. Each is at most 15, so their sum is at most 240."""

PHASE_BITS = 32
"""A phase is rounded to a multiple of 2π / 2³², so by less than 1e-9.

A phase and its negative round to exact opposites, so a gate and its inverse still cancel.
"""


class Summands(NamedTuple):
    """Tables of real numbers, cut into limbs, and each lane's running sum of entries from them.

    Attributes:
        unit: every number is rounded to a multiple of this.
        narrow: whether no table has more than 16 entries, which allows a quicker loop.
        starts, limbs: limb l of table t is ``limbs[l, starts[t]:starts[t + 1]]``.
        used: for each limb, whether it is non-zero in any table. The others are skipped.
        spare: room for one tile.
        counts: ``counts[l, lane]`` is the sum of limb l so far.
    """

    unit: float
    narrow: bool
    starts: NDArray[np.int64]
    limbs: NDArray[np.uint8]
    used: NDArray[np.bool_]
    spare: NDArray[np.uint8]
    counts: NDArray[np.int32]


def new_summands(sizes: NDArray[np.int64], period: float, bits: int) -> Summands:
    """Tables of zeros with these sizes, each of which is 0 or one of ``TABLE_SIZES``.

    Numbers are kept modulo ``period``, to a precision of ``period / 2**bits``.
    """
    starts, n_limbs = offsets(sizes), bits // 4
    return Summands(
        unit=period / 2**bits,
        narrow=bool((sizes <= 16).all()),
        starts=starts,
        limbs=aligned_zeros(n_limbs, int(starts[-1])),
        used=np.zeros(n_limbs, dtype=np.bool_),
        spare=aligned_zeros(LANES),
        counts=aligned_zeros(n_limbs, 4 * LANES).view(np.int32),
    )


@lean_kernel
def set_table(summands: Summands, table: int, numbers: NDArray[np.float64]) -> bool:
    """Write the first numbers of a table. Returns whether any of them is not zero."""
    start, limbs, bits = summands.starts[table], summands.limbs, np.int64(0)
    for n in range(len(numbers)):
        count = np.int64(np.rint(numbers[n] / summands.unit))
        bits |= count
        for limb in range(len(limbs)):
            limbs[limb, np.uint64(start + n)] = count >> 4 * limb & 15
    for limb in range(len(limbs)):
        summands.used[limb] |= bits >> 4 * limb & 15 != 0
    return bits != 0


@lean_kernel
def add_tiles(summands: Summands, tiles: NDArray[np.uint8], tables: NDArray[np.int64]) -> None:
    """For each k, add the entries of table ``tables[k]`` that the lanes of ``tiles[k]`` pick."""
    starts, spare = summands.starts, summands.spare
    for limb in range(len(summands.limbs)):
        if not summands.used[limb]:
            continue
        entries, counts = summands.limbs[limb], summands.counts[limb]
        for first in range(0, len(tables), _TILES_PER_SUM):
            together = range(first, min(first + _TILES_PER_SUM, len(tables)))
            if summands.narrow:  # A literal size keeps the total in registers.
                total = filled(0)
                for k in together:
                    start = starts[np.uint64(tables[np.uint64(k)])]
                    total = add(total, look_up(entries, start, 16, load(tiles, k * LANES)))
                store(spare, 0, total)
            else:
                store(spare, 0, filled(0))
                for k in together:
                    start, stop = starts[tables[k]], starts[tables[k] + 1]
                    found = look_up(entries, start, stop - start, load(tiles, k * LANES))
                    store(spare, 0, add(load(spare, 0), found))
            for lane in range(LANES):
                counts[lane] += spare[lane]


@lean_kernel
def move_sums(summands: Summands, totals: NDArray[np.float64]) -> None:
    """Add the sums so far to ``totals``, and start again from zero."""
    for limb in range(len(summands.limbs)):
        if summands.used[limb]:
            counts, weight = summands.counts[limb], summands.unit * (1 << 4 * limb)
            for lane in range(LANES):
                totals[lane] += weight * counts[lane]
                counts[lane] = 0


class PhasedProgram(NamedTuple):
    """A circuit prepared for ``run_phased``.

    Attributes:
        gates: the circuit.
        sizes: each gate's padded table size, or 0 if it is too large for shuffles.
        small_pairs: for each gate, whether it has two sites, no controls and at most 16 entries.
            Those take the quickest path.
        slots, shuffles: from ``shuffles[slots[g]]`` on, gate g has one table for each output digit.
        masks: a shuffle table for each control, with 255 at the digits that let the gate act.
        phases: each gate's phases, and the sums so far.
        phased: for each gate, whether any of its phases is not zero.
        log: the input tiles of the latest gates with phases, and then a spare tile.
        logged: the gate that each tile of ``log`` belongs to.
    """

    gates: GateArrays
    sizes: NDArray[np.int64]
    small_pairs: NDArray[np.bool_]
    slots: NDArray[np.int64]
    shuffles: NDArray[np.uint8]
    masks: NDArray[np.uint8]
    phases: Summands
    phased: NDArray[np.bool_]
    log: NDArray[np.uint8]
    logged: NDArray[np.int64]


def shuffle_sizes(gates: GateArrays) -> NDArray[np.int64]:
    """Each gate's padded table size, or 0 if it is too large for shuffles.

    A controlled gate needs one more entry, a phase of zero for the lanes in which it does not act.
    """
    return padded_sizes(np.diff(gates.table_starts) + (np.diff(gates.control_starts) > 0))


def phased_program(gates: GateArrays, bits: int = PHASE_BITS) -> PhasedProgram:
    """The program for ``gates``. After a change to their tables or phases, call ``fill_phased``."""
    sizes = shuffle_sizes(gates)
    digits = np.rint(np.log(np.diff(gates.table_starts)) / np.log(gates.q)).astype(np.int64)
    slots = offsets(sizes * digits)
    masks = aligned_zeros(len(gates.controls), int(padded_sizes(gates.q)))
    masks[:, : gates.q] = 255 * gates.controls
    program = PhasedProgram(
        gates=gates,
        sizes=sizes,
        small_pairs=(sizes == 16) & (digits == 2) & (np.diff(gates.control_starts) == 0),
        slots=slots,
        shuffles=aligned_zeros(int(slots[-1])),
        masks=masks,
        phases=new_summands(sizes * bool(len(gates.phases)), 2 * np.pi, bits),
        phased=np.zeros(len(sizes), dtype=np.bool_),
        log=aligned_zeros(_TILES_PER_SUM + 1, LANES),
        logged=np.zeros(_TILES_PER_SUM, dtype=np.int64),
    )
    fill_phased(program)
    return program


@lean_kernel
def fill_phased(program: PhasedProgram) -> None:
    """Write the shuffle tables from the tables and phases of the program's gates."""
    gates, q = program.gates, program.gates.q
    reciprocal = 2**16 // q + 1  # (n · reciprocal) >> 16 is n // q for every byte n.
    for gate in range(len(program.sizes)):
        size = program.sizes[gate]
        if size == 0:
            continue
        span = slice(gates.table_starts[gate], gates.table_starts[gate + 1])
        table = gates.tables[span]
        written = program.shuffles[program.slots[gate] : program.slots[gate + 1]]
        for n in range(len(table)):
            image, place = np.int64(table[n]), len(written) - size + n
            while place >= 0:
                high = image * reciprocal >> 16
                written[place], image, place = image - high * q, high, place - size
        if len(gates.phases):
            program.phased[gate] = set_table(program.phases, gate, gates.phases[span])


@lean_kernel
def _apply_any(program: PhasedProgram, k: int, wires: NDArray[np.uint8], entry: int) -> None:
    """Apply operation k by shuffles, and leave its input at the byte offset ``entry`` of the log.

    Tiles are stored and loaded again between the steps on purpose. If they stayed in registers, the
    compiled code would prepare each of them for every possible size of table.
    """
    gates, log = program.gates, program.log
    gate, sites = gates.gate_ids[k], gates.sites[gates.starts[k] : gates.starts[k + 1]]
    size, slot, width = program.sizes[gate], program.slots[gate], program.masks.shape[1]
    row, mask = gates.control_starts[gate], _TILES_PER_SUM * LANES
    n_controls = gates.control_starts[gate + 1] - row
    store(log, entry, joint_state(wires, sites[n_controls:], gates.q))
    for leg in range(n_controls):
        met = look_up(program.masks, (row + leg) * width, width, load(wires, sites[leg] * LANES))
        store(log, mask, blend(load(log, mask), met, filled(0)) if leg else met)
    for site in sites[n_controls:]:
        image = look_up(program.shuffles, slot, size, load(log, entry))
        if n_controls:
            image = blend(load(log, mask), image, load(wires, site * LANES))
        store(wires, site * LANES, image)
        slot += size
    if n_controls:
        store(log, entry, blend(load(log, mask), load(log, entry), filled(size - 1)))


@lean_kernel
def run_phased(
    program: PhasedProgram, wires: NDArray[np.uint8], angles: NDArray[np.float64]
) -> None:
    """Run every lane of ``wires``, and add its phases to ``angles``."""
    gates, shuffles, log, k = program.gates, program.shuffles, program.log, 0
    while k < len(gates.gate_ids):
        count = 0
        while count < _TILES_PER_SUM and k < len(gates.gate_ids):
            gate = np.uint64(gates.gate_ids[np.uint64(k)])
            if program.small_pairs[gate]:
                leg, slot = np.uint64(gates.starts[np.uint64(k)]), program.slots[gate]
                first, second = gates.sites[leg] * LANES, gates.sites[leg + np.uint64(1)] * LANES
                index = add(scaled(load(wires, first), gates.q), load(wires, second))
                store(log, count * LANES, index)
                store(wires, first, look_up(shuffles, slot, 16, index))
                store(wires, second, look_up(shuffles, slot + 16, 16, index))
            elif program.sizes[gate]:
                _apply_any(program, k, wires, count * LANES)
            else:
                apply_scalar(gates, k, wires, LANES, angles)
            program.logged[np.uint64(count)] = gate
            count, k = count + program.phased[gate], k + 1
        add_tiles(program.phases, log, program.logged[:count])
    move_sums(program.phases, angles)
