"""The shuffle kernel: a small machine that runs a circuit on one tile of configurations.

Each site is a wire, a row of ``LANES`` bytes in memory. One more tile, the carry, stays in
registers. A chain of two-site gates passes one site along in the carry, already multiplied by q,
so that a gate costs one load, one add, two shuffles and one store::

    index = carry + wires[read];  wires[write] = first[index];  carry = second[index]
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import GateArrays, apply_scalar
from rpc_plugin.automaton.tiles import (
    LANES,
    SHUFFLE,
    add,
    aligned_zeros,
    blend,
    filled,
    load,
    look_up,
    scaled,
    store,
)
from rpc_plugin.support.compiling import as_index, inlined, lean_kernel

# The columns of an instruction. SOURCE is its operation, and DETAIL says what its tables hold.
OPCODE, READ, WRITE, SLOT, SIZE, SOURCE, DETAIL = range(7)
COLUMNS = 7

CHAIN = 0  # carry = wires[read] · q. DETAIL links follow, and then wires[write] = carry.
TWO_CHAINS = (
    1  # This CHAIN and the next, side by side. Their links work in place on the same wires.
)
LINK = 2  # One gate of a chain, as above. Its two tables of SIZE bytes start at SLOT.
LOAD = 3  # index = wires[read]
APPEND = 4  # index = index · q + wires[read]
PUT = 5  # wires[write] = table[index]
BLEND = 6  # wires[write] = wires[read], but only in the lanes that wires[DETAIL] marks
MASK = 7  # wires[write] &= wires[read]
SCALAR = 8  # The operation's table is too large for shuffles.

PAIRS_CHAINS = SHUFFLE.width == 64
"""Only AVX-512 has the registers for two carries."""

PAIRED_SIZE = SHUFFLE.cheap_table
"""The one table size that runs as TWO_CHAINS: that of fused qutrit gates, where stores are dear."""

SPARE_WIRES = 3
"""Controlled gates use two wires after the sites. The index has a third."""


class Program(NamedTuple):
    """Instructions, their shuffle tables, and the gates that they came from."""

    code: NDArray[np.int32]
    shuffles: NDArray[np.uint8]
    gates: GateArrays


def new_wires(n_sites: int) -> NDArray[np.uint8]:
    """The memory that a program on ``n_sites`` runs in."""
    return aligned_zeros(n_sites + SPARE_WIRES, LANES)


@inlined
def _chain(
    code: NDArray[np.int32],
    k: int,
    tables: NDArray[np.uint8],
    wires: NDArray[np.uint8],
    q: int,
    size: int,
) -> int:
    """Run the CHAIN at k, and return the next instruction. ``size`` is a literal."""
    end, slot = k + 1 + code[k, DETAIL], code[k + 1, SLOT]
    carry = scaled(load(wires, code[k, READ] * LANES), q)
    for link in range(k + 1, end):
        index = add(carry, load(wires, code[np.uint64(link), READ] * LANES))
        store(wires, code[np.uint64(link), WRITE] * LANES, look_up(tables, slot, size, index))
        carry = look_up(tables, slot + size, size, index)
        slot += 2 * size
    store(wires, code[k, WRITE] * LANES, carry)
    return end


@inlined
def _two_chains(
    code: NDArray[np.int32],
    k: int,
    tables: NDArray[np.uint8],
    wires: NDArray[np.uint8],
    q: int,
    size: int,
) -> int:
    """The same for TWO_CHAINS. Each wire passes between them in registers, saving a store."""
    second = k + 1 + code[k, DETAIL]
    slot, gap = code[k + 1, SLOT], 2 * size * code[k, DETAIL]
    upper = scaled(load(wires, code[k, READ] * LANES), q)
    lower = scaled(load(wires, code[second, READ] * LANES), q)
    for link in range(k + 1, second):
        wire = code[np.uint64(link), READ] * LANES
        index = add(upper, load(wires, wire))
        below = add(lower, look_up(tables, slot, size, index))
        upper = look_up(tables, slot + size, size, index)
        store(wires, wire, look_up(tables, slot + gap, size, below))
        lower = look_up(tables, slot + gap + size, size, below)
        slot += 2 * size
    store(wires, code[k, WRITE] * LANES, upper)
    store(wires, code[second, WRITE] * LANES, lower)
    return 2 * second - k


@lean_kernel
def run(program: Program, wires: NDArray[np.uint8]) -> None:
    """Run the program on every lane of ``wires``. All lanes must hold digits below q."""
    code, tables, gates = program
    q, index, k = gates.q, (len(wires) - 1) * LANES, 0
    while k < len(code):
        opcode, size = code[k, OPCODE], code[k, SIZE]
        if PAIRS_CHAINS and opcode == TWO_CHAINS:
            k = _two_chains(code, k, tables, wires, q, PAIRED_SIZE)
        elif opcode == CHAIN:
            # A literal size in each branch lets the tile go from shuffle to store in registers.
            if size == 16:
                k = _chain(code, k, tables, wires, q, 16)
            elif size == 32:
                k = _chain(code, k, tables, wires, q, 32)
            elif size == 64:
                k = _chain(code, k, tables, wires, q, 64)
            elif size == 128:
                k = _chain(code, k, tables, wires, q, 128)
            else:
                k = _chain(code, k, tables, wires, q, 256)
        else:
            read, write = code[k, READ] * LANES, code[k, WRITE] * LANES
            if opcode == LOAD:
                store(wires, index, load(wires, read))
            elif opcode == APPEND:
                store(wires, index, add(scaled(load(wires, index), q), load(wires, read)))
            elif opcode == PUT:
                store(wires, write, look_up(tables, code[k, SLOT], size, load(wires, index)))
            elif opcode == BLEND:
                mask = load(wires, code[k, DETAIL] * LANES)
                store(wires, write, blend(mask, load(wires, read), load(wires, write)))
            elif opcode == MASK:
                store(wires, write, blend(load(wires, read), load(wires, write), filled(0)))
            else:
                apply_scalar(gates, as_index(code[k, SOURCE]), wires, LANES, gates.phases[:0])
            k += 1
