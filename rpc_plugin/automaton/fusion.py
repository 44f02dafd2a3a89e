"""Fuse squares of gates in a rectangle, so that one pair of shuffles does the work of several.

In an a × b rectangle, gate (i, j) joins row wire i and column wire j. Taking ``group`` wires of
each kind as one wire of ``q**group`` levels gives a smaller rectangle of larger gates. Wires
that only fill up the last group hold 0 and meet no gate.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.compiling import lean_kernel
from rpc_plugin.automaton.gate_arrays import GateArrays, apply_scalar
from rpc_plugin.automaton.tiles import SHUFFLE


class Fusion(NamedTuple):
    """``inputs[wire, n]`` spells input n of a fused gate, and ``outputs`` is room for its image."""

    group: int
    inputs: NDArray[np.uint8]
    outputs: NDArray[np.uint8]


def best_group(q: int) -> int:
    """The most wires whose fused gate is still a cheap shuffle on this processor."""
    return max(
        group for group in (1, 2, 3) if group == 1 or q ** (2 * group) <= SHUFFLE.cheap_table
    )


def rectangle_pairs(a: int, b: int) -> NDArray[np.int64]:
    """The wires of each gate, row by row. Row wires come first."""
    return np.indices((a, b)).reshape(2, -1).T + np.array([0, a])


def local_pairs(a: int, b: int, group: int) -> NDArray[np.int64]:
    """The wires of each gate, counted within its fused gate."""
    return np.indices((a, b)).reshape(2, -1).T % group + np.array([0, group])


def new_fusion(q: int, group: int) -> Fusion:
    """The first site of a wire is its least significant digit, and the row wire leads."""
    powers = [*range(group, 2 * group), *range(group)] if group > 1 else []
    inputs = np.arange(q ** len(powers)) // q ** np.array(powers, dtype=np.int64)[:, None] % q
    return Fusion(group, inputs.astype(np.uint8), inputs.astype(np.uint8))


def lift(operator: NDArray[np.complex128], site: int, group: int) -> NDArray[np.complex128]:
    """The operator on the fused wire that holds ``site``."""
    below = len(operator) ** (site % group)
    above = len(operator) ** (group - 1 - site % group)
    return np.kron(np.kron(np.eye(above), operator), np.eye(below)).astype(np.complex128)


@lean_kernel
def fuse(fusion: Fusion, gates: GateArrays, a: int, b: int, fused: GateArrays) -> None:
    """Write the tables and phases of ``fused`` from those of ``gates``, on their local wires."""
    group, inputs, outputs = fusion
    size, start = inputs.shape[1], 0
    for top in range(0, a, group):
        for left in range(0, b, group):
            table, angles = fused.tables[start : start + size], fused.phases[start : start + size]
            start += size
            for wire in range(2 * group):
                for n in range(size):
                    outputs[wire, n] = inputs[wire, n]
            angles[:] = 0.0
            for i in range(top, min(top + group, a)):
                for j in range(left, min(left + group, b)):
                    apply_scalar(gates, i * b + j, outputs, size, angles)
            table[:] = 0
            for wire in range(2 * group):
                weight = np.int32(gates.q ** ((wire + group) % (2 * group)))
                for n in range(size):
                    table[n] += outputs[wire, n] * weight
