"""The exact purity of many tiny random circuits, for an operator with one entry in each column.

In the first steps a circuit has so few inputs that setting up shuffles and hash tables would cost
more than the work itself. Two steps of qutrits have 81, for example. So the whole circuit is
tabulated as one permutation, and the backward run is a look-up in its inverse. The matrix M is that
of ``sparse.py``, on the grid of all inputs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpc_plugin.automaton.gate_arrays import GateArrays, run_scalar
from rpc_plugin.automaton.streams import GatePool, stream_of
from rpc_plugin.automaton.tiles import halted, trailing_zeros
from rpc_plugin.grid.loops import PURITY, Workspace, draw_gates, draw_uniform_gates
from rpc_plugin.grid.sparse import branch_tables
from rpc_plugin.support.compiling import inlined, lean_kernel

MOST_COLUMNS = 64
"""The widest grid that can be tabulated, since a set of columns is held in one 64-bit word."""


class Tabulation(NamedTuple):
    """Room for the circuit U and for ``U†OU``, on each input ``n = i·columns + j``.

    Attributes:
        sites: the operator's sites.
        rows: the number of rows of the grid.
        moves, values: where its sites hold the state s, the operator adds ``moves[s]`` to the
            number of a configuration, and has the amplitude ``values[s]``.
        inputs, outputs: the digits of every input before and after U, with one row for each site.
        angles: the phase that U gives each input.
        images, origins: U as a permutation of the numbers n, and its inverse.
        lefts, rights, entries: ``U†OU`` sends input n to ``(x', y') = (lefts[n], rights[n])``, with
            the amplitude ``entries[n]``.
        overlaps: room for the part of ``M M†`` that two rows of the grid give.
    """

    sites: NDArray[np.int64]
    rows: int
    moves: NDArray[np.int64]
    values: NDArray[np.complex128]
    inputs: NDArray[np.uint8]
    outputs: NDArray[np.uint8]
    angles: NDArray[np.float64]
    images: NDArray[np.uint32]
    origins: NDArray[np.uint32]
    lefts: NDArray[np.uint32]
    rights: NDArray[np.uint32]
    entries: NDArray[np.complex128]
    overlaps: NDArray[np.complex128]


def new_tabulation(space: Workspace, operator: NDArray[np.complex128]) -> Tabulation:
    """Room for the workspace's complete grid."""
    n_sites, rows = sum(space.sides), space.grid.rows
    inputs = np.indices((space.gates.q,) * n_sites, dtype=np.uint8).reshape(n_sites, -1)
    size = inputs.shape[1]
    q, sites = space.gates.q, space.operator_wires
    (targets,), (values,) = branch_tables(operator, q, len(sites))
    changes = targets[:, : len(operator)] - np.indices((q,) * len(sites)).reshape(len(sites), -1)
    images, origins, lefts, rights = np.zeros((4, size), dtype=np.uint32)
    return Tabulation(
        sites,
        rows,
        q ** (n_sites - 1 - sites) @ changes,
        values,
        inputs,
        inputs.copy(),
        np.zeros(size),
        images,
        origins,
        lefts,
        rights,
        np.zeros(size, dtype=np.complex128),
        np.zeros(rows * rows, dtype=np.complex128),
    )


@lean_kernel
def sample_tabulated(
    gates: GateArrays,
    pool: GatePool,
    slots: NDArray[np.int64],
    table: Tabulation,
    key: NDArray[np.uint64],
    start: int,
    records: NDArray[np.float64],
    halt: NDArray[np.uint8],
) -> None:
    """Record the purities of the circuits from number ``start`` on."""
    sites, moves, values, angles = table.sites, table.moves, table.values, table.angles
    inputs, outputs, images, origins = table.inputs, table.outputs, table.images, table.origins
    rows, lefts, rights, entries = table.rows, table.lefts, table.rights, table.entries
    n_sites, size = inputs.shape
    columns, first = size // rows, np.uint64(sites[0])
    for sample in range(len(records)):
        if halted(halt):
            return
        if len(slots):
            draw_gates(gates, pool, slots, stream_of(key, start + sample))
        else:  # Passing the pool would slow so small a circuit.
            draw_uniform_gates(gates, stream_of(key, start + sample))
        for n in range(size):
            angles[n] = 0.0
            for wire in range(n_sites):
                outputs[wire, n] = inputs[wire, n]
        run_scalar(gates, outputs, size, angles)
        for n in range(size):
            image = 0
            for wire in range(n_sites):
                image = image * gates.q + outputs[wire, n]
            images[n], origins[np.uint32(image)] = image, n
        for n in range(size):
            met = np.uint64(outputs[first, n])
            for leg in range(1, len(sites)):
                met = np.uint64(np.int64(met) * gates.q + outputs[sites[leg], n])
            back = origins[np.uint32(images[n] + moves[met])]
            lefts[n], rights[n] = divmod(back, np.uint32(columns))
            entries[n] = values[met]
            if len(gates.phases):
                entries[n] *= np.exp(1j * (angles[n] - angles[back]))
        records[sample, PURITY] = _squared_overlaps(table, columns) / size**2


@inlined
def _squared_overlaps(table: Tabulation, columns: int) -> float:
    """``tr (M M†)²``, the sum of the squared moduli of the entries of ``M M†``.

    Rows i and k of the grid give a submatrix of ``M M†``, indexed by their two x'. A first pass
    over the columns adds it up in ``overlaps``, and a second squares it and clears it again.
    """
    rows, lefts, entries, overlaps = table.rows, table.lefts, table.entries, table.overlaps
    total = 0.0
    for i in range(rows):
        for k in range(i + 1):
            # The columns j in which the two rows share their y', as the bits of a word.
            shared = np.uint64(0)
            ours, theirs = table.rights[i * columns :], table.rights[k * columns :]
            for j in range(columns):
                shared |= np.uint64(ours[j] == theirs[j]) << np.uint64(j)
            for adding in (True, False):
                left = shared
                while left:
                    column = trailing_zeros(left)
                    left &= left - np.uint64(1)
                    one, two = np.uint32(i * columns + column), np.uint32(k * columns + column)
                    place = np.uint32(lefts[one] * rows + lefts[two])
                    if adding:
                        overlaps[place] += entries[one] * np.conj(entries[two])
                    else:
                        value, overlaps[place] = overlaps[place], 0
                        total += (1 + (k < i)) * (value.real**2 + value.imag**2)
    return total
