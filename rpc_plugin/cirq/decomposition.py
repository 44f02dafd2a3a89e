"""A permutation gate on qubits as Cirq's own gates: Clifford ones wherever the gate is Clifford."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import cirq
import numpy as np
from numpy.typing import NDArray

from rpc_plugin.model.gate import Gate
from rpc_plugin.simulation.fewest_cx import fewest_cx

_ROUNDING = 1e-12


def qubit_operations(gate: Gate, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """The gate, global phase included, as powers of Z and then X gates, with controls."""
    operations = [] if gate.phases is None else list(_diagonal(gate.phases, qubits))
    for *controls, target in fewest_cx(gate) if gate.n_sites <= 2 else _flips(gate):
        operations.append(cirq.X(qubits[target]).controlled_by(*(qubits[c] for c in controls)))
    return operations


def _sites(mask: int, n_sites: int) -> list[int]:
    return [site for site in range(n_sites) if mask >> (n_sites - 1 - site) & 1]


def _diagonal(phases: NDArray[np.float64], qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
    """Write the phase as a polynomial in the bits. Each monomial is one controlled power of Z."""
    half_turns = (phases / np.pi).reshape((2,) * len(qubits))
    for axis in range(len(qubits)):
        half_turns = np.diff(half_turns, axis=axis, prepend=0)
    # Stabilizer simulators accept S and CZ only with their exact exponents.
    nearest = np.round(2 * half_turns) / 2
    half_turns = np.where(np.abs(half_turns - nearest) < _ROUNDING, nearest, half_turns) % 2
    for mask, exponent in enumerate(half_turns.ravel().tolist()):
        if exponent and mask:
            *controls, target = (qubits[site] for site in _sites(mask, len(qubits)))
            yield (cirq.Z(target) ** exponent).controlled_by(*controls)
        elif exponent in (0.5, 1.0, 1.5):
            # stimcirq takes no global phase, but these are products of Clifford gates.
            yield from [cirq.X(qubits[0]), cirq.Z(qubits[0]) ** exponent] * 2
        elif exponent:
            yield cirq.global_phase_operation(1j ** (2 * exponent))


def _flips(gate: Gate) -> list[tuple[int, ...]]:
    """``(*controls, target)`` flips that sort the table row by row, in reverse.

    A flip whose controls, read as a number, are at least n spares the rows below n. Taking the
    fewest such controls leaves an affine table with X and CX alone.
    """
    table = gate.table.copy()
    flips = []
    for row in range(table.size):
        while (image := int(table[row])) != row:
            if missing := row & ~image:
                bit, controls = missing & -missing, image
                while (fewer := controls & (controls - 1)) >= row:
                    controls = fewer
            else:
                bit, controls = (image ^ row) & -(image ^ row), row
            table[table & controls == controls] ^= bit
            flips.append((*_sites(controls, gate.n_sites), *_sites(bit, gate.n_sites)))
    return flips[::-1]
