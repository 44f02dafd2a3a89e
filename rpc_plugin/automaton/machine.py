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

from rpc_plugin.automaton.compiling import lean_kernel
from rpc_plugin.automaton.gate_arrays import GateArrays, apply_scalar
from rpc_plugin.automaton.tiles import (
    LANES,
    add,
    aligned_zeros,
    blend,
    filled,
    load,
    look_up,
    scaled,
    store,
)

# The columns of an instruction. SOURCE is its operation, and DETAIL says what its tables hold.
OPCODE, READ, WRITE, SLOT, SIZE, SOURCE, DETAIL = range(7)
COLUMNS = 7

LINK = 0  # One gate of a chain, as above. Its two tables of SIZE bytes start at SLOT.
LOAD = 1  # carry = wires[read] · DETAIL
APPEND = 2  # carry = carry · q + wires[read]
STORE = 3  # wires[write] = carry
PUT = 4  # wires[write] = table[carry]
BLEND = 5  # wires[write] = wires[read], but only in the lanes that wires[DETAIL] marks
MASK = 6  # wires[write] &= wires[read]
SCALAR = 7  # The operation's table is too large for shuffles.

SPARE_WIRES = 2
"""Controlled gates use two wires after the sites."""


class Program(NamedTuple):
    """Instructions, their shuffle tables, and the gates that they came from."""

    code: NDArray[np.int32]
    shuffles: NDArray[np.uint8]
    gates: GateArrays


def new_wires(n_sites: int) -> NDArray[np.uint8]:
    """The memory that a program on ``n_sites`` runs in."""
    return aligned_zeros(n_sites + SPARE_WIRES, LANES)


@lean_kernel
def run(program: Program, wires: NDArray[np.uint8]) -> None:
    """Run the program on every lane of ``wires``. All lanes must hold digits below q."""
    code, tables, gates = program
    carry = filled(0)
    for k in range(len(code)):
        opcode, slot, size = code[k, OPCODE], code[k, SLOT], code[k, SIZE]
        read, write = code[k, READ] * LANES, code[k, WRITE] * LANES
        if opcode == LINK:
            index = add(carry, load(wires, read))
            # A literal size in each branch lets the tile go from shuffle to store in registers.
            if size == 16:
                store(wires, write, look_up(tables, slot, 16, index))
                carry = look_up(tables, slot + 16, 16, index)
            elif size == 128:
                store(wires, write, look_up(tables, slot, 128, index))
                carry = look_up(tables, slot + 128, 128, index)
            elif size == 32:
                store(wires, write, look_up(tables, slot, 32, index))
                carry = look_up(tables, slot + 32, 32, index)
            elif size == 64:
                store(wires, write, look_up(tables, slot, 64, index))
                carry = look_up(tables, slot + 64, 64, index)
            else:
                store(wires, write, look_up(tables, slot, 256, index))
                carry = look_up(tables, slot + 256, 256, index)
        elif opcode == LOAD:
            carry = scaled(load(wires, read), code[k, DETAIL])
        elif opcode == STORE:
            store(wires, write, carry)
        elif opcode == APPEND:
            carry = add(scaled(carry, gates.q), load(wires, read))
        elif opcode == PUT:
            store(wires, write, look_up(tables, slot, size, carry))
        elif opcode == BLEND:
            mask = load(wires, code[k, DETAIL] * LANES)
            store(wires, write, blend(mask, load(wires, read), load(wires, write)))
        elif opcode == MASK:
            store(wires, write, blend(load(wires, read), load(wires, write), filled(0)))
        else:
            apply_scalar(gates, code[k, SOURCE], wires, LANES, gates.phases[:0])
            carry = filled(0)  # Nothing needs saving across the call.
