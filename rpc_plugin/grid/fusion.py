"""Fuse squares of gates in a rectangle, so that one pair of shuffles does the work of several.

In an a × b rectangle, gate (i, j) joins row wire i and column wire j. Taking ``group`` wires of
each kind as one wire of ``q**group`` levels gives a smaller rectangle of larger gates. Wires
that only fill up the last group hold 0 and meet no gate.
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
    filled,
    load,
    look_up,
    scaled,
    store,
)
from rpc_plugin.support.compiling import lean_kernel


class Fusion(NamedTuple):
    """Lane n of ``inputs`` spells input n of a fused gate, and ``outputs`` is room for its image.

    ``halves`` holds two shuffle tables, n // q and n % q. ``tables`` holds the gates as bytes.
    """

    group: int
    inputs: NDArray[np.uint8]
    outputs: NDArray[np.uint8]
    halves: NDArray[np.uint8]
    tables: NDArray[np.uint8]


def best_group(q: int) -> int:
    """The most wires whose fused gate is still a cheap shuffle here. It is 1 from q = 4 on."""
    return max(
        group for group in (1, 2, 3) if group == 1 or q ** (2 * group) <= SHUFFLE.cheap_table
    )


def rectangle_pairs(a: int, b: int) -> NDArray[np.int64]:
    """The wires of each gate, row by row. Row wires come first."""
    return np.indices((a, b)).reshape(2, -1).T + np.array([0, a])


def local_pairs(a: int, b: int, group: int) -> NDArray[np.int64]:
    """The wires of each gate, counted within its fused gate."""
    return np.indices((a, b)).reshape(2, -1).T % group + np.array([0, group])


def new_fusion(gates: GateArrays, group: int) -> Fusion:
    """The first site of a wire is its least significant digit, and the row wire leads."""
    q, powers = gates.q, np.roll(np.arange(2 * group), group)
    inputs, outputs = aligned_zeros(2, 2 * group, LANES)
    inputs[:] = np.arange(LANES) // q ** powers[:, None] % q
    halves = np.array(np.divmod(np.arange(16), q), dtype=np.uint8)
    return Fusion(
        group, inputs, outputs, halves, aligned_zeros(len(gates.tables) * (group > 1) + 16)
    )


def lift(
    operator: NDArray[np.complex128], q: int, sites: tuple[int, ...], group: int
) -> NDArray[np.complex128]:
    """The operator on the fused wires that hold ``sites``, one site in each."""
    if group == 1:
        return operator
    wires = np.indices((q**group,) * len(sites)).reshape(len(sites), -1)
    weights = q ** (np.array(sites)[:, None] % group)
    digits = wires // weights % q
    states, others = np.ravel_multi_index(digits, (q,) * len(sites)), wires - digits * weights
    return operator[np.ix_(states, states)] * (others[:, :, None] == others[:, None]).all(axis=0)


@lean_kernel
def fuse(fusion: Fusion, gates: GateArrays, a: int, b: int, fused: GateArrays) -> None:
    """Write the tables and phases of ``fused`` from those of ``gates``, on their local wires."""
    group, inputs, outputs, halves, tables = fusion
    q, size, start = gates.q, fused.q**2, 0
    for n in range(len(gates.tables)):
        tables[n] = gates.tables[n]
    for top in range(0, a, group):
        for left in range(0, b, group):
            table, angles = fused.tables[start : start + size], fused.phases[start : start + size]
            start += size
            for wire in range(2 * group):
                store(outputs, wire * LANES, load(inputs, wire * LANES))
            angles[:] = 0.0
            for i in range(top, min(top + group, a)):
                for j in range(left, min(left + group, b)):
                    if len(angles):
                        apply_scalar(gates, i * b + j, outputs, size, angles)
                        continue
                    row, column = (i - top) * LANES, (group + j - left) * LANES
                    index = add(scaled(load(outputs, row), q), load(outputs, column))
                    image = look_up(tables, (i * b + j) * q * q, 16, index)
                    store(outputs, row, look_up(halves, 0, 16, image))
                    store(outputs, column, look_up(halves, 16, 16, image))
            image = filled(0)
            for side in (0, group):
                for wire in range(side + group - 1, side - 1, -1):
                    image = add(scaled(image, q), load(outputs, wire * LANES))
            store(outputs, 0, image)
            for n in range(size):
                table[n] = outputs[0, n]
