"""A gate set as arrays, from which a kernel draws gates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.streams import draw_phases, random_below, random_word
from rpc_plugin.model.gate import swap_gate
from rpc_plugin.model.gate_set import GateSet, bank_of, class_members
from rpc_plugin.support.compiling import lean_kernel


class GatePool(NamedTuple):
    """Either a list of gates, or classes of states that a gate permutes freely.

    A list has a row of ``tables`` and of ``phases`` for each gate, and a random word picks the
    first whose ``bounds`` is not below it. Otherwise ``bounds`` is empty, and each run of equal
    ``class_starts`` is a class: its ``sources`` go to its ``targets`` in a uniform order.
    """

    tables: NDArray[np.int32]
    phases: NDArray[np.float64]
    bounds: NDArray[np.uint64]
    sources: NDArray[np.int64]
    targets: NDArray[np.int64]
    class_starts: NDArray[np.int64]
    random_phases: bool


def new_pool(
    gates: GateSet, phased: bool, *, swap_inputs: bool = False, swap_outputs: bool = False
) -> GatePool:
    """The pool of these gates, each with a SWAP before or after it if asked."""
    size, bank = gates.q**2, bank_of(gates)
    states = np.arange(size)
    swapped = swap_gate(gates.q).table
    before, after = (swapped if swap else states for swap in (swap_inputs, swap_outputs))
    tables, phases, bounds = np.zeros((0, size)), np.zeros((0, size)), []
    members = class_members(gates) if bank is None else [states]
    if bank is not None:
        tables = after[bank.tables[:, before]]
        phases = np.zeros(tables.shape) if bank.phases is None else bank.phases[:, before]
        sums = gates.weights.cumsum()
        bounds = [max(int(share * 2**64) - 1, 0) for share in (sums / sums[-1]).tolist()]
    sizes, order = [len(states) for states in members], np.concatenate(members)
    return GatePool(
        tables=np.array(tables, dtype=np.int32, order="C"),
        phases=np.array(phases, dtype=np.float64, order="C"),
        bounds=np.array(bounds, dtype=np.uint64),
        sources=before[order],
        targets=after[order],
        class_starts=np.repeat(np.cumsum(sizes) - sizes, sizes),
        random_phases=phased,
    )


@lean_kernel
def pick_row(pool: GatePool, stream: np.uint64) -> int:
    """The row of a gate drawn from a list."""
    word, low, high = random_word(stream, 0), 0, len(pool.bounds) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if pool.bounds[middle] < word else (low, middle)
    return low


@lean_kernel
def draw_gate(
    pool: GatePool, stream: np.uint64, table: NDArray[np.int32], phases: NDArray[np.float64]
) -> None:
    """Write the gate that a stream draws. ``phases`` may be empty."""
    if len(pool.bounds):
        row = pick_row(pool, stream)
        for n in range(len(table)):
            table[n] = pool.tables[row, n]
        for n in range(len(phases)):
            phases[n] = pool.phases[row, n]
    else:
        for n in range(len(table)):  # Inside-out Fisher–Yates, in each class.
            start = pool.class_starts[n]
            other = pool.sources[start + random_below(stream, n + 2, n - start + 1)]
            table[pool.sources[n]] = table[other]
            table[other] = pool.targets[n]
    if pool.random_phases:
        draw_phases(random_word(stream, 1), phases)
