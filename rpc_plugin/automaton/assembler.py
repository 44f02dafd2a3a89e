"""Translate gates into the machine's instructions, chaining two-site gates where order allows."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import GateArrays
from rpc_plugin.automaton.machine import (
    APPEND,
    BLEND,
    CHAIN,
    COLUMNS,
    DETAIL,
    LINK,
    LOAD,
    MASK,
    OPCODE,
    PAIRED_SIZE,
    PAIRS_CHAINS,
    PUT,
    READ,
    SCALAR,
    SIZE,
    SLOT,
    SOURCE,
    TWO_CHAINS,
    WRITE,
    Program,
)
from rpc_plugin.automaton.tiles import TABLE_SIZES, aligned_zeros
from rpc_plugin.support.compiling import as_index, kernel, lean_kernel
from rpc_plugin.support.limits import require_memory

# The DETAIL of a LINK: which of the gate's two sites the carry brings, and which it takes on.
_BRINGS_SECOND, _TAKES_SECOND, _GOES_ON = 1, 2, 4

# What is known of each operation's gate.
_ENTRIES, _FIRST_CONTROL, _CONTROLS = range(3)

_LARGEST = TABLE_SIZES[-1]
_MAX_SLOT = 2**31 - 1
"""An instruction holds the place of its tables in 32 bits."""


def assemble(gates: GateArrays, n_sites: int) -> Program:
    """The program for ``gates``. After a change to their tables, call ``fill_shuffles``."""
    code = _instructions(gates.q, gates.starts, gates.sites, _table_sizes(gates), n_sites)
    sizes = np.array(TABLE_SIZES)
    tables = (code[:, OPCODE] == PUT) + 2 * (code[:, OPCODE] == LINK)
    code[:, SIZE] = sizes[np.searchsorted(sizes, code[:, SIZE])]
    ends = np.cumsum(tables * code[:, SIZE])
    size = int(ends[-1]) if len(ends) else 0
    require_memory("running these gates at once", size, "use fewer sites or steps", _MAX_SLOT)
    code[:, SLOT] = ends - tables * code[:, SIZE]
    if PAIRS_CHAINS:
        _pair_chains(code, n_sites)
    program = Program(code, aligned_zeros(size), gates)
    fill_shuffles(program)
    return program


def _table_sizes(gates: GateArrays) -> NDArray[np.int64]:
    """For each operation: the entries of its table, its first row of controls, and their number."""
    columns = np.diff(gates.table_starts), gates.control_starts[:-1], np.diff(gates.control_starts)
    return np.stack(columns, axis=1)[gates.gate_ids]


@kernel
def _instructions(
    q: int,
    starts: NDArray[np.int64],
    sites: NDArray[np.int32],
    shapes: NDArray[np.int64],
    n_sites: int,
) -> NDArray[np.int32]:
    """Instructions whose SIZE is not yet padded, and whose SLOT is not yet set."""
    n_operations = len(shapes)
    # due[site] is the site's next operation, and following[leg] the one after that leg's.
    due = np.full(n_sites, -1, dtype=np.int64)
    following = np.empty(len(sites), dtype=np.int64)
    chainable = np.empty(n_operations, dtype=np.bool_)
    for k in range(n_operations - 1, -1, -1):
        chainable[k] = starts[k + 1] - starts[k] == 2 and shapes[k, _ENTRIES] == q * q <= _LARGEST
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
            stop = _unchained(code, count, q, legs, shapes[first], n_sites)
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
    shape: NDArray[np.int64],
    n_sites: int,
) -> int:
    """Write a gate that is in no chain from instruction k on, and return the next k.

    The DETAIL of a PUT is the weight of the digit that it writes, or −1 − the row of a control.
    """
    entries, n_controls = shape[_ENTRIES], shape[_CONTROLS]
    if entries > _LARGEST:
        code[k, OPCODE] = SCALAR
        return k + 1
    mask, spare = n_sites, n_sites + 1
    for leg in range(n_controls):
        code[k, OPCODE], code[k, READ] = LOAD, legs[leg]
        code[k + 1, OPCODE], code[k + 1, WRITE] = PUT, spare if leg else mask
        code[k + 1, SIZE], code[k + 1, DETAIL] = q, -1 - shape[_FIRST_CONTROL] - leg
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
    """Mark neighbouring chains that work in place on the same wires, as a rectangle's rows do."""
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
