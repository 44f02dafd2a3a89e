"""Fuse squares of gates into larger gates, so that one pair of shuffles does the work of several.

In a rectangle of a × b gates, gate (i, j) joins row wire i and column wire j. Taking ``group``
wires of each kind as one wire of ``q**group`` levels gives a smaller rectangle of larger gates. For
qutrits and a group of 2, four gates of 9 entries become one of 81. A processor that looks up 81
entries in one instruction then does a quarter of the work.

If ``group`` does not divide a or b, the last group is filled up with wires that hold 0 and meet no
gate. Fusion changes no sample.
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
    """Room in which ``fuse`` tabulates a fused gate, by running all of its inputs as one tile.

    Attributes:
        group: the number of sites in a fused wire.
        inputs: lane n holds the digits of the fused gate's input n, with one row for each site.
        outputs: room for the images of those digits.
        halves: two shuffle tables, ``n // q`` and ``n % q``, which split a small gate's output.
        tables: the small gates' tables, as bytes.
    """

    group: int
    inputs: NDArray[np.uint8]
    outputs: NDArray[np.uint8]
    halves: NDArray[np.uint8]
    tables: NDArray[np.uint8]


def best_group(q: int) -> int:
    """The largest group whose fused gate this processor still looks up in one instruction.

    It is 1, which means no fusion, for every q from 4 on.
    """
    return max(
        group for group in (1, 2, 3) if group == 1 or q ** (2 * group) <= SHUFFLE.cheap_table
    )


def rectangle_pairs(a: int, b: int) -> NDArray[np.int64]:
    """The two wires of each of a × b gates, row by row: gate (i, j) acts on ``(i, a + j)``."""
    return np.indices((a, b)).reshape(2, -1).T + np.array([0, a])


def local_pairs(a: int, b: int, group: int) -> NDArray[np.int64]:
    """The same as ``rectangle_pairs``, but numbered among the ``2·group`` sites of a fused gate."""
    return np.indices((a, b)).reshape(2, -1).T % group + np.array([0, group])


def new_fusion(gates: GateArrays, group: int) -> Fusion:
    """Room for fusing these gates.

    Within a fused wire, the first site is the least significant digit. In a fused gate's input, the
    row wire is more significant than the column wire.
    """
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
    """The operator on ``sites``, as a matrix on the fused wires that hold them.

    Each of the sites lies in a different wire, on whose other sites the result is the identity.
    """
    if group == 1:
        return operator
    wires = np.indices((q**group,) * len(sites)).reshape(len(sites), -1)
    weights = q ** (np.array(sites)[:, None] % group)
    digits = wires // weights % q
    states, others = np.ravel_multi_index(digits, (q,) * len(sites)), wires - digits * weights
    return operator[np.ix_(states, states)] * (others[:, :, None] == others[:, None]).all(axis=0)


@lean_kernel
def fuse(fusion: Fusion, gates: GateArrays, a: int, b: int, fused: GateArrays) -> None:
    """Write the tables and phases of ``fused`` from those of the a × b ``gates``.

    The sites of ``gates`` must be those of ``local_pairs``.
    """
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
