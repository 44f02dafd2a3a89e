"""Random numbers and random gates for kernels, which depend only on a key and a sample's number.

A *stream* is one 64-bit word s. Its random word number c is ``mix(s + (c + 1)·γ)``, where γ is a
fixed odd number and ``mix`` scrambles the bits. This is the generator SplitMix64. The stream of
sample n is hashed from n and a *key*, which comes from the user's seed and the question. Any word
can therefore be computed without those before it, and no result depends on which thread or machine
drew which sample. A random word can itself serve as a further stream.

Stored results rely on these exact numbers, so a change to what any counter draws changes them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.tiles import high_product
from rpc_plugin.model.gate import swap_gate
from rpc_plugin.model.gate_set import GateSet, bank_of, class_members
from rpc_plugin.support.compiling import lean_kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
"""The γ of SplitMix64, which is 2⁶⁴ divided by the golden ratio."""


@lean_kernel
def random_word(stream: np.uint64, counter: int) -> np.uint64:
    """Word number ``counter`` of a stream."""
    word = np.uint64(stream) + np.uint64(counter + 1) * _GOLDEN
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@lean_kernel
def stream_of(key: NDArray[np.uint64], number: int) -> np.uint64:
    """The stream of sample ``number``."""
    return random_word(random_word(key[0], number) ^ key[1], 0)


@lean_kernel
def random_below(stream: np.uint64, counter: int, bound: int) -> np.int64:
    """A uniform integer in ``0..bound-1``. Its bias is below ``bound / 2**64``."""
    return np.int64(high_product(random_word(stream, counter), bound))


@lean_kernel
def draw_tables(stream: np.uint64, tables: NDArray[np.int32], size: int) -> None:
    """Fill each stretch of ``size`` entries with a uniformly random permutation of ``range(size)``.

    This is the inside-out form of the Fisher–Yates shuffle.
    """
    for start in range(0, len(tables), size):
        tables[start] = 0
        for n in range(1, size):
            other = np.uint64(start + random_below(stream, start + n, n + 1))
            tables[np.uint64(start + n)] = tables[other]
            tables[other] = n


@lean_kernel
def draw_phases(stream: np.uint64, phases: NDArray[np.float64]) -> None:
    """Fill ``phases`` with angles uniform on the circle."""
    for n in range(len(phases)):
        phases[n] = np.int64(random_word(stream, n) >> np.uint64(11)) * (2 * np.pi / 2**53)


class GatePool(NamedTuple):
    """A ``GateSet`` as arrays, from which ``draw_gate`` draws.

    The set is either a *list* of weighted gates, or a *family*. A family divides the q² states of
    two sites into classes, and holds every gate that permutes each class within itself. The uniform
    gates are the family with one class.

    Attributes:
        tables, phases: a row for each gate of a list.
        bounds: a list's cumulative probabilities times 2⁶⁴. A random word picks the first gate
            whose bound is not below it. For a family it is empty.
        sources, targets: a family's input and output states, class by class. A gate sends each
            class's sources to its targets in a random order. They are equal unless a SWAP is added.
        class_starts: for each place in ``sources``, the place at which its class starts.
        random_phases: whether each drawn gate gets uniformly random phases.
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
def _pick_row(pool: GatePool, stream: np.uint64) -> int:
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
    """Draw one gate from the pool into ``table`` and ``phases``. The latter may be empty."""
    if len(pool.bounds):
        row = _pick_row(pool, stream)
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
