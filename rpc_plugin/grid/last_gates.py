"""Read one run of a random rectangle through several last gates.

The last gate is uniformly random. Followed by another uniform permutation, it still is, so each
such permutation gives a circuit of the same ensemble at the price of one shuffle. Their mean
has less of the grid's noise, and less of the scatter between circuits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.streams import draw_tables
from rpc_plugin.grid.dense import Dense
from rpc_plugin.support.compiling import lean_kernel


class LastGates(NamedTuple):
    """A *pair* is the number that the last gate's two sites spell. Its first is the operator's.

    ``pair_of_index`` finds it in the two wires that hold those sites.
    """

    tables: NDArray[np.int32]
    pair_of_index: NDArray[np.int64]
    class_of_pair: NDArray[np.uint8]


def new_last_gates(dense: Dense, q: int, sites: tuple[int, int], group: int) -> LastGates:
    """Room for a permutation for each of the matrix's readings, or for none if it has one."""
    count = len(dense.readings) if len(dense.readings) > 1 else 0
    row_weight, column_weight = (q ** ((side - 1) % group) for side in sites)
    row, column = np.divmod(np.arange(q ** (2 * group) if count else 0), q**group)
    pairs = row // row_weight % q * q + column // column_weight % q
    classes = np.repeat(dense.readings[0, row_weight * np.arange(q)], q)
    return LastGates(np.zeros(count * q * q, dtype=np.int32), pairs, classes)


@lean_kernel
def draw_readings(last: LastGates, stream: np.uint64, readings: NDArray[np.uint8]) -> None:
    """Draw the permutations, and write the shuffle table of each."""
    size = len(last.class_of_pair)
    draw_tables(stream, last.tables, size)
    for r in range(len(last.tables) // size):
        for index, pair in enumerate(last.pair_of_index):
            readings[r, index] = last.class_of_pair[last.tables[r * size + pair]]
