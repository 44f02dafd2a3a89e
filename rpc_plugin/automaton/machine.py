"""A small virtual machine that runs a circuit on one tile of configurations, ignoring phases.

``assemble`` translates a circuit into instructions, and ``run`` carries them out with the byte
shuffles of ``tiles.py``. Because the circuit is data, one compiled kernel serves all circuits.

Each site is a *wire*, a row of ``LANES`` bytes in memory. One more tile, the *carry*, stays in
registers. A *chain* is a sequence of two-site gates, its *links*, in which each shares a site with
the next. That site is passed along in the carry, already multiplied by q, so that a gate costs one
load, one add, two shuffles and one store::

    index = carry + wires[read];  wires[write] = first[index];  carry = second[index]

Here ``first`` and ``second`` are tables of the gate's two output digits. Any other gate first
builds its input in an index wire, and then looks up one output digit at a time.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import GateArrays, apply_scalar
from rpc_plugin.automaton.tiles import (
    LANES,
    LARGEST_TABLE,
    SHUFFLE,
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
from rpc_plugin.support.compiling import as_index, inlined, kernel, lean_kernel
from rpc_plugin.support.limits import require_memory

# The columns of an instruction. READ and WRITE are wires. Its shuffle tables start at the byte SLOT
# and have SIZE bytes each. SOURCE is the number of the circuit's operation that it came from, and
# the meaning of DETAIL depends on the OPCODE.
OPCODE, READ, WRITE, SLOT, SIZE, SOURCE, DETAIL = range(7)
COLUMNS = 7

# The opcodes.
CHAIN = 0  # carry = wires[read] · q. DETAIL links follow, and then wires[write] = carry.
TWO_CHAINS = 1  # This CHAIN and the next at once. Their links work in place on the same wires.
LINK = 2  # One gate of a chain, as above. Its two tables of SIZE bytes start at SLOT.
LOAD = 3  # index = wires[read]
APPEND = 4  # index = index · q + wires[read]
PUT = 5  # wires[write] = table[index]
BLEND = 6  # wires[write] = wires[read], but only in the lanes that wires[DETAIL] marks
MASK = 7  # wires[write] &= wires[read]
SCALAR = 8  # The operation's table is too large for shuffles.
RECTANGLE = 9  # This CHAIN and the rest of the program, which `_is_rectangle` has accepted.

PAIRS_CHAINS = SHUFFLE.width == 64
"""Only AVX-512 has the registers for two carries."""

PAIRED_SIZE = SHUFFLE.cheap_table
"""The one table size that runs as TWO_CHAINS: the largest that takes a single instruction.

Fused qutrit gates have this size. With look-ups so cheap, it pays to save a store.
"""

SPARE_WIRES = 3
"""The wires after the sites: a controlled gate's mask, its tentative output, and the index."""

# Flags in the DETAIL of a LINK: the carry comes in as the gate's second site, it leaves as the
# second site, and another link follows.
_BRINGS_SECOND, _TAKES_SECOND, _GOES_ON = 1, 2, 4

# The columns of `_gate_facts`.
_ENTRIES, _FIRST_CONTROL, _CONTROLS = range(3)

_MAX_SLOT = 2**31 - 1
"""An instruction holds the place of its tables in 32 bits."""


class Program(NamedTuple):
    """Instructions, their shuffle tables, and the gates that they came from."""

    code: NDArray[np.int32]
    shuffles: NDArray[np.uint8]
    gates: GateArrays


def new_wires(n_sites: int) -> NDArray[np.uint8]:
    """The memory that a program on ``n_sites`` runs in."""
    return aligned_zeros(n_sites + SPARE_WIRES, LANES)


@inlined
def joint_state(wires: NDArray[np.uint8], sites: Iterable[int], q: int) -> Any:
    """The tile of the numbers that the digits on ``sites`` spell in base q. They must fit a byte.

    The first site is the most significant, so the qutrit digits (2, 1) give 7.
    """
    state = filled(0)
    for site in sites:
        state = add(scaled(state, q), load(wires, site * LANES))
    return state


@inlined
def _chain(
    code: NDArray[np.int32],
    k: int,
    tables: NDArray[np.uint8],
    wires: NDArray[np.uint8],
    q: int,
    size: int,
) -> int:
    """Run the CHAIN at row k of ``code``, and return the row after it. ``size`` is a literal."""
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
    """Run the TWO_CHAINS at row k of ``code``, and return the row after both chains.

    Each wire passes from the first chain to the second in registers, which saves a store.
    """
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


@inlined
def _rectangle(
    code: NDArray[np.int32], tables: NDArray[np.uint8], wires: NDArray[np.uint8], q: int
) -> None:
    """Run a RECTANGLE. Stepping through the wires keeps ``code`` out of the fastest cache."""
    links, row, first, slot = code[0, DETAIL], code[0, READ] * LANES, code[1, READ] * LANES, 0
    down, across = code[links + 1, READ] * LANES - row, code[2, READ] * LANES - first
    while slot < len(tables):
        carry, wire = scaled(load(wires, row), q), first
        for _ in range(links):
            index = add(carry, load(wires, wire))
            store(wires, wire, look_up(tables, slot, 16, index))
            carry = look_up(tables, slot + 16, 16, index)
            slot, wire = slot + 32, wire + across
        store(wires, row, carry)
        row += down


@lean_kernel
def run(program: Program, wires: NDArray[np.uint8]) -> None:
    """Run the program on every lane of ``wires``. All lanes must hold digits below q."""
    code, tables, gates = program
    q, index, k = gates.q, (len(wires) - 1) * LANES, 0
    while k < len(code):
        opcode, size = code[k, OPCODE], code[k, SIZE]
        if PAIRS_CHAINS and opcode == TWO_CHAINS:
            k = _two_chains(code, k, tables, wires, q, PAIRED_SIZE)
        elif not PAIRS_CHAINS and opcode == RECTANGLE:
            _rectangle(code, tables, wires, q)
            return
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


def assemble(gates: GateArrays, n_sites: int) -> Program:
    """The program for ``gates``. After a change to their tables, call ``fill_shuffles``."""
    code = _instructions(gates.q, gates.starts, gates.sites, _gate_facts(gates), n_sites)
    tables = (code[:, OPCODE] == PUT) + 2 * (code[:, OPCODE] == LINK)
    code[:, SIZE] = padded_sizes(code[:, SIZE])
    ends = np.cumsum(tables * code[:, SIZE])
    size = int(ends[-1]) if len(ends) else 0
    require_memory("running these gates at once", size, "use fewer sites or steps", _MAX_SLOT)
    code[:, SLOT] = ends - tables * code[:, SIZE]
    if PAIRS_CHAINS:
        _pair_chains(code, n_sites)
    elif _is_rectangle(code):
        code[0, OPCODE] = RECTANGLE
    program = Program(code, aligned_zeros(size), gates)
    fill_shuffles(program)
    return program


def _gate_facts(gates: GateArrays) -> NDArray[np.int64]:
    """For each operation: the entries of its table, its first row of controls, and their number."""
    columns = np.diff(gates.table_starts), gates.control_starts[:-1], np.diff(gates.control_starts)
    return np.stack(columns, axis=1)[gates.gate_ids]


@kernel
def _instructions(
    q: int,
    starts: NDArray[np.int64],
    sites: NDArray[np.int32],
    facts: NDArray[np.int64],
    n_sites: int,
) -> NDArray[np.int32]:
    """Translate the operations into instructions, with SIZE not yet padded and SLOT not yet set.

    Chains are found greedily. After each two-site gate, the chain goes on to the next gate on
    either of its sites, if that is a small two-site gate and no earlier operation still waits on
    its sites. So operations change their order only if they share no site.
    """
    n_operations = len(facts)
    # due[site] is the first operation on that site that is not yet translated. A leg is a place
    # in `sites`, and following[leg] is the next operation on the same site. Both are −1 for none.
    due = np.full(n_sites, -1, dtype=np.int64)
    following = np.empty(len(sites), dtype=np.int64)
    chainable = np.empty(n_operations, dtype=np.bool_)
    for k in range(n_operations - 1, -1, -1):
        chainable[k] = (
            starts[k + 1] - starts[k] == 2 and facts[k, _ENTRIES] == q * q <= LARGEST_TABLE
        )
        for leg in range(starts[k], starts[k + 1]):
            following[leg], due[sites[leg]] = due[sites[leg]], k

    code = np.zeros((3 * len(sites), COLUMNS), dtype=np.int32)
    count = as_index(0)
    for first in range(n_operations):
        carried = as_index(sites[starts[first]])
        if due[carried] != first:
            continue  # An earlier chain took it.
        if not chainable[first]:
            legs = sites[starts[first] : starts[first + 1]]
            stop = _unchained(code, count, q, legs, facts[first], n_sites)
            for k in range(count, stop):
                code[k, SOURCE] = first
            count = stop
            for leg in range(starts[first], starts[first + 1]):
                due[sites[leg]] = following[leg]
            continue
        head, k, count = count, first, count + 1
        code[head, OPCODE], code[head, READ], code[head, SIZE] = CHAIN, carried, q * q
        while k >= 0:
            source, leg = k, starts[k]
            a, b = as_index(sites[leg]), as_index(sites[leg + 1])
            due[a], due[b] = following[leg], following[leg + 1]
            read, detail = (b, 0) if carried == a else (a, _BRINGS_SECOND)
            k = -1
            for site in (carried, read):
                after = due[site]
                if k < 0 and after >= 0 and chainable[after]:  # noqa: SIM102
                    if due[sites[starts[after]]] == due[sites[starts[after] + 1]]:
                        k, carried = after, site
            detail += _TAKES_SECOND * (carried == b) + _GOES_ON * (k >= 0)
            code[count, OPCODE], code[count, SIZE], code[count, SOURCE] = LINK, q * q, source
            code[count, READ], code[count, WRITE] = read, a + b - carried
            code[count, DETAIL], count = detail, count + 1
        code[head, WRITE], code[head, DETAIL] = carried, count - head - 1
    return code[:count]


@lean_kernel
def _unchained(
    code: NDArray[np.int32],
    k: int,
    q: int,
    legs: NDArray[np.int32],
    facts: NDArray[np.int64],
    n_sites: int,
) -> int:
    """Write the instructions of a gate that is in no chain from row k on. Returns the next row.

    The controls are looked up first, and combined into a mask of the lanes in which the gate acts.
    Then the input is built in the index wire, and one PUT writes each output digit. The DETAIL of
    such a PUT is the digit's place value, a power of q. For a PUT that looks up a control, it is
    ``−1 − row``, with the control's row in ``GateArrays.controls``.
    """
    entries, n_controls = facts[_ENTRIES], facts[_CONTROLS]
    if entries > LARGEST_TABLE:
        code[k, OPCODE] = SCALAR
        return k + 1
    mask, spare = n_sites, n_sites + 1
    for leg in range(n_controls):
        code[k, OPCODE], code[k, READ] = LOAD, legs[leg]
        code[k + 1, OPCODE], code[k + 1, WRITE] = PUT, spare if leg else mask
        code[k + 1, SIZE], code[k + 1, DETAIL] = q, -1 - facts[_FIRST_CONTROL] - leg
        k += 2
        if leg:
            code[k, OPCODE], code[k, READ], code[k, WRITE] = MASK, spare, mask
            k += 1
    for leg in range(n_controls, len(legs)):
        code[k, OPCODE], code[k, READ] = LOAD if leg == n_controls else APPEND, legs[leg]
        k += 1
    weight = entries
    for site in legs[n_controls:]:
        weight //= q
        code[k, OPCODE], code[k, WRITE] = PUT, spare if n_controls else site
        code[k, SIZE], code[k, DETAIL] = entries, weight
        k += 1
        if n_controls:
            code[k, OPCODE], code[k, READ], code[k, WRITE] = BLEND, spare, site
            code[k, DETAIL], k = mask, k + 1
    return k


@kernel
def _pair_chains(code: NDArray[np.int32], n_sites: int) -> None:
    """Mark as TWO_CHAINS each two successive chains that work in place on the same wires.

    Successive rows of a rectangle of gates do so.
    """
    seen_by, k = np.full(n_sites, -1, dtype=np.int64), 0
    while k < len(code):
        second = k + 1 + code[k, DETAIL] * (code[k, OPCODE] == CHAIN)
        paired = code[k, OPCODE] == CHAIN and code[k, SIZE] == PAIRED_SIZE and second < len(code)
        paired = (
            paired and code[second, OPCODE] == CHAIN and code[second, DETAIL] == code[k, DETAIL]
        )
        if paired:
            seen_by[code[second, READ]] = k
            paired = code[second, READ] == code[second, WRITE]
            for a in range(k, second):
                wire, b = code[a, READ], a + second - k
                paired = paired and seen_by[wire] != k and code[a, WRITE] == wire
                paired = paired and (a == k or code[b, READ] == code[b, WRITE] == wire)
                seen_by[wire] = k
        if paired:
            code[k, OPCODE] = TWO_CHAINS
        k = 2 * second - k if paired else second


def _is_rectangle(code: NDArray[np.int32]) -> bool:
    """Whether evenly spaced wires each cross the same evenly spaced wires, with 16-byte tables."""
    heads = np.flatnonzero(code[:, OPCODE] == CHAIN)
    if len(heads) < 2 or heads[1] < 3 or not np.array_equal(heads, range(0, len(code), heads[1])):
        return False
    rows, links = code[heads, READ], code[code[:, OPCODE] == LINK, READ]
    alike = np.array_equal(links, np.tile(links[: heads[1] - 1], len(heads)))
    even = not (np.diff(rows, 2).any() or np.diff(links[: heads[1] - 1], 2).any())
    return alike and even and code[0, SIZE] == 16 and np.array_equal(code[:, READ], code[:, WRITE])


@lean_kernel
def fill_shuffles(program: Program) -> None:
    """Write each instruction's shuffle tables from the tables of the program's gates."""
    code, shuffles, gates = program
    q = gates.q
    reciprocal = 2**16 // q + 1  # (n · reciprocal) >> 16 is n // q for every byte n.
    for k in range(len(code)):
        if code[k, OPCODE] != LINK and code[k, OPCODE] != PUT:
            continue
        gate, detail = gates.gate_ids[code[k, SOURCE]], code[k, DETAIL]
        table = gates.tables[gates.table_starts[gate] : gates.table_starts[gate + 1]]
        written = shuffles[code[k, SLOT] :]
        if code[k, OPCODE] == LINK:
            carried = written[code[k, SIZE] :]
            scale = q if detail & _GOES_ON else 1
            if detail & _BRINGS_SECOND:
                for first in range(q):
                    for second in range(q):
                        written[second * q + first] = table[first * q + second]
            else:
                for n in range(len(table)):
                    written[n] = table[n]
            for n in range(len(table)):
                high = np.uint8(written[n] * reciprocal >> 16)
                low = np.uint8(written[n] - high * q)
                written[n] = high if detail & _TAKES_SECOND else low
                carried[n] = scale * (low if detail & _TAKES_SECOND else high)
        elif detail > 0:
            for n in range(len(table)):
                written[n] = table[n] // detail % q
        else:
            for digit in range(q):
                written[digit] = 255 * gates.controls[-1 - detail, digit]
